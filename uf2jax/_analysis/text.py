"""Helpers that write the text of a job file for people to read."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def value(given: Any, digits: int = 12) -> str:
    """Format a string, a number, a list or a mapping as a TOML value."""
    if isinstance(given, str):  # JSON leaves DEL as it is, which TOML does not allow
        return json.dumps(given, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(given, bool):
        return json.dumps(given)
    if isinstance(given, Mapping):
        inner = ", ".join(f"{key} = {value(x, digits)}" for key, x in given.items())
        return f"{{ {inner} }}" if inner else "{}"
    if np.ndim(given):
        return f"[{', '.join(value(x, digits) for x in given)}]"
    return f"{float(f'{given:.{digits}g}') + 0:.12g}"


def number(given: Any) -> str:
    """Format a starting value, or a list or a table of them, to five digits."""
    return value(given, 5)


def pair(key: str, text: str, comment: str | None = None) -> str:
    """The TOML line `key = text`, with an optional comment."""
    return f"{key} = {text}" + (f"    # {comment}" if comment else "")


def free(path: str, start: float = 0, low: float = -math.inf, high: float = math.inf) -> str:
    """A line of [fit.parameters], with bounds that are rounded outwards and hold the `start`."""
    start, bounds = float(number(start)), {}
    for key, end, outwards in [
        ("min", min(low, start), math.floor),
        ("max", max(high, start), math.ceil),
    ]:
        if math.isfinite(end):
            unit = 10.0 ** (math.floor(math.log10(abs(end) or 1)) - 2)
            bounds[key] = outwards(end / unit) * unit
    return pair(value(path), value(bounds))


def remark(text: str) -> list[str]:
    """Wrap `text` into lines of TOML comment."""
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def job(*blocks: Iterable[str]) -> str:
    """Join blocks of lines into the text of a job, with a blank line between blocks."""
    return "\n\n".join(filter(None, ("\n".join(each) for each in blocks))) + "\n"
