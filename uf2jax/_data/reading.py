"""From files to a labelled map in fs and cm⁻¹."""

import hashlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._data.formats import bare, recognition
from uf2jax._data.interpreting import ROWS, in_absorbance, interpreted, known_units
from uf2jax._data.parsing import units
from uf2jax._data.parsing.raw import AXIS_FILES, MEAN, Reading
from uf2jax._data.parsing.text import FilePath, read_bytes
from uf2jax._data.preprocessing import aligned
from uf2jax._data.scans import aligned_scans, mean_of
from uf2jax._errors import InputError, located, one_of
from uf2jax._labels import Plain, in_order


class Loaded(NamedTuple):
    """The data of a file, with a record of how the file was read."""

    data: xr.DataArray
    format: str
    units: units.Units
    """The units of the user's ranges and windows: as the user gave them, or else the file's."""
    checksums: dict[str, str]
    """The SHA-256 of each file."""
    guessed: list[units.Role]
    """The axes whose unit was guessed, because neither the file nor the user gave it."""
    account: str
    """One line that tells the user how the file was understood."""


def load_data(
    path: FilePath | Sequence[FilePath],
    *,
    delay_unit: str | None = None,
    spectral_unit: str | None = None,
    signal_unit: str | None = None,
    rows: str | None = None,
    calibration: Sequence[float] | None = None,
    sheet: str | None = None,
    delay_name: str | None = None,
    spectral_name: str | None = None,
    signal_name: str | None = None,
    select: int | str | None = None,
    delay_file: FilePath | None = None,
    spectral_file: FilePath | None = None,
    excitation_unit: str | None = None,
) -> xr.DataArray:
    """Read a measured map, spectrum or trace from a file.

    Units that the file states take precedence over the arguments. If an argument is needed, the
    error message names it.

    Args:
        path: The file, whose format is recognized by content, or a list of scans to average.
        delay_unit: The unit of the file's delays: "fs", "ps", "ns", "us", "ms" or "s".
        spectral_unit: The unit of the file's spectral axis: "nm", "um", "cm-1", "eV" or "pixel".
        signal_unit: The unit of the file's signal. With "mOD", "OD" or "uOD" the values are kept.
            "dT/T" and "T" are converted to OD.
        rows: What changes from one row of a matrix to the next: "delays" or "spectral".
        calibration: For pixel numbers p, the coefficients c of the wavelength in nm, c₀ + c₁p +
            c₂p² + ...
        sheet: The name of the sheet to read from a workbook.
        delay_name: The name of the array, or of the column of a long table, that holds the delays.
        spectral_name: The name of the array or column that holds the spectral axis.
        signal_name: The name of the array or column that holds the signal.
        select: Which of several maps or spectra in the file to read, counted from 1, or "mean".
        delay_file: The file with the delays, if `path` holds a matrix without axes.
        spectral_file: The file with the spectral axis, if `path` holds a matrix without axes.
        excitation_unit: The unit of the pump axis of 2D spectra, which are read only if it is
            given.

    Returns:
        The data, with ascending axes in fs and cm⁻¹. Repeated points are averaged.

    Example:
        >>> table = [[0, 500, 625], [-1, 0.0, 0.1], [0.5, -2.0, 3.0], [2, -1.0, 1.5]]
        >>> np.savetxt("map.csv", table, delimiter=",")  # wavelengths across, delays down
        >>> data = uf2jax.load_data("map.csv", delay_unit="ps", spectral_unit="nm")
        >>> data["delays"].values.tolist(), data["frequencies"].values.tolist()
        ([-1000.0, 500.0, 2000.0], [16000.0, 20000.0])
    """
    names = (delay_name, spectral_name, signal_name)
    reading = Reading(delay_unit, spectral_unit, signal_unit, rows, calibration, sheet, *names)
    reading = reading._replace(select=select, excitation_unit=excitation_unit)
    reading = reading._replace(delay_file=delay_file, spectral_file=spectral_file)
    return read(path, reading).data


def read(
    path: FilePath | Sequence[FilePath],
    reading: Reading,
    *,
    guess: bool = False,
    align: bool = False,
) -> Loaded:
    """Read a file, or the mean of several scans. If `guess`, missing units are guessed.

    With `align`, the scans are first brought to one time zero and one scale.
    """
    reading, paths = _checked(reading), list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path: is an empty list. Name at least one file.")
    scans: list[Loaded] = []
    for each in paths:
        with located(f"path: {each}: "):
            scan = _read_one(each, reading, guess)  # type: ignore[arg-type]
            scans.append(
                scan._replace(data=aligned(scan.data, scans[0].data))
                if scans and not align
                else scan
            )
    if len(scans) == 1:
        return scans[0]
    maps = [scan.data for scan in scans]
    mean = (
        mean_of(aligned_scans(maps))
        if align
        else xr.concat(maps, "scan").mean("scan", keep_attrs=True)
    )
    checksums = {name: value for scan in scans for name, value in scan.checksums.items()}
    return scans[0]._replace(data=mean, checksums=checksums)


