"""Files as people really save them."""

import codecs
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from uf2jax._errors import InputError

FilePath: TypeAlias = str | PathLike[str]

MAX_BYTES = 2**30


def read_bytes(path: FilePath) -> bytes:
    file = Path(path)
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES >> 30} GiB. Crop or bin it.")
        content = file.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if not content.strip():
        raise InputError("is empty.")
    return content


def decoded(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or Windows' Western code page, with its line ends made plain."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
