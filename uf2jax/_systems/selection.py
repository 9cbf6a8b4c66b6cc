"""Partial diagonalization: the basis states of a very large manifold that the light reaches.

The selection starts from the states that the dipoles lead to, and is then corrected by how
much of each other state the couplings mix into the eigenstates found so far.
"""

import numpy as np
from jaxtyping import Float, Int

from uf2jax._arrays import Array, least_kept
from uf2jax._errors import InputError
from uf2jax._systems.aggregate import Aggregate
from uf2jax._systems.basis import Basis, thermal_state
from uf2jax._systems.hamiltonian import Operators, States, states_of
from uf2jax._systems.vibrations import MAX_STATES

WHOLE = 1_000
"""Manifolds up to this size are diagonalized whole."""

_ROUNDS = 2
_BLOCK = 2_000
_BLUR = 20.0
"""In cm⁻¹. Levels closer than this cannot be told apart while the polarization lasts."""


def selected(aggregate: Aggregate, basis: Basis, loss: float) -> list[Int[np.ndarray, " _state"]]:
    """For each manifold, basis states that hold all but `loss` of what the light excites."""
    operators = Operators(aggregate, basis.quanta)
    below, sources = states_of(aggregate, basis.quanta, 0), thermal_state(aggregate, basis)[0]
    result = [np.arange(len(sources))]
    top = min(basis.top, len(aggregate.sites))
    for n in range(1, top + 1):
        everything = states_of(aggregate, basis.quanta, n)
        chosen = np.arange(len(everything.vibration))
        blocks = [
            states_of(aggregate, basis.quanta, n, each)
            for each in np.array_split(chosen, len(chosen) // _BLOCK + 1)
        ]
        excited = np.concatenate(
            [np.tensordot(operators.raising(each, below), sources, 1) for each in blocks]
        )
        excited = excited.reshape(len(chosen), -1) / np.linalg.norm(excited)
        if len(chosen) > WHOLE:
            direct = (excited**2).sum(axis=1)
            chosen = _heaviest(direct, loss)
            for _ in range(_ROUNDS):
                weights = _mixed_in(
                    operators,
                    states_of(aggregate, basis.quanta, n, chosen),
                    blocks,
                    excited[chosen],
                    chosen,
                )
                chosen = _heaviest(np.maximum(weights, direct), loss)
        result.append(chosen)
        if n < top:
            below = states_of(aggregate, basis.quanta, n, chosen)
            _, vectors, populations = _solved(operators, below, excited[chosen])
            sources = (vectors * np.sqrt(populations))[:, _heaviest(populations, loss / 3)]
    return result


def _solved(
    operators: Operators, states: States, excited: Float[np.ndarray, "state source"]
) -> tuple[
    Float[np.ndarray, " state"], Float[np.ndarray, "state state"], Float[np.ndarray, " state"]
]:
    """The energies, the eigenstates and their populations."""
    if (count := len(states.vibration)) > MAX_STATES:
        raise InputError(
            f"system: the light reaches {count} states with {states.excitations} excitations, "
            f"and at most {MAX_STATES} are diagonalized. Use fewer sites or modes or a looser "
            'tolerance, or method = "direct" with a number of `quanta`.'
        )
    matrix = np.diag(operators.diagonal(states, np.zeros(()))) + operators.hopping(states, states)
    energies, vectors = np.linalg.eigh(matrix)
    return energies, vectors, ((vectors.T @ excited) ** 2).sum(axis=1)


def _mixed_in(
    operators: Operators,
    states: States,
    blocks: list[States],
    excited: Float[np.ndarray, "chosen source"],
    chosen: Int[np.ndarray, " chosen"],
) -> Float[np.ndarray, " state"]:
    """Each state's weight in the populated eigenstates, by perturbation theory if left out."""
    energies, vectors, populations = _solved(operators, states, excited)
    weights = []
    for block in blocks:
        couplings = (operators.hopping(block, states) @ vectors) ** 2
        gaps = operators.diagonal(block, np.zeros(()))[:, None] - energies
        weights.append(couplings / (couplings + gaps**2 + _BLUR**2) @ populations)
    result = np.concatenate(weights)
    result[chosen] = vectors**2 @ populations
    return result


def _heaviest(weights: Float[Array, " state"], loss: float) -> Int[np.ndarray, " chosen"]:
    return np.flatnonzero(weights >= least_kept(weights, loss) * (1 - 1e-6))
