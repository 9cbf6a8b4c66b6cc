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
from uf2jax._errors import InputError, located, one_of
from uf2jax._labels import Plain, in_order


class Loaded(NamedTuple):
    data: xr.DataArray
    format: str
    units: units.Units
    """In which the user thinks of its axes: as given, or else as in the file."""
    checksums: dict[str, str]
    """The SHA-256 of each file."""
    guessed: list[units.Role]
    """The axes whose unit nothing gave."""
    account: str
    """How the file was understood."""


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
    """Read a map or a curve, with ascending axes in fs and cm⁻¹ and repeated points averaged.

    Units that the file states go first. An error names any option that is needed.

    Args:
        path: The file, whose format is recognized by content, or a list of scans to average.
        delay_unit: "fs", "ps", "ns", "us", "ms" or "s".
        spectral_unit: "nm", "um", "cm-1", "eV" or "pixel".
        signal_unit: "mOD", "OD" or "uOD", which keep their values. "dT/T" and "T" become OD.
        rows: "delays" or "spectral": what changes from one row of a matrix to the next.
        calibration: For pixels p, the c of wavelength = c[0] + c[1] p + c[2] p² + ... in nm.
        sheet: Of a workbook.
        delay_name: Of the array, or of the column of a long table, that holds the delays.
        spectral_name: Likewise.
        signal_name: Likewise.
        select: Which of several maps or spectra in the file, counted from 1, or "mean".
        delay_file: The delays of a file that holds a bare matrix.
        spectral_file: Likewise.
        excitation_unit: Of the pump axis of 2D spectra, which are read only if it is given.
    """
    names = (delay_name, spectral_name, signal_name)
    reading = Reading(delay_unit, spectral_unit, signal_unit, rows, calibration, sheet, *names)
    reading = reading._replace(select=select, excitation_unit=excitation_unit)
    reading = reading._replace(delay_file=delay_file, spectral_file=spectral_file)
    return read(path, reading).data


def read(path: FilePath | Sequence[FilePath], reading: Reading, *, guess: bool = False) -> Loaded:
    reading, paths = _checked(reading), list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path: is an empty list. Name at least one file.")
    scans: list[Loaded] = []
    for each in paths:
        with located(f"path: {each}: "):
            scan = _read_one(each, reading, guess)  # type: ignore[arg-type]
            scans.append(scan._replace(data=aligned(scan.data, scans[0].data)) if scans else scan)
    if len(scans) == 1:
        return scans[0]
    mean = xr.concat([scan.data for scan in scans], "scan").mean("scan", keep_attrs=True)
    checksums = {name: value for scan in scans for name, value in scan.checksums.items()}
    return scans[0]._replace(data=mean, checksums=checksums)


def in_milli_od(data: xr.DataArray) -> xr.DataArray:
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
    """With the mean of the values at a repeated point."""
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
