"""The standard deviation of each point, which a map carries as its coordinate `noise`."""

import warnings

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._errors import InputError, one_of

NOISE = "noise"
MAD = 1.4826
"""The standard deviation of Gaussian noise, over its median absolute value."""


def with_noise(data: xr.DataArray, noise: float | xr.DataArray) -> xr.DataArray:
    """A point whose noise is not known, or not positive, cannot be weighted and becomes NaN."""
    if not isinstance(noise, xr.DataArray):
        noise = xr.DataArray(check.positive(NOISE, noise))
    values = noise.broadcast_like(data).transpose(*data.dims).values
    usable = np.isfinite(values) & (values > 0)
    if not usable.any():
        raise InputError("noise: is nowhere positive. Give a number or an error map.")
    if lost := int((~usable & data.notnull().values).sum()):
        warnings.warn(f"{lost} points have no positive noise, and are left out.", stacklevel=3)
    data = data.copy(data=np.where(usable, data.values, np.nan))
    return data.assign_coords({NOISE: (data.dims, np.where(usable, values, np.nan))})


def estimated_noise(data: xr.DataArray, method: str = "estimate") -> xr.DataArray:
    """From second differences along the first axis, whose median hardly sees a smooth signal."""
    one_of(NOISE, method, ["estimate"])
    if len(data) < 10:
        raise InputError(f"noise: {len(data)} {data.dims[0]} are too few to estimate it. Give it.")
    bends = xr.DataArray(abs(np.diff(data.values.real, 2, axis=0)), dims=data.dims)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of columns that are masked
        return MAD / np.sqrt(6) * bends.median([data.dims[0]])


def unusable(data: xr.DataArray, limit: float) -> xr.DataArray:
    """For each frequency: whether it is mostly missing, never changes, or is far too noisy.

    Noise that is high only because the signal is, as in a simulated map, does not count.
    """
    noise, counts = estimated_noise(data), data.count(data.dims[:1])
    blank = (counts < counts.max() / 2) | noise.isnull() | (_spread(data) == 0)
    if blank.all():
        return blank
    typical = noise.where(~blank).median()
    return blank | ((noise > limit * typical) & (noise > 0.02 * _spread(data)))


def floored(noise: float | xr.DataArray, data: xr.DataArray) -> float | xr.DataArray:
    """A noise that is nowhere so low that a few frequencies would decide the whole fit."""
    if not isinstance(noise, xr.DataArray):
        return noise
    return np.maximum(noise, max(float(noise.median()) / 10, 1e-4 * float(_spread(data).median())))  # type: ignore[return-value]


def _spread(data: xr.DataArray) -> xr.DataArray:
    """Of each frequency's values."""
    highest, lowest = (f.reduce(data.values.real) for f in (np.fmax, np.fmin))
    return xr.DataArray(highest - lowest, dims=data.dims[1:])
