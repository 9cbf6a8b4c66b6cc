"""A fitted map as the spectra of a few states, with the metric that keeps its misfit exact.

At each wavelength a QR decomposition of the weighted populations turns the squares that spectra S
leave into |R S - y|², plus what free spectra leave. So a model of the spectra needs no delays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import Instrument
from uf2jax._fit.components.setup import setup_of
from uf2jax._fit.components.shapes import shapes_of
from uf2jax._model.kinetics import Kinetics


class Compressed(NamedTuple):
    """A map reduced to one small matrix and vector at each frequency, which keep its misfit.

    For the spectra S of the states, the weighted sum of squares of the map is

        Σ_frequencies |R S - y|² + floor.
    """

    frequencies: Float[np.ndarray, " column"]
    factors: Float[np.ndarray, "column state state"]
    """The triangular factor R of the weighted populations, at each frequency."""
    targets: Float[np.ndarray, "column state"]
    """The weighted data y in the basis of that factor, at each frequency."""
    floor: float
    """The sum of squares that is left when the spectra are free."""

    @classmethod
    def of(
        cls, kinetics: Kinetics, sets: Sequence[tuple[xr.DataArray, Instrument]]
    ) -> "Compressed":
        """Compress maps that have a noise coordinate. Each is scaled to match the first."""
        parts = [_compressed(kinetics, *each) for each in sets]
        factors = [x.factors * (x._size(parts[0]) if n else 1) for n, x in enumerate(parts)]
        return cls(
            np.concatenate([x.frequencies for x in parts]),
            np.concatenate(factors),
            np.concatenate([x.targets for x in parts]),
            sum(x.floor for x in parts),
        )

    @property
    def states(self) -> int:
        """The number of states."""
        return self.targets.shape[1]

    def spectra(self) -> Float[np.ndarray, "column state"]:
        """The free spectra that fit best. A state that is hardly seen resembles its neighbours."""
        metrics = self.factors.swapaxes(1, 2) @ self.factors
        steps = np.diff(np.eye(self.states), axis=0)
        ridge = 1e-2 * steps.T @ steps + 1e-9 * np.eye(self.states)
        ridge = np.trace(metrics, axis1=1, axis2=2)[:, None, None] * ridge
        overlaps = self.factors.swapaxes(1, 2) @ self.targets[..., None]
        return np.linalg.solve(metrics + ridge, overlaps)[..., 0]

    def _size(self, other: "Compressed") -> float:
        """The factor by which this map is larger than `other`, where their frequencies overlap."""
        spectra = [
            np.interp(self.frequencies, other.frequencies, x, 0, 0) for x in other.spectra().T
        ]
        model = (self.factors @ np.transpose(spectra)[..., None])[..., 0]
        size = float(np.sum(model * self.targets) / (np.sum(model**2) + 1e-300))
        return size if size > 0 else 1.0


def _compressed(kinetics: Kinetics, data: xr.DataArray, instrument: Instrument) -> Compressed:
    data, count = data.dropna("frequencies", how="all"), len(kinetics.species)
    frequencies, values = data["frequencies"].values, data.values.T
    shapes = shapes_of(setup_of(None, kinetics, instrument), data["delays"].values, frequencies)
    weights = np.where(np.isfinite(values), 1 / data[NOISE].values.T, 0)[..., None]
    table = weights * np.dstack([np.roll(shapes, -count, axis=-1), np.nan_to_num(values)])
    others = shapes.shape[-1] - count
    ridge = 3e-3 * weights.max(axis=1, keepdims=True) * np.eye(others, table.shape[-1])
    whole = np.asarray(np.linalg.qr(np.concatenate([table, ridge], axis=1), mode="r"))
    triangle = whole[:, others:, others:]
    floor = float(np.sum(triangle[:, -1, -1] ** 2))
    return Compressed(frequencies, triangle[:, :-1, :-1], triangle[:, :-1, -1], floor)
