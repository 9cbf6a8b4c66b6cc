"""A window and starting values for one displaced mode, read off a measured map."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter
from scipy.signal import find_peaks, peak_widths

from uf2jax._data.noise import estimated_noise
from uf2jax._errors import InputError
from uf2jax._fit.chirp import correct_chirp, instrument_for
from uf2jax._fit.instrument import Instrument, time_zero_of

Range = tuple[float, float]

_EARLY = 1700.0
"""In fs. For about so long after time zero a molecule in solution has hardly relaxed."""


class Guess(NamedTuple):
    """In fs and cm⁻¹."""

    delay_window: Range
    spectral_window: Range
    background_before: float | None
    instrument: Instrument
    line: float
    width: float
    """The FWHM of that 0-0 line."""
    mode: float
    huang_rhys: float
    rise: float
    """The FWHM of the instrument response."""


def guess_for(data: xr.DataArray, *, keep_delays: bool, keep_band: bool) -> Guess:
    """The windows are narrowed to the early bleach, unless they are to be kept as they are."""
    data = data.dropna("frequencies", how="all")
    if min(data.shape) < 10:
        raise InputError(f"has {data.shape} points, too few to take starting values from.")
    frequencies, delays = data["frequencies"].values, data["delays"].values
    depth, trace = _early(data, instrument_for(data))
    peak = int(depth.argmax())
    if not depth[peak] > 0.03 * abs(depth).max():
        raise InputError(
            "shows no bleach or stimulated emission, which must be negative. If it is ΔT/T, say "
            "so with `signal_unit`."
        )
    band = slice(None) if keep_band else _band(depth, peak)
    instrument = instrument_for(data[:, band])
    zeros = np.asarray(time_zero_of(instrument, frequencies[band]))
    rise = _rise(trace)
    last = delays[-1] if keep_delays else max(zeros.max() + _EARLY, zeros.max() + 6 * rise)
    before = zeros.min() - 3 * rise - 100
    even = np.linspace(frequencies[band][0], frequencies[band][-1], 4 * len(frequencies))
    return Guess(
        (delays[0] if keep_delays else max(delays[0], before - 3000), min(last, delays[-1])),
        (even[0], even[-1]),
        before if (delays <= before).sum() >= 5 else None,
        instrument,
        *_progression(even, np.interp(even, frequencies, depth)),
        rise,
    )


def _early(data: xr.DataArray, instrument: Instrument) -> tuple[np.ndarray, xr.DataArray]:
    """Minus the early spectrum, where it stands clear of the noise, and its rise."""
    corrected = correct_chirp(data, instrument)
    delays = corrected["delays"].values
    if (delays < -300).sum() >= 3:
        corrected = corrected - corrected[delays < -300].mean("delays").fillna(0)
    first = min(int(np.searchsorted(delays, 250)), len(delays) - 3)
    early = corrected[first : max(np.searchsorted(delays, _EARLY), first + 3)].mean("delays")
    noise = estimated_noise(data)
    early = early.where(noise <= 5 * noise.median() + 0.01 * abs(early))
    spectrum = early.interpolate_na("frequencies").fillna(0).values
    spectrum = median_filter(spectrum, 2 * (len(spectrum) // 100) + 1, mode="nearest")
    return -spectrum, (corrected.fillna(0) * early.fillna(0)).sum("frequencies")


def _band(depth: np.ndarray, peak: int) -> slice:
    """Around the `peak`, as far as excited-state absorption stays weak."""
    absorbing = np.flatnonzero(depth < -0.06 * depth[peak])
    below, above = absorbing[absorbing < peak], absorbing[absorbing > peak]
    return slice(
        max(min(max(below, default=0), peak - 3), 0), max(min(above, default=len(depth)), peak + 4)
    )


def _rise(trace: xr.DataArray) -> float:
    """From a quarter to three quarters of a Gaussian's step takes 0.573 of its FWHM."""
    delays = trace["delays"].values
    near = slice(max((zero := np.searchsorted(delays, 0)) - 25, 0), zero + 25)
    height = np.maximum.accumulate(trace.values[near])
    times = np.interp([0.25, 0.75], height / height[-1], delays[near])
    return float(np.clip((times[1] - times[0]) / 0.573, 10, 1000))


def _progression(frequencies: np.ndarray, depth: np.ndarray) -> tuple[float, float, float, float]:
    """The line, its width, the mode and its Huang-Rhys factor."""
    depth, step = np.pad(np.maximum(depth, 0), 1), frequencies[1] - frequencies[0]
    peaks = find_peaks(depth, prominence=0.04 * depth.max())[0]
    main = peaks[depth[peaks].argmax()]
    line, width = frequencies[main - 1], step * peak_widths(depth, [main])[0][0]
    others = peaks[abs(peaks - main) * step > 0.7 * width]
    if not len(others):
        return line, width, float(np.clip(width, 200, 1400)), 0.3
    side = others[depth[others].argmax()]
    # Bleach and emission share the 0-0 line, so it is twice as strong as in either.
    return line, width, min(abs(side - main) * step, 3000), min(2 * depth[side] / depth[main], 1.5)
