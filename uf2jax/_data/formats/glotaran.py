"""The time-explicit and wavelength-explicit ascii files of Glotaran and TIMP.

After two free lines come the layout, `Intervalnr N`, the N values of the explicit axis, and
then for each value of the other axis a row of that value and N data. Rows may wrap.
"""

from __future__ import annotations

import itertools
import re
import statistics
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from uf2jax._data.parsing.block import cells_of, starts_footer
from uf2jax._data.parsing.cells import Row
from uf2jax._data.parsing.raw import Raw
from uf2jax._data.parsing.statements import statement_of_notes
from uf2jax._errors import InputError

_LAYOUT = re.compile(r"(time|wavelength)\s+explicit", re.IGNORECASE)
_COUNT = re.compile(r"intervalnr\s+(\d{1,9})", re.IGNORECASE)


def parse(rows: Sequence[Row]) -> Raw | None:
    """Read the rows of a Glotaran file. Returns None if they are in another format."""
    for index, (one, two) in enumerate(itertools.pairwise(rows[:50])):
        if (layout := _LAYOUT.fullmatch(one.joined)) and (count := _COUNT.fullmatch(two.joined)):
            explicit, *table = _records(_body(rows[index + 2 :]), int(count[1]))
            if not table:
                raise InputError(f"line {rows[-1].line}: the file ends before its data begin.")
            first = "spectral" if layout[1].lower() == "time" else "delay"
            values, stated = np.array(table), statement_of_notes(x.joined for x in rows[:index])
            return Raw("Glotaran", (values[:, 0], explicit), values[:, 1:], first, stated)  # type: ignore[arg-type]
    return None


def _body(rows: Sequence[Row]) -> list[Row]:
    body = list(itertools.takewhile(lambda row: not starts_footer(row), rows))
    body = [row for row in body if not (row.text[0] and row.cells[0].startswith("#"))]
    while body and 2 * body[-1].text.sum() >= sum(map(bool, body[-1].cells)):
        if np.isfinite((row := body.pop()).values).sum() > 1:
            warnings.warn(f"line {row.line} is mostly text, and was left out.", stacklevel=2)
    if not body:
        raise InputError("holds no data below its header.")
    return body


def _records(rows: Sequence[Row], count: int) -> Iterator[Float[np.ndarray, " _value"]]:
    """Yield the explicit axis, then each row of data. Each must end where a line ends."""
    length = statistics.mode(len(row.cells) for row in reversed(rows))
    parts: list[np.ndarray] = []
    wanted, began = count, rows[0].line
    for row in rows:
        began = began if parts else row.line
        values = row.numbers()[[bool(cell) for cell in row.cells]]
        whole = len(values) < wanted and row.extent <= wanted <= len(row.cells)
        if whole and not parts and wanted > count and rows[0].extent >= count:  # has empty cells
            values = cells_of(row, wanted, length)
        parts.append(values)
        if (size := sum(map(len, parts))) > wanted:
            break
        if size == wanted:
            record = np.concatenate(parts)
            if not np.isfinite(record[: count if wanted == count else 1]).all():
                raise InputError(f"line {began}: a value of an axis is missing. Add it.")
            yield record
            parts, wanted = [], count + 1
    if parts:
        raise InputError(
            f"line {began}: the row that starts here does not have the {wanted} values that "
            f"'Intervalnr {count}' calls for. The file is cut short or ragged; write NaN for a "
            "missing value."
        )
