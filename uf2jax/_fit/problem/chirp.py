"""The time zero at each wavelength: finding it in a map, and taking it out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import Instrument, middle_wavelength, powers_of, time_zero_of
from uf2jax._fit.components.setup import Setup
from uf2jax._fit.problem.parameters import Free
from uf2jax._fit.timing.onset import onset_of
from uf2jax._fit.timing.sample import Sample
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
    """An instrument whose time zero is a polynomial through the onsets of the signal in a map."""
    sample = Sample.of(data.sortby(list(data.dims)))
    return Instrument(time_zero=onset_of(sample).time_zero, reference_wavelength=sample.reference)


def with_estimated_time_zero(setup: Setup, free: Mapping[str, Free], data: xr.DataArray) -> Setup:
    """A copy of `setup` whose `free` coefficients of the time zero are estimated from `data`."""
    sample = Sample.of(data)
    onset = onset_of(sample).time_zero
    powers = np.asarray(powers_of(setup["instrument"], sample.frequencies))
    powers = powers[:, [int(parse(path)[-1]) for path in free]]
    estimates = np.linalg.lstsq(powers, sample.powers(len(onset)) @ onset)[0]
    pairs = zip(free.items(), estimates, strict=True)
    return replace(setup, {path: np.clip(x, each.low, each.high) for (path, each), x in pairs})
