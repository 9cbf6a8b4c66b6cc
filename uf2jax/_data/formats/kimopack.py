"""The measured map in a KiMoPack project, which is HDF5 as pandas writes it."""

import io
import pickletools
import struct
from typing import Any

import numpy as np

from uf2jax._data.parsing.raw import Raw
from uf2jax._data.parsing.statements import Statement, statement_in
from uf2jax._data.parsing.text import check_points
from uf2jax._errors import InputError

_MAP = "ds_ori"


def parse(content: bytes) -> Raw | None:
    """Read the map of a KiMoPack project. Returns None for any other HDF5 file."""
    import h5py  # slow to import

    file = h5py.File(io.BytesIO(content))
    if not isinstance(file.get(_MAP, getlink=True), h5py.HardLink):
        return None

    def read(name: str) -> Any:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink) or file[name].external:
            raise InputError(f"is a KiMoPack project that lacks {name}. Export its map as .SIA.")
        check_points(file[name].nbytes // 8)
        return file[name][()]

    if isinstance(file[_MAP], h5py.Dataset):
        delays, colors, signal = map(read, (f"{_MAP}_index", f"{_MAP}_columns", _MAP))
    elif "table" in file[_MAP]:
        table = read(f"{_MAP}/table")
        delays, signal = table["index"], table["values_block_0"]
        colors = _floats_in(bytes(file[_MAP].attrs["non_index_axes"]))
    else:
        delays, colors, signal = (read(f"{_MAP}/{x}") for x in ("axis1", "axis0", "block0_values"))
    if signal.shape != (len(delays), len(colors)):
        raise InputError("is a KiMoPack project whose axes cannot be read. Export its map as .SIA.")
    stated = Statement()
    for name in file.keys() & {"baseunit", "units", "data_type"}:
        stated |= statement_in(bytes(read(name)).decode(errors="replace"))
    axes = np.asarray(delays, float), np.asarray(colors, float)
    usual: Any = {"spectral": "nm", "signal": "OD"}
    return Raw("KiMoPack project", axes, signal.astype(float), "delay", stated, usual)


def _floats_in(pickled: bytes) -> list[float]:
    """The Python or NumPy floats in a pickle, which is only disassembled and never run."""
    found = []
    for code, value, _ in pickletools.genops(pickled):
        if "FLOAT" in code.name:
            found.append(float(value))  # type: ignore[arg-type]
        elif isinstance(value, str | bytes) and len(value) == 8:
            packed = value.encode("latin1") if isinstance(value, str) else value
            found += [] if packed.isalpha() else struct.unpack("<d", packed)
    return found
