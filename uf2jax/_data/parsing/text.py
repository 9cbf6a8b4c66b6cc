"""Reading the bytes of a file within size limits, and decoding its text."""

import codecs
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from uf2jax._errors import InputError

FilePath: TypeAlias = str | PathLike[str]

MAX_BYTES = 2**30
MAX_TEXT = 2**28
MAX_POINTS = 50_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    """The content of a file. Raises an `InputError` if it is unreadable, empty or too large."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a file, got {type(path).__name__}.")
    try:
        check_size(size := Path(path).stat().st_size, limit)
        with Path(path).open("rb") as file:
            content = file.read(size)
            while chunk := file.read(max(len(content) - size, 2**20)):  # a pipe has no size
                check_size(len(content := content + chunk), limit)
    except FileNotFoundError:
        raise InputError("no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if not content or content.isspace():
        raise InputError("is empty.")
    return content


def check_size(size: int, limit: int) -> None:
    """Refuse a file whose `size` in bytes is above the `limit`."""
    if size > limit:
        raise InputError(f"is larger than the limit of {limit >> 20} MiB. Crop or bin it.")


def check_points(count: int) -> None:
    """Refuse data with more than `MAX_POINTS` points."""
    if count > MAX_POINTS:
        raise InputError(f"has more than the limit of {MAX_POINTS:,} points. Crop or bin it.")


def check_version(version: object, newest: int) -> None:
    """Refuse a file whose format `version` is not between 1 and `newest`."""
    if version not in range(1, newest + 1):
        raise InputError(
            f"has format version {version!r:.20}, but this uf2jax reads up to {newest}. Upgrade it."
        )


def decoded(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 text, and make all line ends newlines."""
    check_size(len(content), MAX_TEXT)
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if encoding == "utf-8" and max(even, odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding, "strict" if encoding == "utf-8" else "replace")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\0")
