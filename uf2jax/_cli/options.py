"""The options with which several commands read a data file."""

import functools
import inspect
import re
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from uf2jax._data.parsing.raw import Reading
from uf2jax._errors import InputError

_HELP = {
    "delay_unit": "The unit of the delays: fs, ps, ns, us, ms or s.",
    "spectral_unit": "The unit of the spectral axis: nm, um, cm-1, eV or pixel.",
    "signal_unit": "The unit of the signal: mOD, OD, uOD, dT/T or T.",
    "rows": "What changes from row to row of a matrix: delays or spectral.",
    "calibration": "From pixels p to nm, c0 + c1 p + ..., as c0,c1,...",
    "sheet": "The sheet of a workbook.",
    "delay_name": "The array or column that holds the delays.",
    "spectral_name": "The array or column that holds the spectral axis.",
    "signal_name": "The array or column that holds the signal.",
    "select": "Which of several maps or spectra: 1, 2, ... or mean.",
    "delay_file": "The file with the delays of a bare matrix.",
    "spectral_file": "The file with the spectral axis of a bare matrix.",
    "excitation_unit": "The unit of the pump axis of 2D spectra.",
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a `command` one option for each field of its argument `reading`."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in Reading._fields}
        warnings.showwarning = lambda message, *_, **__: show_warning(_with_flags(message))
        try:
            given["calibration"] = _numbers(given["calibration"])
            command(reading=Reading(**given), **arguments)
        except InputError as error:
            raise InputError(_with_flags(error)) from None

    own = [x for x in inspect.signature(command).parameters.values() if x.name != "reading"]
    for name, text in _HELP.items():
        kind = Annotated[
            str | None, typer.Option(help=text, rich_help_panel="If the file does not say")
        ]
        own.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )
    wrapped.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in own}
    return wrapped


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line on stderr, without its source location."""
    print(f"Warning: {message}", file=sys.stderr)


def _with_flags(message: object) -> str:
    text = re.sub(rf"`({'|'.join(_HELP)})`", lambda x: f"--{x[1].replace('_', '-')}", str(message))
    return text.removeprefix("path: ")


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"`calibration`: expected numbers like 350,0.42, got {text!r}.") from None
