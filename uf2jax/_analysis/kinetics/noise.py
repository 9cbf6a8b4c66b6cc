"""Estimating the noise of the samples of a search, from the residual of its present fit."""

import numpy as np

from uf2jax._analysis.kinetics.exponentials import Fitted, Projected
from uf2jax._fit.noise import drifts
from uf2jax._fit.noise.estimation import estimated
from uf2jax._fit.timing.sample import Sample


def with_noise(fitted: Fitted, *, drift: bool = False, rise: bool = True) -> Fitted:
    """The same decays under a new estimate of the noise.

    Unless the `drift` is estimated too, it is taken to be large, so that it cannot pass for a
    decay. With `rise`, a misfit near time zero lowers the weights there. That would hide a missing
    beat.
    """
    samples = [_sample(part, drift, rise) for part in fitted.parts]
    return Fitted(samples, fitted.decays, fitted.timed)


def _sample(part: Projected, drift: bool, rise: bool) -> Sample:
    sample, model = part.sample, (part.shapes @ part.spectra)[..., 0]
    background = part.spectra[:, -1, 0] * part.timing.background
    residual, weights = sample.values - model, sample.given_weights
    phases = part.times / part.timing.fwhm if part.timing.seen else None
    noise = estimated(residual, weights, model - background[:, None], background, phases, rise=rise)
    if not drift:
        return sample.under(drifts.generous(noise))
    plain = part.projection_for(noise.weights)
    maps = np.dstack([residual, *part.slopes(part.timing.seen)]) * (weights > 0)[..., None]
    return sample.under(drifts.with_drifts(plain, [noise], [maps])[0])
