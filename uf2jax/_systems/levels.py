"""Any system reduced to what UF² needs: energies, dipole matrices and initial states."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._systems import hamiltonian
from uf2jax._systems.aggregate import Aggregate
from uf2jax._systems.eigensystem import Eigensystem
from uf2jax._systems.manifold import Manifold, diagonalize
from uf2jax._systems.vibrations import boltzmann, occupations
from uf2jax._units import TWO_PI_C

System: TypeAlias = Aggregate | Eigensystem


@dataclass(frozen=True)
class Basis:
    """How a system is truncated."""

    top: int
    """The most excitations that the signal reaches."""
    quanta: tuple[int, ...]
    """The highest level of each mode."""
    initial: tuple[int, ...]
    """The ground states that start out populated."""


class Levels(eqx.Module):
    """A system in its eigenbasis, with μ⁺ = Σ_c directions[c] raising[:, c, :]."""

    manifolds: tuple[Manifold, ...]
    raising: tuple[Inexact[Array, "_upper component _lower"], ...]
    directions: Float[Array, "component 3"]
    initial: Float[Array, "ground thermal"]
    """The thermal mixture as wavefunctions, each scaled by the root of its population."""
    neglected: Scalar
    """The fraction of the population and of its absorption that the basis leaves out."""


def ground_energies(system: System, quanta: tuple[int, ...]) -> Float[Array, " state"]:
    """In cm⁻¹. The ground manifold is diagonal as it stands."""
    if isinstance(system, Eigensystem):
        return system.energies[0]
    return hamiltonian.vibrational_energies(system, quanta)


def manifold_sizes(system: System, basis: Basis) -> list[int]:
    if isinstance(system, Eigensystem):
        return [len(energies) for energies in system.energies[: basis.top + 1]]
    sites, vibrations = len(system.sites), len(occupations(basis.quanta))
    return [math.comb(sites, n) * vibrations for n in range(min(basis.top, sites) + 1)]


def levels_of(system: System, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
    """Diagonalize `system` in a frame that rotates at `frame` cm⁻¹ for each excitation."""
    xp = namespace(system)
    energies = ground_energies(system, basis.quanta)
    kept = np.array(basis.initial)
    populations = boltzmann(energies[kept], system.temperature)
    # The floor keeps the root's gradient finite for a state that is empty.
    amplitudes = xp.sqrt(xp.maximum(populations, 1e-30))
    initial = (np.arange(len(energies))[:, None] == kept) * amplitudes
    neglected = 1 - boltzmann(energies, system.temperature)[kept].sum()
    if isinstance(system, Aggregate):
        return _aggregate_levels(system, basis, frame, horizon, initial, neglected)
    manifolds = tuple(
        Manifold(TWO_PI_C * (values - energies[kept[0]] - n * frame))
        for n, values in enumerate(system.energies[: basis.top + 1])
    )
    raising = tuple(dipoles.swapaxes(1, 2) for dipoles in system.dipoles[: basis.top])
    return Levels(manifolds, raising, xp.eye(3), initial, neglected)


def _aggregate_levels(
    aggregate: Aggregate,
    basis: Basis,
    frame: Scalar,
    horizon: Scalar,
    initial: Float[Array, "ground thermal"],
    neglected: Scalar,
) -> Levels:
    xp = namespace(aggregate)
    quanta, sites = basis.quanta, len(aggregate.sites)
    overlap = hamiltonian.overlaps(aggregate, quanta)
    excitation = hamiltonian.excitation_overlaps(aggregate, quanta, overlap)
    # One or two site dipoles span the operator with fewer components than x, y and z do.
    dipoles = xp.stack([site.dipole for site in aggregate.sites])
    strengths, directions = (xp.eye(sites), dipoles) if sites < 3 else (dipoles, xp.eye(3))

    manifolds, eigenvectors = [], []
    for n in range(min(basis.top, sites) + 1):
        energies = hamiltonian.diagonal(aggregate, quanta, n, frame)
        if n in (0, sites):  # no excitation can hop
            manifold, vectors = Manifold(TWO_PI_C * energies), None
        else:
            matrix = xp.diag(energies) + hamiltonian.hopping(aggregate, quanta, n, overlap)
            manifold, vectors = diagonalize(TWO_PI_C * matrix, horizon)
        manifolds.append(manifold)
        eigenvectors.append(vectors)

    raising = []
    for n, (lower, upper) in enumerate(zip(eigenvectors, eigenvectors[1:], strict=False)):
        operator = hamiltonian.raising(strengths, n, excitation)
        operator = operator if lower is None else dot(operator, lower)
        raising.append(operator if upper is None else dot(upper.T, operator))

    neglected = neglected + 1 - (dot(excitation, initial) ** 2).sum() / sites
    return Levels(tuple(manifolds), tuple(raising), directions, initial, neglected)


def transitions(levels: Levels) -> tuple[Float[Array, " line"], Float[Array, " line"]]:
    """Every transition's frequency, and its share of the strength reached from the start."""
    xp = namespace(levels)
    strengths = [
        (xp.abs(xp.einsum("ucl,cx->uxl", operator, levels.directions)) ** 2).sum(axis=1)
        for operator in levels.raising
    ]
    ground = (levels.initial**2).sum(axis=1)
    excited = strengths[0] @ ground
    # Absorption from the ground, emission back to it, and absorption from the excited states.
    shares = [strengths[0] * ground, strengths[0] * excited[:, None]]
    shares += [strength * excited for strength in strengths[1:2]]
    gaps = [
        upper.energies[:, None] - lower.energies
        for lower, upper in zip(levels.manifolds, levels.manifolds[1:], strict=False)
    ]
    frequencies = xp.concatenate([gap.ravel() for gap in [gaps[0], *gaps[:2]]])
    weights = xp.concatenate([(share / (share.sum() + 1e-30)).ravel() for share in shares])
    return frequencies, weights / len(shares)
