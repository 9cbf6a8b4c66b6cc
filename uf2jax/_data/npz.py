"""Our own .npz: `signal`, then its axes in order, such as `delays` in fs and `frequencies` in cm⁻¹.

What the signal is, and its unit, go in the archive's comment as JSON, where they stay out of
the way of `numpy.load`.
"""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from uf2jax._data.text import MAX_BYTES
from uf2jax._errors import InputError
from uf2jax._labels import Plain, in_order, is_axis

_FORMAT_VERSION = 1
_NOTES = ("quantity", "units")


def recognizes(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def arrays_in(content: bytes) -> dict[str, np.ndarray]:
    """Those of any .npz. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(item.file_size for item in archive.infolist())
        if size <= MAX_BYTES:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                return {name: np.asarray(values) for name, values in arrays.items()}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
        raise InputError(f"is not a whole .npz of plain numbers: {error}") from None
    raise InputError(f"unpacks to more than the limit of {MAX_BYTES >> 30} GiB.")


def parse(content: bytes) -> Plain:
    arrays = arrays_in(content)
    axes = {name: arrays[name] for name in in_order(filter(is_axis, arrays))}
    if "signal" not in arrays or not axes:
        raise InputError(
            f"holds {', '.join(arrays)}, but an .npz needs signal and its axes, such as delays "
            "in fs and frequencies in cm⁻¹."
        )
    signal = arrays["signal"]
    for name, values in {"signal": signal, **axes}.items():
        if values.dtype.kind not in ("iufc" if name == "signal" else "iuf"):
            raise InputError(f"{name}: must hold real numbers, not {values.dtype}.")
    if tuple((size,) for size in signal.shape) != tuple(axis.shape for axis in axes.values()):
        shapes = " and ".join(f"{name} {axis.shape}" for name, axis in axes.items())
        raise InputError(f"signal: has shape {signal.shape}, but its axes in order are {shapes}.")
    return Plain(signal.astype(np.promote_types(signal.dtype, float)), axes, _notes(content))


def write(spectrum: Plain, path: Path) -> None:
    axes = {name: spectrum.axes[name] for name in in_order(spectrum.axes)}
    signal = spectrum.values.transpose([list(spectrum.axes).index(name) for name in axes])
    with path.open("wb") as file:
        np.savez(file, signal=signal, **axes, allow_pickle=False)
    notes = {key: spectrum.attrs[key] for key in _NOTES if key in spectrum.attrs}
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = json.dumps({"format_version": _FORMAT_VERSION, **notes}).encode()


def _notes(content: bytes) -> dict[str, str]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            notes = json.loads(archive.comment)
        return {key: str(notes[key]) for key in _NOTES if key in notes}
    except (ValueError, TypeError):  # an archive that another program wrote
        return {}
