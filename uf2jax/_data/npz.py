"""Our own .npz: `signal`, then its axes `delays` in fs and `frequencies` in cm⁻¹.

What the signal is, and its unit, go in the archive's comment as JSON, where they stay out of
the way of `numpy.load`.
"""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import xarray as xr

from uf2jax._data.text import MAX_BYTES
from uf2jax._errors import InputError
from uf2jax._labels import AXES, labelled

_FORMAT_VERSION = 1
_NOTES = ("quantity", "units")


def recognizes(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def parse(content: bytes) -> xr.DataArray:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            comment, size = archive.comment, sum(item.file_size for item in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_BYTES >> 30} GiB.")
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            if not {"signal", "frequencies"} <= set(arrays):
                raise InputError(
                    f"holds {', '.join(arrays)}, but an .npz needs signal, frequencies in cm⁻¹ "
                    "and, for a map, delays in fs."
                )
            signal, axes = arrays["signal"], {name: arrays[name] for name in AXES if name in arrays}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise InputError(f"is not a whole .npz of plain numbers: {error}") from None

    for name, values in {"signal": signal, **axes}.items():
        if values.dtype.kind not in "iuf":
            raise InputError(f"{name}: must hold real numbers, not {values.dtype}.")
    if tuple((size,) for size in signal.shape) != tuple(axis.shape for axis in axes.values()):
        shapes = " and ".join(f"{name} {axis.shape}" for name, axis in axes.items())
        raise InputError(f"signal: has shape {signal.shape}, but its axes in order are {shapes}.")
    return labelled(signal.astype(float), axes, **_notes(comment))


def write(spectrum: xr.DataArray, path: Path) -> None:
    axes = {str(name): spectrum[name].values for name in spectrum.dims}
    with path.open("wb") as file:
        np.savez(file, signal=spectrum.values, **axes, allow_pickle=False)
    notes = {key: spectrum.attrs[key] for key in _NOTES if key in spectrum.attrs}
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = json.dumps({"format_version": _FORMAT_VERSION, **notes}).encode()


def _notes(comment: bytes) -> dict[str, str]:
    try:
        notes = json.loads(comment)
        return {key: str(notes[key]) for key in _NOTES if key in notes}
    except (ValueError, TypeError):  # an archive that another program wrote
        return {}