def in_milli_od(data: xr.DataArray) -> xr.DataArray:
    """Convert an absorbance to mOD. Data in no known unit are returned unchanged."""
    if (unit := data.attrs.get("units")) not in units.FACTORS["signal"]:
        return data
    return data.copy(data=data.values * units.FACTORS["signal"][unit]).assign_attrs(units="mOD")


def _checked(reading: Reading) -> Reading:
    for role in units.FACTORS:
        if (unit := getattr(reading, f"{role}_unit")) is not None:
            reading = reading._replace(**{f"{role}_unit": units.checked(role, unit)})  # type: ignore[arg-type]
    if (unit := reading.excitation_unit) is not None:
        one_of(
            "excitation_unit", unit := units.checked("spectral", unit), ("nm", "um", "cm-1", "eV")
        )
        reading = reading._replace(excitation_unit=unit)
    if reading.select not in (None, MEAN):
        if not str(reading.select).isdecimal() or not int(reading.select or 0):
            raise InputError(f'select: must be 1, 2 and so on or "{MEAN}", got {reading.select!r}.')
        reading = reading._replace(select=int(reading.select or 0))
    if (reading.delay_file is None) != (reading.spectral_file is None):
        raise InputError("A bare matrix needs both `delay_file` and `spectral_file`.")
    if reading.rows is not None:
        one_of("rows", reading.rows, ROWS)
    if (
        reading.calibration is not None
        and len(check.numbers("calibration", reading.calibration, (None,))) < 2
    ):
        raise InputError("calibration: needs an offset and a slope at least.")
    return reading


def _read_one(path: FilePath, reading: Reading, guess: bool) -> Loaded:
    contents = {path: read_bytes(path)}
    if reading.delay_file is None or reading.spectral_file is None:
        raw = recognition.parse(contents[path], reading)
    else:
        for key in AXIS_FILES:
            with located(f"`{key}`: {(file := getattr(reading, key))}: "):
                contents[file] = read_bytes(file)
        raw = bare.parse(*(contents[x] for x in (path, reading.delay_file, reading.spectral_file)))
    if isinstance(raw, Plain):
        stated: units.Units = {"signal": raw.attrs["units"]} if "units" in raw.attrs else {}
        own = known_units(stated, {"delay": "fs", "spectral": "cm-1"}, reading)
        for name, axis in raw.axes.items():
            if len(np.unique(check.numbers(name, axis, (None,)))) < len(axis):
                warnings.warn(
                    f"some of its {name} repeat. Their values are averaged.", stacklevel=2
                )
        data, kind, guessed = in_absorbance(raw, own.get("signal")), "uf2jax", list[units.Role]()
    else:
        (data, own, guessed), kind = interpreted(raw, reading, guess=guess), raw.format
    as_read = dict(own)
    for role in units.AXES:
        if (given := getattr(reading, f"{role}_unit")) not in (None, "pixel"):
            own[role] = given
    checksums = {Path(x).as_posix(): hashlib.sha256(y).hexdigest() for x, y in contents.items()}
    factors = {} if isinstance(raw, Plain) else raw.stated.factors
    account = _account(kind, data, as_read, factors)
    return Loaded(
        _ascending(data).transpose(*in_order(data.axes)), kind, own, checksums, guessed, account
    )


def _account(kind: str, data: Plain, own: units.Units, factors: dict[units.Role, float]) -> str:
    parts = [f"{len(x)} {name.replace('_', ' ')}" for name, x in data.axes.items()]
    for role in units.FACTORS:
        scaled = f" after a factor of {factors[role]:g}" if role in factors else ""
        if role == "signal" or units.AXES[role] in data.axes:
            parts.append(f"{role} in {own.get(role, 'no stated unit')}{scaled}")
    return f"{kind}: {', '.join(parts)}"


def _ascending(data: Plain) -> xr.DataArray:
    """The data with ascending axes, and with the values at a repeated point averaged."""
    known = np.isfinite(data.values)
    sums, counts, axes = np.where(known, data.values, 0), known.astype(int), {}
    for index, (name, points) in enumerate(data.axes.items()):
        order = np.argsort(points, kind="stable")
        axes[name], starts = np.unique(points[order], return_index=True)
        sums, counts = (
            np.add.reduceat(x.take(order, index), starts, index) for x in (sums, counts)
        )
    values = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return Plain(values, axes, data.attrs).labelled()
