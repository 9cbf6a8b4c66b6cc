"""How a plan truncates a system."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.operators import States, states_of, vibrational_energies
from uf2jax._hamiltonian.vibrations import boltzmann, occupations
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.eigensystem import Eigensystem

System: TypeAlias = Aggregate | Eigensystem
Method: TypeAlias = Literal["uf2", "direct", "split_operator"]


@dataclass(frozen=True)
class Pruning:
    counts: tuple[int, ...]
    """How many eigenstates of each manifold are kept."""
    light: tuple[float, float]
    """The frequencies that the pulses span, in cm⁻¹. Infinite for an impulse."""


@dataclass(frozen=True)
class Blocks:
    """How an open system's Liouvillian is cut up."""

    order: int
    """The number of interactions."""
    links: tuple[bool, ...] | None
    """Whether each state is degenerate with the one before. None unless it is secular."""
    copies: bool = False
    """Whether even large sets are too near defective to be solved just once."""


@dataclass(frozen=True)
class Basis:
    top: int
    """The most excitations that the signal reaches."""
    quanta: tuple[int, ...]
    """The highest level of each mode."""
    initial: tuple[int, ...]
    """The ground states that start out populated."""
    rotating_wave: bool = True
    method: Method = "uf2"
    displaced: bool = True
    """Whether quanta are counted in the displaced well while a site is excited."""
    selected: tuple[tuple[int, ...], ...] | None = None
    """The basis states of each manifold that are diagonalized, if not all."""
    pruning: Pruning | None = None
    blocks: Blocks | None = None
    """None unless density matrices are propagated."""

    def states(self, aggregate: Aggregate, excitations: int) -> States:
        chosen = None if self.selected is None else self.selected[excitations]
        return states_of(aggregate, self.quanta, excitations, chosen)


def ground_energies(system: System, quanta: tuple[int, ...]) -> Float[Array, " state"]:
    """In cm⁻¹. The ground manifold is diagonal as it stands."""
    if isinstance(system, Eigensystem):
        return system.energies[0]
    return vibrational_energies(system, quanta)


def thermal_state(system: System, basis: Basis) -> tuple[Float[Array, "ground thermal"], Scalar]:
    """The mixture as wavefunctions, each scaled by the root of its population, and the
    population that is left out."""
    xp = namespace(system)
    energies, kept = ground_energies(system, basis.quanta), np.array(basis.initial)
    populations = boltzmann(energies[kept], system.temperature)
    # The floor keeps the root's gradient finite for a state that is empty.
    amplitudes = xp.sqrt(xp.maximum(populations, 1e-30))
    initial = (np.arange(len(energies))[:, None] == kept) * amplitudes
    return initial, 1 - boltzmann(energies, system.temperature)[kept].sum()


def manifold_sizes(system: System, basis: Basis) -> list[int]:
    """Before any pruning of eigenstates."""
    if isinstance(system, Eigensystem):
        return [len(energies) for energies in system.energies[: basis.top + 1]]
    if basis.selected is not None:
        return [len(states) for states in basis.selected]
    top, vibrations = min(basis.top, excitations_of(system)), len(occupations(basis.quanta))
    return [len(electronic.configurations(system, n)) * vibrations for n in range(top + 1)]


def excitations_of(system: System) -> int:
    """The most that it holds."""
    if isinstance(system, Eigensystem):
        return len(system.energies) - 1
    return electronic.most_excitations(system)


def dipole_directions(system: System) -> int:
    return 3 if isinstance(system, Eigensystem) else min(len(electronic.transitions(system)), 3)
