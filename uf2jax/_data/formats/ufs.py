"""The binary files of Ultrafast Systems: big-endian, with a length before each string."""

import io

import numpy as np

from uf2jax._data.parsing.raw import Raw
from uf2jax._data.parsing.statements import statement_in
from uf2jax._data.parsing.units import role_of
from uf2jax._errors import InputError


def recognizes(content: bytes) -> bool:
    """Whether a file begins as a `.ufs` file does."""
    return content.startswith(b"\0\0\0\x08Version")


def parse(content: bytes) -> Raw:
    """Read the map, the axes and the units of a `.ufs` file."""
    file = io.BytesIO(content)

    def read(size: int) -> bytes:
        if file.tell() + size > len(content):
            raise InputError(
                f"is cut short: {size} bytes are due after byte {file.tell()}, but it has only "
                f"{len(content)} in all. Copy it again."
            )
        return file.read(size)

    def count() -> int:
        return int.from_bytes(read(4))

    def string() -> str:
        return read(count()).decode("cp1252", errors="replace")

    def numbers(size: int) -> np.ndarray:
        return np.frombuffer(read(8 * size), ">f8").astype(float)

    if (version := string()) != "Version2":
        raise InputError(f"is a .ufs of {version!r}, but only Version2 is known. Export a .csv.")
    names, units, axes = zip(*[(string(), string(), numbers(count())) for _ in "xy"], strict=True)
    quantity, _, shape = string(), count(), (count(), count())
    if shape != tuple(map(len, axes)):
        raise InputError(f"has a matrix of shape {shape} that does not match its axes.")
    signal = numbers(shape[0] * shape[1]).reshape(shape)
    return Raw(
        "Ultrafast Systems",
        axes,
        signal,
        role_of(names[0]),
        statement_in(units[0]) | statement_in(units[1]) | statement_in(quantity, of_signal=True),
        {"signal": "OD"} if quantity.upper() == "DA" else {},
    )
