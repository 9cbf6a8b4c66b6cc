"""From a file to a labelled map in fs and cm⁻¹."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._data import glotaran, npz
from uf2jax._data.text import FilePath, decoded, read_bytes
from uf2jax._errors import InputError, located, one_of
from uf2jax._labels import labelled
from uf2jax._units import NM_TIMES_WAVENUMBER, WAVENUMBERS_PER_EV

_FEMTOSECONDS = {"fs": 1, "ps": 1e3, "ns": 1e6, "us": 1e9, "µs": 1e9, "μs": 1e9}
_TO_WAVENUMBERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "nm": lambda wavelength: NM_TIMES_WAVENUMBER / wavelength,
    "cm-1": lambda wavenumber: wavenumber,
    "cm⁻¹": lambda wavenumber: wavenumber,
    "eV": lambda energy: WAVENUMBERS_PER_EV * energy,
}


def load_data(
    path: FilePath,
    *,
    delay_unit: str | None = None,
    spectral_unit: str | None = None,
    signal_unit: str | None = None,
    delay_window: Numbers | None = None,
    spectral_window: Numbers | None = None,
) -> xr.DataArray:
    """Read a Glotaran ascii file or our own .npz, with ascending axes in fs and cm⁻¹.

    Args:
        path: The file. Its format is recognized by content.
        delay_unit: "fs", "ps", "ns" or "us", for a Glotaran file and for the window.
        spectral_unit: "nm", "cm-1" or "eV", likewise. An .npz is always in fs and cm⁻¹.
        signal_unit: "mOD" or "OD". It labels the signal, which keeps its values.
        delay_window: The first and last delay to keep.
        spectral_window: The two ends of the spectral range to keep.
    """
    for name, unit, known in [
        ("delay_unit", delay_unit, _FEMTOSECONDS),
        ("spectral_unit", spectral_unit, _TO_WAVENUMBERS),
        ("signal_unit", signal_unit, ["mOD", "OD"]),
    ]:
        if unit is not None:
            one_of(name, unit, known)
    with located(f"path: {path}: "):
        content = read_bytes(path)
        if npz.recognizes(content):
            data = npz.parse(content)
        else:
            data = _from_text(decoded(content), delay_unit, spectral_unit)
        for axis in data.dims:
            check.numbers(str(axis), data[axis].values, (None,))
    if signal_unit is not None:
        data.attrs["units"] = signal_unit

    if delay_window is not None:
        unit = delay_unit or "fs"
        data = _cropped(data, "delay_window", delay_window, unit, lambda t: _FEMTOSECONDS[unit] * t)
    if spectral_window is not None:
        unit = spectral_unit or "cm-1"
        data = _cropped(data, "spectral_window", spectral_window, unit, _TO_WAVENUMBERS[unit])
    return data.sortby(list(data.dims))


def _from_text(text: str, delay_unit: str | None, spectral_unit: str | None) -> xr.DataArray:
    if not glotaran.recognizes(text):
        raise InputError(
            "is neither an .npz nor a Glotaran ascii file, which has the lines 'Time explicit' "
            "or 'Wavelength explicit' and then 'Intervalnr N'."
        )
    delays, colors, signal = glotaran.parse(text)
    if delay_unit is None or spectral_unit is None:
        raise InputError(
            f"states no units. Give delay_unit (its delays run from {delays.min():g} to "
            f"{delays.max():g}) and spectral_unit ({colors.min():g} to {colors.max():g})."
        )
    if spectral_unit == "nm" and colors.min() <= 0:
        raise InputError(f"has a wavelength of {colors.min():g} nm. Check spectral_unit.")
    axes = {
        "delays": _FEMTOSECONDS[delay_unit] * delays,
        "frequencies": _TO_WAVENUMBERS[spectral_unit](colors),
    }
    return labelled(signal, axes)


def _cropped(
    data: xr.DataArray,
    name: str,
    window: Numbers,
    unit: str,
    convert: Callable[[np.ndarray], np.ndarray],
) -> xr.DataArray:
    axis = "delays" if name == "delay_window" else "frequencies"
    try:
        first, last = (float(end) for end in np.asarray(window))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected two numbers, got {window!r:.60}.") from None
    if axis not in data.dims:
        raise InputError(f"{name}: the data have no {axis}. Leave it out.")
    with np.errstate(divide="ignore"):
        low, high = np.sort(convert(np.array([first, last])))
    points = data[axis].values
    inside = (low - 1e-12 * abs(low) <= points) & (points <= high + 1e-12 * abs(high))
    if not inside.any():
        ends = np.array([points.min(), points.max()])
        own = np.sort(convert(ends) if unit == "nm" else ends / convert(np.ones(2)))
        raise InputError(
            f"{name}: no data lie between {first:g} and {last:g} {unit}. They run from "
            f"{own[0]:g} to {own[1]:g} {unit}."
        )
    return data.isel({axis: inside})
