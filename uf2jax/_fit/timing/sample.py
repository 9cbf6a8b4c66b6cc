"""A measured map reduced to the few dozen wavelengths that its time zero and its kinetics need."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import middle_wavelength
from uf2jax._fit.noise.model import NoiseModel
from uf2jax._units import NM_TIMES_WAVENUMBER

BANDS = 48


class Sample(NamedTuple):
    """A map averaged down to a few dozen wavelengths, with the weight of each point."""

    delays: Float[np.ndarray, " delay"]
    frequencies: Float[np.ndarray, " column"] | None
    """The mean frequency of each column in cm⁻¹, or None for a single trace."""
    values: Float[np.ndarray, "column delay"]
    """The averaged signal, with zero where it is missing."""
    given_weights: Float[np.ndarray, "column delay"]
    """The inverse of the noise that each point came with, or zero where the point is missing."""
    reference: float | None
    """The wavelength in nm about which the time zero is expanded."""
    noise: NoiseModel | None = None
    """The model of the noise, once it has been estimated."""

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        count: int = BANDS,
        among: Float[np.ndarray, " color"] | None = None,
    ) -> "Sample":
        """Reduce `data` to weighted means over at most `count` even bands of wavelength.

        Maps get the same bands if each is taken `among` the frequencies of all.
        """
        for name in data.dims:
            data = data.dropna(name, how="all")
        values = data.values.reshape(len(data), -1).T
        noise = data[NOISE].values.reshape(len(data), -1).T if NOISE in data.coords else 1.0
        squares = np.where(np.isfinite(values), noise**-2.0, 0)
        if data.ndim == 1:
            return cls(data["delays"].values, None, np.nan_to_num(values), squares**0.5, None)
        frequencies = data["frequencies"].values
        ends = NM_TIMES_WAVENUMBER / (frequencies if among is None else among)

        def band(colors: np.ndarray) -> np.ndarray:
            places = (ends.max() - NM_TIMES_WAVENUMBER / colors) / (np.ptp(ends) or 1)
            return (places * (count - 1)).round().astype(int)

        bins = band(frequencies) if len(ends) > count else np.arange(len(frequencies))
        bins, starts = np.unique(bins, return_index=True)
        total, sums, colors = (
            np.add.reduceat(squares * x, starts)
            for x in (1, np.nan_to_num(values), frequencies[:, None])
        )
        means = colors.sum(axis=1) / total.sum(axis=1)
        if among is not None:
            means = np.array([among[band(among) == each].mean() for each in bins])
        return cls(
            data["delays"].values,
            means,
            sums / np.where(total > 0, total, 1),
            total**0.5,
            float(middle_wavelength(frequencies)),
        )

    @property
    def weights(self) -> Float[np.ndarray, "column delay"]:
        """The inverse of each point's independent noise, as well as that is known."""
        return self.given_weights if self.noise is None else self.noise.weights

    def under(self, noise: NoiseModel) -> "Sample":
        """The sample with this model of its noise."""
        return self._replace(noise=noise)

    def within(self, kept: Bool[np.ndarray, "#column #delay"]) -> "Sample":
        """The sample in which only the `kept` points have a weight."""
        noise = self.noise and dataclasses.replace(self.noise, weights=self.weights * kept)
        return self._replace(given_weights=self.given_weights * kept, noise=noise)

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
