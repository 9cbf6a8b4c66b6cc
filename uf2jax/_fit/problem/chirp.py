"""The time zero at each wavelength: finding it in a map, and taking it out."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import Instrument, middle_wavelength, powers_of, time_zero_of
from uf2jax._fit.components.setup import Setup
from uf2jax._fit.problem.parameters import Free
from uf2jax._model.paths import parse, replace


def dechirped(data: xr.DataArray, instrument: Instrument) -> xr.DataArray:
    """A map with each wavelength's delays counted from its time zero, interpolated linearly."""
    data = data.drop_vars(NOISE, errors="ignore").sortby("delays")
    delays, frequencies = data["delays"].values, data["frequencies"].values
    if instrument.reference_wavelength is None:
        instrument = replace(instrument, {"reference_wavelength": middle_wavelength(frequencies)})
    zeros = np.asarray(time_zero_of(instrument, frequencies))
    shifted = delays - np.median(zeros)
    columns = [
        np.interp(shifted + zero, delays, column, np.nan, np.nan)
        for zero, column in zip(zeros, data.values.T, strict=True)
    ]
    return data.copy(data=np.transpose(columns)).assign_coords(
        delays=data["delays"].copy(data=shifted).variable
    )


def instrument_for(data: xr.DataArray) -> Instrument:
    """An instrument whose time zero is a parabola through the onsets of the signal in a map."""
    delays, frequencies = data["delays"].values, data["frequencies"].values
    powers = list(range(min(3, len(frequencies))))
    flat = Instrument(
        time_zero=np.zeros(len(powers)), reference_wavelength=middle_wavelength(frequencies)
    )
    time_zero = estimated_time_zero(flat, powers, delays, frequencies, data.values)
    return dataclasses.replace(flat, time_zero=time_zero)


def with_estimated_time_zero(setup: Setup, free: Mapping[str, Free], data: xr.DataArray) -> Setup:
    """A copy of `setup` whose `free` coefficients of the time zero are estimated from `data`."""
    powers = [int(parse(path)[-1]) for path in free]
    frequencies = data["frequencies"].values if "frequencies" in data.dims else None
    columns = data.values.reshape(len(data), -1)
    estimates = estimated_time_zero(
        setup["instrument"], powers, data["delays"].values, frequencies, columns
    )
    pairs = zip(free.items(), estimates, strict=True)
    return replace(setup, {path: np.clip(x, each.low, each.high) for (path, each), x in pairs})


def estimated_time_zero(
    instrument: Instrument,
    free: list[int],
    delays: Float[np.ndarray, " delay"],
    frequencies: Float[np.ndarray, " frequency"] | None,
    signal: Float[np.ndarray, "delay frequency"],
) -> Float[np.ndarray, " free"]:
    """The `free` coefficients of a robust polynomial through each frequency's onset."""
    from scipy.optimize import least_squares  # slow to import, and simulations never need it

    order = np.argsort(delays)
    onsets, clarity = _onsets(delays[order], signal[order])
    powers = np.asarray(powers_of(instrument, frequencies))[:, free]
    weights = np.sqrt(np.minimum(clarity / (np.quantile(clarity, 0.75) + 1e-300), 1))
    middle = np.quantile(onsets, 0.5, weights=weights + 1e-9, method="inverted_cdf")
    steps = np.diff(np.unique(delays))
    scatter = max(np.median(np.abs(onsets - middle)), steps.min() if len(steps) else 1)

    def misfit(coefficients: np.ndarray) -> np.ndarray:
        return weights * (powers @ coefficients - onsets)

    coefficients = np.where(np.equal(free, 0), middle, 0.0)
    for scale in (scatter, scatter / 3):
        coefficients = least_squares(misfit, coefficients, loss="cauchy", f_scale=scale).x
    return coefficients


def _onsets(
    delays: Float[np.ndarray, " delay"], signal: Float[np.ndarray, "delay frequency"]
) -> tuple[Float[np.ndarray, " frequency"], Float[np.ndarray, " frequency"]]:
    """The onset at each frequency, as the delay of the step that fits best, and its clarity.

    The clarity is the sum of squares that the step explains, relative to the noise.
    """
    known = np.isfinite(signal)
    signal = np.where(known, signal, 0)
    background = signal[:3].sum(axis=0) / np.maximum(known[:3].sum(axis=0), 1)
    # Data that begin after time zero have no background to subtract.
    if np.mean(abs(background) < 0.5 * abs(signal).max(axis=0)) > 0.5 * known.any(axis=0).mean():
        signal = known * (signal - background)
    jitter = np.sum(np.diff(signal, axis=0) ** 2, axis=0) / np.maximum(known.sum(axis=0), 1)
    # Later decay lowers the step, and so moves it early. The second pass looks only nearby.
    for _ in range(2):
        later, count = (values[::-1].cumsum(axis=0)[::-1] for values in (known * signal, known))
        explained = later**2 / np.maximum(count, 1)
        first = explained.argmax(axis=0)
        known = known & (np.arange(len(delays))[:, None] < first + 25)
    return (delays[first] + delays[np.maximum(first - 1, 0)]) / 2, explained.max(axis=0) / (
        jitter + 1e-300
    )
