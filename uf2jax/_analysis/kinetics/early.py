"""Signal before time zero, such as the perturbed free induction decay of a narrow line.

The probe leaves a line ringing, and a pump that comes later cuts that short. The fringes that this
makes are no population, and a fit would take them for a background and a slow rise.
"""

import numpy as np

from uf2jax._analysis.kinetics.exponentials import Fitted, Projected
from uf2jax._units import TWO_PI_C

_BEFORE = (-4.0, 0.0)
"""The range in which it is looked for, in FWHM of the fitted response."""
_LEAST_MISFIT = 1.8
"""The least mean square of the residual there, in units of the noise."""
_LEAST_RINGING = 80.0
"""The least time in fs for which the lines must ring. Broader ones leave only a wider artefact."""


def end_of_early_signal(smooth: Fitted) -> float | None:
    """The delay in fs at which the rise ends, if a `smooth` fit leaves signal before time zero."""
    (part,) = smooth.parts
    sample, times = part.sample, part.times / part.timing.fwhm
    before = (_BEFORE[0] < times) & (times < _BEFORE[1]) & (sample.given_weights > 0)
    if not part.timing.seen or before.sum() < 3 * len(times) or len(times) < 8:
        return None
    if _ringing(part) < _LEAST_RINGING:
        return None
    residual = part.quiet(sample.values - (part.shapes @ part.spectra)[..., 0])
    if np.mean(np.minimum(residual[before] ** 2, 25)) < _LEAST_MISFIT:  # spikes count little
        return None
    change = part.quiet(sample.values)

    # The last sharp bend of the traces is the true rise.
    steps = np.diff(sample.delays)
    slopes = np.diff(change, axis=1) / steps
    bends = np.mean((np.diff(slopes, axis=1) * np.minimum(steps[1:], steps[:-1])) ** 2, axis=0) / 6
    near = np.flatnonzero(times.min(axis=0)[1:-1] < 4)
    noise = 3 * np.median(bends[len(near) :]) if len(near) < len(bends) else 3
    last = near[bends[near] >= min(max(0.01 * bends[near].max(), noise), bends[near].max())][-1]
    if last + 14 > len(sample.delays):
        return None
    return float(sample.delays[last + 2 : last + 4].mean())


def _ringing(part: Projected) -> float:
    """About the dephasing time in fs of the lines in the signal S: the ratio of dS/dω to S."""
    sample, after = part.sample, part.times > part.timing.fwhm
    assert sample.frequencies is not None
    spectrum = np.sum(after * sample.values, axis=1) / np.maximum(after.sum(axis=1), 1)
    spectrum = spectrum - sample.values[:, :3].mean(axis=1)
    slopes = np.diff(spectrum) / np.diff(TWO_PI_C * sample.frequencies)
    return float(np.linalg.norm(slopes) / (np.linalg.norm(spectrum) + 1e-300))
