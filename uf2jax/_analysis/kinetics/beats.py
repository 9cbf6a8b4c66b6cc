"""The search for damped oscillations in the residual of a sum of exponentials.

Two things hide weak beats or imitate them: the wings of the coherent artefact, and laser noise that
is common to all wavelengths at one delay. So the search uses only delays outside the pulses'
overlap, and first reduces the common noise to the level of the other noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from uf2jax._analysis.kinetics.exponentials import (
    Decays,
    Fitted,
    Projected,
    is_significant,
    refined,
    shortest_beat,
)
from uf2jax._analysis.kinetics.sample import Sample
from uf2jax._fit.components.populations import FWHM_PER_SIGMA
from uf2jax._units import TWO_PI_C

_MOST_BEATS = 6
_OVERLAP = 2
"""Half the range of the pulses' overlap, in FWHM of the response.

Further from time zero, the artefact's shapes are below 10⁻³.
"""
_FEWEST_DELAYS = 40
_MOST_FREQUENCIES = 400
_FEWEST_PERIODS = 3
_WORTH = 0.08


def beats_in(fitted: Fitted) -> Float[np.ndarray, "beat 2"]:
    """The beats in a fit's residual: frequencies in cm⁻¹, ascending, and damping times in fs."""
    outside = [_outside(part) for part in fitted.parts]
    if min(int((x.weights > 0).sum(axis=1).min()) for x in outside) < _FEWEST_DELAYS:
        return fitted.decays.beats
    quiet = _quiet(outside, Fitted(outside, fitted.decays))
    while len(quiet.decays.beats) < _MOST_BEATS:
        peaks = [peak for part in quiet.parts for peak in _peaks(part, quiet.decays)]
        power, *beat = max(peaks, default=(0, 0, 0))
        if power < _WORTH / 2 * quiet.squares:
            break
        beats = np.vstack([quiet.decays.beats, beat])
        more = refined(quiet.samples, quiet.decays._replace(beats=beats), 1e-2, tuned=True)
        frequency, time = more.decays.beats[-1]
        fleeting = time < 1.05 * shortest_beat(frequency, more.decays.timings)
        if fleeting or not is_significant(quiet, more, 2, _WORTH):
            break
        # What was taken for noise held a part of the beat, so it is estimated again.
        quiet = more
        for _ in range(2):
            quiet = refined(_quiet(outside, quiet).samples, quiet.decays, 1e-2, tuned=True)
    return quiet.decays.beats[quiet.decays.beats[:, 0].argsort()]


def _outside(part: Projected) -> Sample:
    apart = abs(part.times) > _OVERLAP * part.timing.fwhm
    return part.sample._replace(weights=part.sample.weights * apart)


def _quiet(samples: Sequence[Sample], fitted: Fitted) -> Fitted:
    """Fit the `samples` again, after reducing the common noise in the residual of `fitted`."""
    quiet = []
    for sample, part in zip(samples, fitted.parts, strict=True):
        residual = sample.weights * ((part.shapes @ part.spectra)[..., 0] - sample.values)
        common = _common_noise(residual, sample.weights > 0)
        values = sample.values + common / np.where(sample.weights > 0, sample.weights, np.inf)
        quiet.append(sample._replace(values=values))
    return Fitted(quiet, fitted.decays)


def _common_noise(
    residual: Float[np.ndarray, "column delay"], known: np.ndarray
) -> Float[np.ndarray, "column delay"]:
    """The part of a residual that is noise common to the wavelengths, above the usual level.

    Its spectra are the leading singular vectors of sixth differences along the delay.
    """
    whole = residual[:, known.mean(axis=0) > 0.95]
    if whole.shape[1] < _FEWEST_DELAYS:
        return 0 * residual
    spectra, sizes, _ = np.linalg.svd(np.diff(whole, 6), full_matrices=False)
    # Where there is next to no noise, the differences show the beats themselves.
    white = np.linalg.norm(whole) * math.sqrt(math.comb(12, 6) / len(whole))
    usual = max(np.median(sizes), white / 10)
    loud = sizes > 2 * usual
    seen = known.T[..., None] * spectra[:, loud]
    gram = seen.swapaxes(1, 2) @ seen + 1e-2 * np.eye(loud.sum())
    amounts = np.linalg.solve(gram, seen.swapaxes(1, 2) @ residual.T[..., None])
    return (seen * (1 - usual / sizes[loud]) @ amounts)[..., 0].T


def _peaks(part: Projected, decays: Decays) -> list[tuple[float, float, float]]:
    """The peaks of the residual's periodogram: explained squares, frequency and damping time."""
    delays, timing = part.sample.delays, part.timing
    zero = float((delays - part.times).mean())
    step = part.sample.step_at(zero + _OVERLAP * timing.fwhm)
    fine = (np.gradient(delays) < 3 * step) & (part.times.max(axis=0) > 0)
    if fine.sum() < _FEWEST_DELAYS:
        return []
    times, span = part.times[:, fine], delays[fine][-1] - zero
    # The response damps a beat by exp(-ω²σ²/2).
    highest = min(0.8 * np.pi / step, 3.5 * FWHM_PER_SIGMA / timing.fwhm if timing.seen else np.inf)
    omegas = np.linspace(0, highest, min(int(highest * span), _MOST_FREQUENCIES) + 3)[1:]
    waves, after = (
        np.exp(1j * np.outer(delays[fine], omegas)),
        part.sample.weights[:, fine] * times > 0,
    )
    known = decays.beats
    apart = (abs(omegas[:, None] - TWO_PI_C * known[:, 0]) > 1.5 / known[:, 1]).all(axis=1)
    peaks = []
    for time in np.geomspace(span, min(4 * max(timing.fwhm, 4 * step), span), 4):
        envelope = after * np.exp(-np.maximum(times, 0) / time)
        norms = np.sqrt((envelope**2).sum(axis=1, keepdims=True) / 2 + 1e-30)
        damped = envelope * part.residual[:, fine] / norms
        power = ((damped @ waves.real) ** 2 + (damped @ waves.imag) ** 2).sum(axis=0)
        tops = np.pad((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]), 1)
        for index in np.flatnonzero(tops & apart & (omegas * span > 2 * np.pi * _FEWEST_PERIODS)):
            if time > shortest_beat(frequency := omegas[index] / TWO_PI_C, decays.timings):
                peaks.append((float(power[index]), frequency, float(time)))
    return peaks
