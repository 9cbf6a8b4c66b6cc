"""Partial diagonalization: the basis states of a large manifold that the light reaches.

The selection starts from the states that the dipoles lead to. It then takes in those that the
couplings mix into the eigenstates found so far, until what is left would hardly mix.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float, Int

from uf2jax._arrays import Array, least_kept
from uf2jax._errors import InputError
from uf2jax._hamiltonian.basis import Basis, thermal_state
from uf2jax._hamiltonian.electronic import most_excitations
from uf2jax._hamiltonian.operators import Operators, States, states_of
from uf2jax._hamiltonian.vibrations import MAX_STATES
from uf2jax._model.aggregate import Aggregate

_BLOCK = 2_000
_BLUR = 20.0
"""Levels closer than so many cm⁻¹ cannot be told apart while the polarization lasts."""
_LASTING = 100
"""Lower manifolds evolve through the delays too, so they lose and blur this many times less."""


def selected(
    aggregate: Aggregate, basis: Basis, loss: float, whole: int
) -> list[Int[np.ndarray, " _state"]]:
    """For each manifold, basis states that hold all but `loss` of what the light excites.

    A manifold of up to `whole` states keeps them all.
    """
    operators = Operators(aggregate, basis.quanta)
    below, sources = states_of(aggregate, basis.quanta, 0), thermal_state(aggregate, basis)[0]
    result = [np.arange(len(sources))]
    for n in range(1, min(basis.top, most_excitations(aggregate)) + 1):
        candidates = _Candidates(operators, states_of(aggregate, basis.quanta, n), below, sources)
        care = _LASTING if n < basis.top else 1
        chosen = np.arange(len(candidates.excited))
        if len(chosen) > whole:
            chosen = candidates.reached(loss / care, _BLUR / care)
        result.append(chosen)
        if n < basis.top:
            _, vectors, populations = candidates.solved(chosen)
            below = candidates.some(chosen)
            sources = (vectors * np.sqrt(populations))[:, _heaviest(populations, loss / 3)]
    return result


class _Candidates:
    """All the `states` of a manifold, as the dipoles reach them from wavepackets `below`."""

    def __init__(
        self,
        operators: Operators,
        states: States,
        below: States,
        sources: Float[Array, "below source"],
    ) -> None:
        self._operators, self._states = operators, states
        count = len(states.vibration)
        self._blocks = list(map(self.some, np.array_split(np.arange(count), count // _BLOCK + 1)))
        parts = [np.tensordot(operators.raising(each, below), sources, 1) for each in self._blocks]
        excited = np.concatenate(parts).reshape(count, -1)
        self.excited: Float[np.ndarray, "state source"] = excited / (np.linalg.norm(excited) or 1)

    def some(self, chosen: Int[np.ndarray, " chosen"]) -> States:
        excitations, configurations, vibrations = self._states
        return States(excitations, configurations[chosen], vibrations[chosen])

    def solved(
        self, chosen: Int[np.ndarray, " chosen"]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The energies, the eigenstates and their populations, within the `chosen` states."""
        states, operators = self.some(chosen), self._operators
        if len(chosen) > MAX_STATES:
            raise InputError(
                f"system: the light reaches {len(chosen)} states with {states.excitations} "
                f"excitations, and at most {MAX_STATES} are diagonalized. Use fewer sites or modes "
                'or a looser tolerance, or method = "direct" with a number of `quanta`.'
            )
        diagonal = np.diag(operators.diagonal(states, np.zeros(())))
        energies, vectors = np.linalg.eigh(diagonal + operators.hopping(states, states))
        return energies, vectors, ((vectors.T @ self.excited[chosen]) ** 2).sum(axis=1)

    def reached(self, loss: float, blur: float) -> Int[np.ndarray, " chosen"]:
        direct, vibrations = (self.excited**2).sum(axis=1), self._states.vibration
        # Excitations hop freely, so a likely vibration is taken with every configuration at once.
        likely = np.isin(vibrations, _heaviest(np.bincount(vibrations, direct), math.sqrt(loss)))
        chosen = np.union1d(_heaviest(direct, loss), np.flatnonzero(likely))
        while (mixed := self._mixed_in(chosen, blur)).sum() > loss:
            chosen = np.union1d(chosen, _heaviest(mixed, loss / 3))
        return chosen

    def _mixed_in(
        self, chosen: Int[np.ndarray, " chosen"], blur: float
    ) -> Float[np.ndarray, " state"]:
        """The other states' shares of the populated eigenstates, by perturbation theory."""
        energies, vectors, populations = self.solved(chosen)
        shares = []
        for block in self._blocks:
            couplings = (self._operators.hopping(block, self.some(chosen)) @ vectors) ** 2
            gaps = self._operators.diagonal(block, np.zeros(()))[:, None] - energies
            shares.append(couplings / (couplings + gaps**2 + blur**2) @ populations)
        result = np.concatenate(shares)
        result[chosen] = 0
        return result


def _heaviest(weights: Float[Array, " state"], loss: float) -> Int[np.ndarray, " chosen"]:
    return np.flatnonzero(weights >= least_kept(weights, loss) * (1 - 1e-6))
