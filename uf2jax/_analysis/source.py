"""A measured file as an analysis takes it, and as its jobs name it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uf2jax._analysis.text import pair, value
from uf2jax._data.parsing.raw import AXIS_FILES, Reading
from uf2jax._data.preprocessing import preprocess
from uf2jax._data.reading import Loaded
from uf2jax._errors import InputError, located

NOISE_LIMIT = 4

_FEWEST_DELAYS = 10
_WEIGHTING: dict[str, Any] = {"noise_limit": NOISE_LIMIT, "noise": "estimate"}
_COMMENTS = {
    "noise_limit": "leaves out wavelengths with more than so many times the median noise",
    "noise": "weights the others by their noise",
}


class Source(NamedTuple):
    """A measured map with its file, as it was read and as it will be fitted."""

    file: Path
    keys: Mapping[str, Any]
    """The keys of the map's `[data]` table in a job, except the path."""
    guessed: Sequence[str]
    """The keys whose values are guesses, because neither the file nor the user gave them."""
    raw: xr.DataArray
    data: xr.DataArray
    """The map after preprocessing, as the job will fit it."""

    @classmethod
    def of(cls, file: Path, reading: Reading, loaded: Loaded, **windows: Any) -> "Source":
        """Crop a loaded map to the `windows` and estimate its noise."""
        steps = {key: list(x) for key, x in windows.items() if x is not None} | _WEIGHTING
        with located(f"{file}: "):
            data = weighted(loaded.data, **steps, **_units(loaded))
        keys = keys_of(reading, loaded) | steps
        return cls(file, keys, [f"{role}_unit" for role in loaded.guessed], loaded.data, data)

    def lines(self, folder: Path) -> list[str]:
        """The lines of the map's `[data]` table, for a job that is saved in `folder`."""
        comments = _COMMENTS | dict.fromkeys(
            self.guessed, "A GUESS: the file does not say. Check it!"
        )
        keys = {"path": seen_from(folder, self.file), **self.keys}
        keys |= {key: seen_from(folder, Path(keys[key])) for key in AXIS_FILES if key in keys}
        return [pair(key, value(x), comments.get(key)) for key, x in keys.items()]


def weighted(data: xr.DataArray, **steps: Any) -> xr.DataArray:
    """The data with their estimated noise, and NaN at the wavelengths that cannot be used."""
    if data.dims not in (("delays", "frequencies"), ("delays",)) or np.iscomplexobj(data):
        raise InputError(
            f"has the axes {data.dims}, but an analysis takes a real map or trace against delays. "
            "Write a job for it."
        )
    _check_size(data)
    if not float(data.max() - data.min()) > 0:
        raise InputError("every point has the same value. Check the file.")
    return _check_size(preprocess(data, **(_WEIGHTING | steps)))


def keys_of(reading: Reading, loaded: Loaded) -> dict[str, Any]:
    """The keys with which a job reads a file in the same way as it was `loaded`."""
    keys = _units(loaded) | {key: x for key, x in reading._asdict().items() if x is not None}
    return keys | ({"spectral_unit": "pixel"} if reading.calibration else {})


def seen_from(folder: Path, file: Path) -> str:
    """The path of `file` relative to `folder`, or its absolute path if it is on another drive."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def set_names(count: int) -> list[str]:
    """The names map1, map2, ... of `count` data sets. A single set has an empty name."""
    return [f"map{n + 1}" for n in range(count)] if count > 1 else [""]


def _units(loaded: Loaded) -> dict[str, Any]:
    return {f"{role}_unit": unit for role, unit in loaded.units.items() if role != "signal"}


def _check_size(data: xr.DataArray) -> xr.DataArray:
    if (count := len(data.dropna("delays", how="all"))) < _FEWEST_DELAYS:
        raise InputError(
            f"has {count} usable delays, and its noise, time zero and lifetimes need "
            f"{_FEWEST_DELAYS} at least. Write a job with [kinetics] that fixes what you know."
        )
    return data
