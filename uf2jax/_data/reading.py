"""From a file to a labelled map in fs and cm⁻¹."""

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
_WAVENUMBERS = {"nm": NM_TIMES_WAVENUMBER, "cm-1": 1, "cm⁻¹": 1, "eV": WAVENUMBERS_PER_EV}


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
        ("delay_unit", delay_unit, list(_FEMTOSECONDS)),
        ("spectral_unit", spectral_unit, list(_WAVENUMBERS)),
        ("signal_unit", signal_unit, ["mOD", "OD"]),
    ]:
        if unit is not None:
            one_of(name, unit, known)
    with located(f"path: {path}: "):
        content = read_bytes(path)
        if npz.recognizes(content):
            data = npz.parse(content).labelled()
        else:
            data = _from_text(decoded(content), delay_unit, spectral_unit)
        for axis in data.dims:
            check.numbers(str(axis), data[axis].values, (None,))
    if signal_unit is not None:
        data.attrs["units"] = signal_unit

    if delay_window is not None:
        data = _cropped(data, "delay_window", delay_window, delay_unit or "fs")
    if spectral_window is not None:
        data = _cropped(data, "spectral_window", spectral_window, spectral_unit or "cm-1")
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
        "delays": _converted(delays, delay_unit),
        "frequencies": _converted(colors, spectral_unit),
    }
    return labelled(signal, axes)


def _converted(values: np.ndarray, unit: str, *, back: bool = False) -> np.ndarray:
    """From `unit` to fs or cm⁻¹, or `back`."""
    factor = (_FEMTOSECONDS | _WAVENUMBERS)[unit]
    if unit == "nm":
        return factor / values
    return values / factor if back else values * factor


def _cropped(data: xr.DataArray, name: str, window: Numbers, unit: str) -> xr.DataArray:
    axis = "delays" if name == "delay_window" else "frequencies"
    try:
        first, last = (float(end) for end in np.asarray(window))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected two numbers, got {window!r:.60}.") from None
    if axis not in data.dims:
        raise InputError(f"{name}: the data have no {axis}. Leave it out.")
    with np.errstate(divide="ignore"):
        low, high = np.sort(_converted(np.array([first, last]), unit))
    points = data[axis].values
    inside = (low - 1e-12 * abs(low) <= points) & (points <= high + 1e-12 * abs(high))
    if not inside.any():
        own = _converted(points, unit, back=True)
        raise InputError(
            f"{name}: no data lie between {first:g} and {last:g} {unit}. They run from "
            f"{own.min():g} to {own.max():g} {unit}."
        )
    return data.isel({axis: inside})
