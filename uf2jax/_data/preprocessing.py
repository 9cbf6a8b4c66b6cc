"""From a map as measured to one that can be fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._data.noise import NOISE, estimated_noise, floored, unusable, with_noise
from uf2jax._data.parsing import units
from uf2jax._errors import InputError, located
from uf2jax._labels import usable


def preprocess(
    data: xr.DataArray,
    *,
    background_before: float | None = None,
    solvent: xr.DataArray | None = None,
    solvent_scale: float = 1,
    spectral_masks: Sequence[Numbers] = (),
    delay_masks: Sequence[Numbers] = (),
    noise_limit: float | None = None,
    noise: float | str | xr.DataArray | None = None,
    delay_window: Numbers | None = None,
    spectral_window: Numbers | None = None,
    delay_bin: int = 1,
    spectral_bin: int = 1,
    delay_unit: str = "fs",
    spectral_unit: str = "cm-1",
) -> xr.DataArray:
    """A new map, with these steps taken in the order of the arguments.

    Args:
        data: As `load_data` gives it.
        background_before: Subtract the mean spectrum of the delays up to this one, from the
            solvent too.
        solvent: A map of the solvent alone, to subtract. It is interpolated onto the data's axes.
        solvent_scale: Its factor.
        spectral_masks: Ranges to leave out, each as its two ends, such as the pump's scatter.
        delay_masks: Likewise.
        noise_limit: Leave out the frequencies whose estimated noise is above so many times the
            median, unless their signal dwarfs it, and those that lack most of their delays.
        noise: The standard deviation of a point, which weights a fit: a number, an error map or
            "estimate", for one value at each frequency. It becomes the coordinate `noise`.
        delay_window: The two ends of the range to keep.
        spectral_window: Likewise.
        delay_bin: Average so many neighbours, with their axis values.
        spectral_bin: Likewise.
        delay_unit: Of the delays in these arguments. The map's axes stay in fs and cm⁻¹.
        spectral_unit: Likewise.
    """
    data = usable("data", data)
    data = data.sortby(list(data.dims))
    delay, spectral = units.checked("delay", delay_unit), units.checked("spectral", spectral_unit)
    if spectral == "pixel":
        raise InputError("spectral_unit: the map has no pixels any more. Use nm, cm-1 or eV.")

    def without_background(each: xr.DataArray) -> xr.DataArray:
        if background_before is None:
            return each
        early = (-np.inf, float(check.scalar("background_before", background_before)))
        before = each.isel(_inside(each, "background_before", early, delay))
        return each.copy(data=(each - before.mean("delays")).transpose(*each.dims).values)

    data = without_background(data)
    if solvent is not None:
        with located("solvent: "):
            solvent = aligned(without_background(usable("solvent", solvent)), data, resample=True)
        factor = check.scalar("solvent_scale", solvent_scale)
        data = data.copy(data=data.values - factor * solvent.values)
    for name, masks, unit in [
        ("spectral_masks", spectral_masks, spectral),
        ("delay_masks", delay_masks, delay),
    ]:
        check.instance(name, masks, list, tuple, np.ndarray)
        for index, mask in enumerate(masks):
            data = data.copy()
            data[_inside(data, f"{name}[{index}]", mask, unit, needed=False)] = np.nan
    if noise_limit is not None:
        data = data.where(~unusable(data, float(check.positive("noise_limit", noise_limit))))
    if isinstance(noise, xr.DataArray):
        with located("noise: "):
            noise = aligned(usable("noise", noise), data)
    if noise is not None:
        noise = estimated_noise(data, noise) if isinstance(noise, str) else noise
        data = with_noise(data, noise if noise_limit is None else floored(noise, data))
    for name, window, unit in [
        ("delay_window", delay_window, delay),
        ("spectral_window", spectral_window, spectral),
    ]:
        data = data if window is None else data.isel(_inside(data, name, window, unit))
    data = _binned(data, "delay_bin", "delays", delay_bin)
    return _binned(data, "spectral_bin", "frequencies", spectral_bin)


def aligned(other: xr.DataArray, data: xr.DataArray, *, resample: bool = False) -> xr.DataArray:
    """`other` on the axes and in the unit of `data`. Its points may be a tenth of a step off."""
    if set(other.dims) != set(data.dims):
        raise InputError(f"has the axes {other.dims}, but the data have {data.dims}.")
    other = other.drop_vars(NOISE, errors="ignore").transpose(*data.dims).sortby(list(data.dims))
    for name in data.dims:
        own, wanted = other[name].values, data[name].values
        steps = np.gradient(wanted) if len(wanted) > 1 else 1e-9 * abs(wanted)
        if len(own) == len(wanted) and (abs(own - wanted) <= 0.1 * steps).all():
            other = other.assign_coords({name: data[name].variable})
        elif resample and own[0] <= wanted[-1] and wanted[0] <= own[-1]:
            other = other.interp({name: wanted})
        else:
            raise InputError(
                f"has {len(own)} {name} from {own[0]:g} to {own[-1]:g}, which do not match the "
                f"{len(wanted)} from {wanted[0]:g} to {wanted[-1]:g}. Bring them onto one grid."
            )
    factors = [units.FACTORS["signal"].get(x.attrs.get("units", "")) for x in (other, data)]
    if factors[0] and factors[1]:
        return other.copy(data=other.values * (factors[0] / factors[1])).assign_attrs(data.attrs)
    if any(factors):
        raise InputError("only one of the two maps has a signal unit. Give `signal_unit`.")
    return other


def _inside(
    data: xr.DataArray, name: str, window: Numbers, unit: str, *, needed: bool = True
) -> dict[str, np.ndarray]:
    axis = "delays" if unit in units.FACTORS["delay"] else "frequencies"
    try:
        first, last = (float(end) for end in np.asarray(window))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected two numbers, got {window!r:.60}.") from None
    if axis not in data.dims:
        raise InputError(f"{name}: the data have no {axis}. Leave it out.")
    own, (low, high) = units.converted(data[axis].values, unit, back=True), sorted([first, last])
    inside = (low - 1e-12 * abs(low) <= own) & (own <= high + 1e-12 * abs(high))
    if not inside.any() and (needed or not own.min() <= low <= own.max()):
        raise InputError(
            f"{name}: no data lie between {first:g} and {last:g} {unit}. They run from "
            f"{own.min():g} to {own.max():g} {unit}."
        )
    return {axis: inside}


def _binned(data: xr.DataArray, name: str, axis: str, size: int) -> xr.DataArray:
    """A last, smaller bin takes what is left over."""
    if check.count(name, size) == 1:
        return data
    if axis not in data.dims or not 0 < size <= data.sizes[axis]:
        raise InputError(f"{name}: must lie between 1 and the {data.sizes.get(axis, 1)} {axis}.")

    def bins(each: xr.DataArray) -> Any:
        return each.drop_vars(NOISE, errors="ignore").coarsen({axis: size}, boundary="pad")

    counts = bins(data.notnull().astype(float)).sum()
    binned = counts.copy(data=(bins(data).sum() / counts.where(counts > 0)).values)
    if NOISE in data.coords:
        variance = bins(data[NOISE].broadcast_like(data).where(data.notnull()) ** 2).sum()
        binned = binned.assign_coords(
            {NOISE: (np.sqrt(variance) / counts.where(counts > 0)).variable}
        )
    return binned.assign_attrs(data.attrs)
