"""How the pulses and the detector meet the dipoles, at one orientation or averaged over many.

Wavepackets carry an axis of dipole components, and one vector weighs their combinations at
the end. So an average costs the same however many orientations it has.
"""

from collections.abc import Mapping
from typing import TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, namespace
from uf2jax._dynamics.medium import Dipoles, Medium
from uf2jax._experiments import components
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR
from uf2jax._experiments.interactions import History, Interaction
from uf2jax._hamiltonian.levels import Levels

Vectors: TypeAlias = Mapping[str, Inexact[Array, "3"]]
"""The polarization of each pulse."""


class Average(eqx.Module):
    rotations: Float[Array, "orientation 3 3"]
    weights: Float[Array, " orientation"]


class Apparatus(eqx.Module):
    medium: Medium
    weights: Inexact[Array, " component"]
    """Of the components of all the interactions, the emission included."""
    yields: tuple[float, ...] = eqx.field(static=True)
    """Of fluorescence. Without them the detector sees the polarization."""

    def observed(
        self, excitations: int, step: int, psi: Inexact[Array, " state *rest"]
    ) -> Inexact[Array, "new emission *rest"]:
        """What the detector measures, acting on a ket for a `step` of -1 and on a bra for +1."""
        if self.yields:
            return (0, *self.yields)[excitations] * psi[:, None]
        return self.medium.dipole(LOCAL_OSCILLATOR, excitations, step, psi)

    def observable(self, excitations: int, step: int) -> Inexact[Array, "new emission old"]:
        """The same as a matrix between eigenstates."""
        if self.yields:
            states = np.eye(len(self.medium.manifold(excitations).energies))
            return self.observed(excitations, step, states)
        return self.medium.operator(LOCAL_OSCILLATOR, excitations, step)

    def trace(self) -> Inexact[Array, "mode emission"]:
        """What it sees of each eigenmode of an open system."""
        sector = self.medium.sectors[0 if self.yields else 1]
        blocks = [self.observable(ket, -1).transpose(2, 0, 1) for ket, _ in sector.blocks]
        entries = namespace(self).concatenate([x.reshape(-1, x.shape[2]) for x in blocks])
        return sector.transposed().amplitudes(entries)

    def weights_of(self, bra: History, *kets: History) -> Inexact[Array, "bra *ket emission"]:
        directions = self.medium.dipoles[LOCAL_OSCILLATOR][0].shape[1]
        return self.weights[components.joined(bra, (*kets, emission(self.yields)), directions)]


def emission(yields: tuple[float, ...]) -> History:
    return () if yields else (Interaction(LOCAL_OSCILLATOR, -1),)


def medium_of(levels: Levels, vectors: Vectors, average: Average | None) -> Medium:
    dipoles = {
        name: _along(levels, each) if average is None else levels.raising
        for name, each in vectors.items()
    }
    return Medium(levels.manifolds, dipoles, levels.sectors or {})


def axes_of(levels: Levels, average: Average) -> Float[Array, "orientation direction 3"]:
    return namespace(levels).einsum("oxy,dy->odx", average.rotations, levels.directions)


def weights_of(
    levels: Levels, vectors: Vectors, average: Average | None, interactions: History
) -> Inexact[Array, " component"]:
    if average is None:
        return np.ones(1)
    axes = axes_of(levels, average)
    projections = {name: axes @ vector for name, vector in vectors.items()}
    return average.weights @ components.values(interactions, projections)


def _along(levels: Levels, vector: Inexact[Array, "3"]) -> Dipoles:
    shares = (levels.directions @ vector)[:, None]
    return tuple((operator * shares).sum(axis=1, keepdims=True) for operator in levels.raising)
