"""Maps in rows and columns: a matrix with its axes on two edges, a long table, or one curve."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._data.block import Block, block_of
from uf2jax._data.cells import Row, rows_of
from uf2jax._data.raw import Raw, Reading
from uf2jax._data.text import check_points
from uf2jax._data.units import AXES, Role, Units, role_of, units_in
from uf2jax._errors import InputError

_NOTE = re.compile(
    r"\W*(?:[xyz] ?axis ?title\W*(.+)"
    r"|(?:time|delay|wavelength|spectral|signal|data|z)?[ _]?units?\b\W*(.+)"
    r"|((?:time|delay|wavelength|wavenumber|energy|signal) ?(?:[(\[].{1,6}[)\]]|in \S+) ?)+$)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(?:\w{1,10} ?= ?)?([-+−.,\d]+(?:[eE][-+]?\d+)?) ?([^\W\d].{0,4})")


class _Header(NamedTuple):
    corner: str
    values: Float[np.ndarray, " column"]
    units: Units
    """Those that follow each value."""


def parse(rows: Sequence[Row], reading: Reading) -> Raw:
    block = block_of(rows)
    candidates = (_header(row, block) for row in reversed(block.titles[-3:]))
    if block.width > 2 and (header := next(filter(None, candidates), None)):
        raw = _matrix(header, block)
    elif len(names := _names(block, reading)) > 2:
        raw = _long(names, block, reading)
    elif block.width == 2:
        raw = _curve(names, block, reading)
    elif len(block.body) > 1 and block.width > 2:
        raw = _matrix(_first_row(block), block._replace(body=block.body[1:]))
    else:
        raise InputError("holds a single row or column of numbers. A map needs its axes too.")
    return _with_notes(raw, block)


def _header(row: Row, block: Block) -> _Header | None:
    """The row as an axis, if after a corner of text it is one."""
    cells, units = row.cells[: row.extent], Units()
    if row.text[1:].sum() > 1:
        cells = re.findall(r"\S+ [^\W\d]\S*(?= |$)|\S+", row.joined) if all(cells) else cells
        matches = [_WITH_UNIT.fullmatch(cell) for cell in cells]
        if len(suffixes := {match[2] for match in matches if match}) == 1:
            units = units_in(suffixes.pop())
            bare = [m[1] if m and units else cell for m, cell in zip(matches, cells, strict=True)]
            (row,) = rows_of([(row.line, bare)])
    row = row.part(0, row.extent)
    start = max(np.flatnonzero(row.text), default=-1) + 1
    start += next((n for n, cell in enumerate(row.cells[start:]) if cell), 0)
    if start == 0 and not np.isfinite(row.values[0]):
        start = 1
    values = row.values[start:]
    if row.cells[0] == "#" and len(values) == block.width:  # as NumPy writes a header
        values = values[1:]
    known = np.isfinite(values).sum()
    if known < max(0.8 * (block.width - 1), 2):
        # An axis with a stray word in it must not pass for a title.
        if np.isfinite(row.values).sum() >= max(0.8 * (block.width - 1), 3):
            row.part(1).numbers()
        return None
    if len(values) > block.length - 1 and _is_monotonic(block.body[0].values[1 : block.width]):
        return None
    return _Header(" ".join(row.cells[:start]), _axis(row, values), units)


def _first_row(block: Block) -> _Header:
    """The axis in a first row of numbers alone, which may or may not have a corner."""
    row = block.body[0]
    values = row.part(0, row.extent).numbers()
    if len(values) == block._replace(body=block.body[1:]).width - 1 and _is_monotonic(values):
        return _Header("", _axis(row, values), {})
    if values[0] != 0 and (len(values) == 3 or not _is_monotonic(values[1:])):
        raise InputError(
            f"line {row.line}: is no axis. A matrix needs one in its first row, and a long table "
            "needs a header such as 'delay, wavelength, signal'."
        )
    return _Header("", _axis(row, values[1:]), {})


def _axis(row: Row, values: Float[np.ndarray, " column"]) -> Float[np.ndarray, " column"]:
    if not np.isfinite(values).all():
        raise InputError(f"line {row.line}: a value of the axis is missing. Fill it in.")
    return values


def _is_monotonic(values: Float[np.ndarray, " point"]) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _matrix(header: _Header, block: Block) -> Raw:
    width = len(header.values) + 1
    counted = [row.values[0] - n for n, row in enumerate(block.body)]
    numbered = block.width == width + 1 and set(counted) in ({0}, {1}) and header.corner != ""
    table = _table(block, width + numbered, [int(numbered)])[:, int(numbered) :]
    first: Role | None = next((r for r in AXES if header.units and r not in header.units), None)
    stated = units_in(header.corner) | header.units
    raw = Raw("matrix", (table[:, 0], header.values), table[:, 1:], first, stated)
    if re.fullmatch(r"time in \w+", header.corner.strip(), re.IGNORECASE):
        usual: Units = {"spectral": "nm", "signal": "OD"}
        return raw._replace(format="KiMoPack", usual=usual, usual_first="delay")
    return raw


def _table(block: Block, width: int, axes: Sequence[int]) -> Float[np.ndarray, "row column"]:
    table = block.numbers(width)
    for index in np.flatnonzero(~np.isfinite(table[:, axes]).all(axis=1)):
        raise InputError(f"line {block.body[index].line}: a value of an axis is missing. Add it.")
    return table


def _names(block: Block, reading: Reading) -> list[str]:
    """Of the columns, with their units, if a title row names an axis."""
    below = [""] * block.width
    for row in reversed(block.titles[-3:]):
        names = row.cells[: row.extent]
        if len(names) != block.width:  # spaces have split the names too
            names = re.findall(r"[^\s#%]+(?: in \S+| / \S+| [(\[].*?[)\]])?", row.joined)
        if len(names) != block.width or np.isfinite(row.values).any():
            continue
        names = [name.lstrip("#% ") for name in names]
        if not any(below) and all(re.fullmatch(r"\W*\S{0,4}\W*", x) for x in names):
            above = block.titles[max(len(block.titles) - 2, 0)]
            if above is not row and above.extent == block.width and any(map(units_in, names)):
                below = names  # a row of units
                continue
        if block.width <= 3 or {"delay", "spectral"} <= set(map(reading.role_of, names)):
            return [f"{name} {unit}".strip() for name, unit in zip(names, below, strict=True)]
    return []


def _long(names: list[str], block: Block, reading: Reading) -> Raw:
    def column(role: Role, fallback: list[int]) -> int:
        name = reading.named(role, names)
        found = [n for n, each in enumerate(names) if reading.role_of(each) == role] or fallback
        if name is None and len(found) != 1:
            raise InputError(f"has the columns {names}. Give `{role}_name` to choose one.")
        return found[0] if name is None else names.index(name)

    axes = [column("delay", []), column("spectral", [])]
    columns = [*axes, column("signal", [n for n, x in enumerate(names) if x and n not in axes])]
    if len(set(columns)) < 3:
        raise InputError("one column cannot be two things. Name three different ones.")
    table = _table(block, len(names), axes)[:, columns]
    (delays, rows), (colors, places) = (np.unique(x, return_inverse=True) for x in table.T[:2])
    check_points(size := len(delays) * len(colors))
    cell, known = rows * len(colors) + places, np.isfinite(table[:, 2])
    if absent := size - len(np.unique(cell)):
        warnings.warn(f"{absent} of the map's {size} points are not listed: NaN.", stacklevel=2)
    counts = np.bincount(cell[known], minlength=size)
    signal = np.bincount(cell[known], table[known, 2], size) / np.where(counts, counts, np.nan)
    stated = {role: unit for n in columns for role, unit in units_in(names[n]).items()}
    return Raw("long table", (delays, colors), signal.reshape(len(delays), -1), "delay", stated)


def _curve(names: list[str], block: Block, reading: Reading) -> Raw:
    roles = [reading.role_of(name) for name in names] or [None, None]
    axis = int(roles[1] in AXES and roles[0] not in AXES)
    table = _table(block, 2, [axis])
    stated = {role: unit for name in names for role, unit in units_in(name).items()}
    first = roles[axis] if roles[axis] in AXES else None
    return Raw("two columns", (table[:, axis],), table[:, 1 - axis], first, stated)


def _with_notes(raw: Raw, block: Block) -> Raw:
    """With the units that titles and the footer state, and those that their format implies."""
    lines, stated = [row.joined for row in [*block.titles, *block.footer]], Units()
    for match in filter(None, (_NOTE.match(line[:200]) for line in lines)):
        stated |= units_in(match[1] or match[2] or match[0])
    raw = raw._replace(stated=stated | raw.stated)
    for line in map(str.lower, lines):
        if line.startswith("file info") and raw.format == "matrix":
            raw = raw._replace(format="Helios", usual={"spectral": "nm", "signal": "OD"})
            raw = raw._replace(usual_first="spectral")
        elif line.startswith("yaxistitle") and raw.format == "matrix":
            raw = raw._replace(format="HARPIA", usual={"signal": "mOD"})
            raw = raw._replace(usual_first=role_of(line.removeprefix("yaxistitle")))
        elif line.startswith(">>>>>begin"):
            raw = raw._replace(format="spectrometer", usual={"spectral": "nm"}, first="spectral")
    return raw
