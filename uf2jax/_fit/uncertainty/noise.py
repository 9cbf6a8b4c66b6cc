"""The noise that a fit has found in a map, with labels."""

import numpy as np
import xarray as xr

from uf2jax._fit.noise.least_squares import Fluctuation
from uf2jax._fit.noise.model import NoiseModel

_SURE = 10.0
"""Twice the logarithm of the likelihood ratio from which a drift is reported."""


def labelled_noise(model: NoiseModel, found: Fluctuation, data: xr.DataArray) -> xr.Dataset:
    """The `noise_model` of a `FittedSet`, for its `data` without empty rows and columns."""
    spectral, shape = data.dims[1:], data.shape[1:]
    scatter, power = (model.drifts @ found.drifts[:, 0]).T[-2:]
    known = model.weights > 0
    typical = [
        np.median(x[own]) if own.any() else np.nan
        for x, own in zip(model.weights, known, strict=True)
    ]
    variables = {
        "independent": (spectral, 1 / np.reshape(typical, shape)),
        "patterns": (("pattern", *spectral), model.patterns.reshape(len(model.patterns), *shape)),
        "correlated": (data.dims, found.values[..., 0].T.reshape(data.shape)),
        "power": ("delays", power + model.shots[-1] * found.shots[:, -1, 0]),
        "power_drift": ("delays", power),
        "scatter_drift": ("delays", scatter),
    }
    figures = {
        "power_shots": model.power,
        "power_change": float(np.ptp(power)) * (model.power_drift.gain > _SURE),
        "scatter_change": float(np.ptp(scatter)) * (model.scatter_drift.gain > _SURE),
        "spikes": int(model.spikes),
    }
    return xr.Dataset(variables, {name: data[name].variable for name in data.dims}, figures)
