"""The time-explicit and wavelength-explicit ascii files of Glotaran and TIMP.

After two free lines come the layout, `Intervalnr N`, the N values of the explicit axis, and
then for each value of the other axis a row of that value and N data. Rows may wrap.
"""

import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from uf2jax._errors import InputError

_HEADER = re.compile(
    r"^[ \t]*(time|wavelength)[ \t]+explicit\s+intervalnr[ \t]+(\d+)[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_FOOTER = re.compile(r"\s*integrated\s+fluorescence", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")

Matrix = tuple[
    Float[np.ndarray, " delay"], Float[np.ndarray, " color"], Float[np.ndarray, "delay color"]
]


def recognizes(text: str) -> bool:
    return _HEADER.search(text, 0, 100_000) is not None


def parse(text: str) -> Matrix:
    """The delays, the spectral axis and the signal, in the file's own units and order."""
    header = _HEADER.search(text)
    assert header is not None
    count, first_line = int(header[2]), text.count("\n", 0, header.end()) + 1
    rows = list(_rows(text[header.end() :], first_line, count))
    if len(rows) < 2:
        raise InputError("holds no data below its header.")
    explicit, table = np.array(rows[0]), np.array(rows[1:])
    if header[1].lower() == "time":
        return explicit, table[:, 0], table[:, 1:].T
    return table[:, 0], explicit, table[:, 1:]


def _rows(body: str, first_line: int, count: int) -> Iterator[list[float]]:
    """The explicit axis, then the rows. Each must end where a line ends."""
    row: list[float] = []
    wanted, began = count, first_line
    body = _with_decimal_points(body)
    for number, line in enumerate(body.split("\n"), start=first_line):
        if _FOOTER.match(line):
            break
        began = began if row else number
        row += [_number(word, number) for word in line.split()]
        if len(row) > wanted:
            break
        if row and len(row) == wanted:
            yield row
            row, wanted = [], count + 1
    if row:
        raise InputError(
            f"line {began}: the row that starts here does not have the {wanted} values that "
            f"'Intervalnr {count}' calls for. The file is cut short or ragged; write NaN for a "
            "missing value."
        )


def _with_decimal_points(body: str) -> str:
    """Commas are decimal marks in a file that has no points."""
    if "." in body or "," not in body:
        return body
    if all(_THOUSANDS.fullmatch(word) for word in body.split() if "," in word):
        raise InputError("its commas may mark decimals or thousands. Save it with decimal points.")
    return body.replace(",", ".")


def _number(word: str, line: int) -> float:
    try:
        return float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"line {line}: {word[:40]!r} is not a number.") from None
