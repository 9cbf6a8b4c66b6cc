"""Which parts of a map its preprocessing leaves out, and why."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool

from uf2jax._data.noise import estimated_noise
from uf2jax._data.preprocessing import preprocess

SCATTER = "scattered pump light"

_REASONS = {
    "spectral_window": "outside the window",
    "delay_window": "outside the window",
    "spectral_masks": "masked",
    "delay_masks": "masked",
    "noise_limit": "too noisy, or mostly missing",
}


class Omission(NamedTuple):
    """Neighbouring points of an axis, in fs or cm⁻¹, at which nothing is kept."""

    axis: str
    low: float
    high: float
    points: int
    reason: str


def omissions_of(data: xr.DataArray, steps: Mapping[str, Any]) -> list[Omission]:
    """The ranges of `data` that `preprocess` leaves out with the arguments `steps`, and why."""
    reasons = {
        str(axis): np.where(_kept(data, data, axis), "", "no data").astype(object)
        for axis in data.dims
    }
    given = {key: steps[key] for key in ("delay_unit", "spectral_unit") if key in steps}
    for key in ("spectral_masks", "delay_masks", "noise_limit", "spectral_window", "delay_window"):
        if key in steps:
            left = preprocess(data, **(given := given | {key: steps[key]}))
            for axis, own in reasons.items():
                own[(own == "") & ~_kept(left, data, axis)] = _REASONS[key]
    if "noise_limit" in steps and data.dims == ("delays", "frequencies"):
        own = reasons["frequencies"]
        own[(own == _REASONS["noise_limit"]) & scatter_in(data)] = SCATTER
    found = []
    for axis, own in reasons.items():
        points = data[axis].values
        for run in np.split(np.arange(len(own)), np.flatnonzero(own[1:] != own[:-1]) + 1):
            if own[run[0]]:
                low, high = points[run[[0, -1]]].tolist()
                found.append(Omission(axis, low, high, len(run), own[run[0]]))
    return found


def scatter_in(data: xr.DataArray) -> Bool[np.ndarray, " frequency"]:
    """Whether each frequency lies in the band of scattered pump light, if there is one.

    That is a narrow band with a large offset both at the first delays and at the last.
    """
    count, noise = max(len(data) // 20, 3), estimated_noise(data).median()
    early, late = (abs(x.mean("delays")) for x in (data[:count], data[-count:]))
    sizes = early.clip(max=late).rolling(frequencies=3, center=True, min_periods=1).median()
    sizes, none = sizes.dropna("frequencies"), np.zeros(data.shape[1], bool)
    if sizes.size < 20 or not sizes.max() > 5 * max(noise, sizes.median()):
        return none
    peak, weak = int(sizes.values.argmax()), np.flatnonzero(sizes < sizes.max() / 5)
    first = weak[weak < peak].max(initial=-1) + 1
    last = weak[weak > peak].min(initial=sizes.size) - 1
    if not 1 < peak < sizes.size - 2 or last - first > sizes.size / 4:
        return none
    (low, high), frequencies = (
        sizes["frequencies"].values[[first, last]],
        data["frequencies"].values,
    )
    return (low <= frequencies) & (frequencies <= high)


def _kept(left: xr.DataArray, data: xr.DataArray, axis: Any) -> Bool[np.ndarray, " point"]:
    known = left.notnull().any([name for name in left.dims if name != axis]).values
    return np.isin(data[axis].values, left[axis].values[known])
