"""A steady-state absorption spectrum, which pins the molecule's bleach."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uf2jax._analysis.molecule.bands import Absorption
from uf2jax._analysis.source import keys_of, seen_from
from uf2jax._analysis.text import pair, remark, value
from uf2jax._data.parsing import units
from uf2jax._data.parsing.raw import Reading
from uf2jax._data.reading import read
from uf2jax._errors import InputError, located

_BAND = (-2500, 4000)
"""The range that counts as the band, in cm⁻¹ from its peak. The model has no higher transitions."""
_WEIGHT = 0.1
"""A misfit of 1 % of the peak adds as much to χ² as this fraction of the map's points."""


class SteadyState(NamedTuple):
    """The absorption band of a steady-state spectrum, and how a job reads it from its file."""

    file: Path
    keys: Mapping[str, Any]
    """The keys of the spectrum's data table in a job, except the path."""
    absorption: Absorption

    @classmethod
    def of(cls, file: Path, window: tuple[float, float], points: int) -> "SteadyState":
        """Read the lowest strong band near `window`, weighted against a map's `points`."""
        with located("absorption."):
            loaded = read(file, Reading(), guess=True)
        spectrum, unit = loaded.data, loaded.units.get("spectral", "cm-1")
        if spectrum.dims != ("frequencies",) or np.iscomplexobj(spectrum):
            raise InputError(
                f"absorption: {file} must hold two columns, of wavelength and absorbance."
            )
        spectrum = spectrum.dropna("frequencies")
        near = spectrum.sel(frequencies=slice(window[0] - 1000, window[1] + _BAND[1]))
        if near.size < 10 or not near.max() > abs(near).max() / 2:
            raise InputError(
                f"absorption: {file} has no positive band near the map's wavelengths. It was read "
                f"in {unit}; name the unit in its first line."
            )
        frequencies, values = near["frequencies"].values, near.values
        first = frequencies[np.argmax(values > 0.3 * values.max())]
        peak = frequencies[np.where(frequencies < first + 2000, values, -np.inf).argmax()]
        band = spectrum.sel(frequencies=slice(peak + _BAND[0], peak + _BAND[1]))
        noise = float(value(0.01 * float(band.max()) * np.sqrt(band.size / (_WEIGHT * points)), 3))
        ends = np.sort(units.converted(band["frequencies"].values[[0, -1]], unit, back=True))
        keys = keys_of(Reading(), loaded) | {
            "spectral_window": (ends * [1 - 1e-9, 1 + 1e-9]).tolist(),
            "noise": noise,
        }
        return cls(file, keys, Absorption(band["frequencies"].values, band.values, noise))

    def lines(self, folder: Path) -> list[str]:
        """The lines of the spectrum's data set, for a job that is saved in `folder`."""
        keys = {"path": seen_from(folder, self.file), **self.keys}
        return [
            *remark(
                "The steady-state band. Its noise is not the true one: it is set so low that these "
                "few points pin the bleach against all those of the map."
            ),
            "[sets.absorption]",
            'signal.kind = "linear_absorption"',
            *(pair(f"data.{key}", value(x, 7)) for key, x in keys.items()),
        ]
