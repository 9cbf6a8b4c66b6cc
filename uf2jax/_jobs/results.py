"""The folder that a fit leaves behind."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from uf2jax._data import npz
from uf2jax._data.text import FilePath
from uf2jax._data.writing import write_together
from uf2jax._fit.result import FitResult
from uf2jax._labels import plain
from uf2jax._plot.fits import plot_fit

FORMAT_VERSION = 1
FILES = ("fit.npz", "fit.png", "result.json")


def save_fit(result: FitResult, folder: FilePath) -> None:
    """Write `result.json`, the fitted map `fit.npz` and the figure `fit.png`.

    Earlier files of those names are replaced only once all three new ones are complete.
    """
    text = json.dumps(_summary(result), indent=2, allow_nan=False) + "\n"
    writers = [
        lambda path: npz.write(plain(result.fitted), path),
        lambda path: plot_fit(result).savefig(path, dpi=130),
        lambda path: path.write_text(text, encoding="utf-8"),
    ]
    write_together(Path(folder), dict(zip(FILES, writers, strict=True)))


def _summary(result: FitResult) -> dict[str, Any]:
    instrument = vars(result.instrument)
    return {
        "format_version": FORMAT_VERSION,
        "converged": result.converged,
        "message": result.message,
        "steps": result.steps,
        "points": int(result.data.count()),
        "quantity": result.fitted.attrs["quantity"],
        "signal_unit": result.data.attrs.get("units"),
        "rms": result.rms,
        "r_squared": result.r_squared,
        "parameters": {path: each._asdict() for path, each in result.parameters.items()},
        "instrument": {name: np.asarray(value).tolist() for name, value in instrument.items()},
        "warnings": list(result.warnings),
    }
