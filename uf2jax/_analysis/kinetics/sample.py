"""A measured map reduced to the few dozen wavelengths that a search for its kinetics needs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import middle_wavelength
from uf2jax._units import NM_TIMES_WAVENUMBER

_COLUMNS = 48


class Sample(NamedTuple):
    """A map averaged down to a few dozen wavelengths, with the weight of each point."""

    delays: Float[np.ndarray, " delay"]
    frequencies: Float[np.ndarray, " column"] | None
    """The mean frequency of each column in cm⁻¹, or None for a single trace."""
    values: Float[np.ndarray, "column delay"]
    """The averaged signal, with zero where it is missing."""
    weights: Float[np.ndarray, "column delay"]
    """The inverse of each point's noise, or zero where the point is missing."""
    reference: float | None
    """The wavelength in nm about which the time zero is expanded."""

    @classmethod
    def of(cls, data: xr.DataArray) -> "Sample":
        """Reduce `data` with a noise coordinate to weighted means of neighbouring wavelengths."""
        for name in data.dims:
            data = data.dropna(name, how="all")
        values, noise = (x.values.reshape(len(data), -1).T for x in (data, data[NOISE]))
        squares = np.where(np.isfinite(values), noise**-2.0, 0)
        if data.ndim == 1:
            return cls(data["delays"].values, None, np.nan_to_num(values), squares**0.5, None)
        frequencies = data["frequencies"].values
        wavelengths = NM_TIMES_WAVENUMBER / frequencies
        places = (wavelengths[0] - wavelengths) / (np.ptp(wavelengths) or 1) * (_COLUMNS - 1)
        bins = places.round() if len(places) > _COLUMNS else np.arange(len(places))
        starts = np.unique(bins, return_index=True)[1]
        total, sums, colors = (
            np.add.reduceat(squares * x, starts)
            for x in (1, np.nan_to_num(values), frequencies[:, None])
        )
        return cls(
            data["delays"].values,
            colors.sum(axis=1) / total.sum(axis=1),
            sums / np.where(total > 0, total, 1),
            total**0.5,
            float(middle_wavelength(frequencies)),
        )

    def powers(self, count: int) -> Float[np.ndarray, "column power"]:
        """The powers of (λ - reference) / 100 nm that multiply the time zero's coefficients."""
        if self.frequencies is None or self.reference is None:
            return np.ones((1, count))
        x = (NM_TIMES_WAVENUMBER / self.frequencies - self.reference) / 100
        return x[:, None] ** np.arange(count)

    def step_at(self, delay: float) -> float:
        """The usual distance between the delays near this one."""
        index = int(np.searchsorted(self.delays, delay).clip(1, len(self.delays) - 1))
        return float(np.median(np.diff(self.delays[max(index - 3, 0) : index + 3])))
