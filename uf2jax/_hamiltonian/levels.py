"""The eigensystem of any system: manifolds of eigenstates, dipoles and initial states."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, Scalar, constant, dot, namespace
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.basis import Basis, thermal_state
from uf2jax._hamiltonian.manifold import Manifold, diagonalize, joined, lifted
from uf2jax._hamiltonian.operators import Operators
from uf2jax._hamiltonian.transitions import Lines, lines_of
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.eigensystem import Eigensystem
from uf2jax._model.model import System
from uf2jax._units import TWO_PI_C

HAMILTONIAN = "Hamiltonian"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Levels:
    """The eigensystem of a Hamiltonian, with its dipole operator and its initial state.

    The part of the dipole that raises is μ⁺ = Σ_d directions[d] raising[:, d, :]. A theory that
    needs more, such as a Liouvillian or a bath, adds it in a subclass.
    """

    manifolds: tuple[Any, ...]
    """A `Manifold` for each number of excitations."""
    raising: tuple[Inexact[Array, "_upper direction _lower"], ...]
    directions: Float[Array, "direction 3"]
    initial: Float[Array, "ground thermal"]
    """The thermal mixture as wavefunctions, each scaled by the root of its population."""
    neglected: Scalar
    """The fraction of the population and of its absorption that the basis leaves out."""
    frame: Scalar
    """What is taken off the energies for each excitation, in cm⁻¹."""
    vectors: tuple[Float[Array, "_basis _state"] | None, ...] = ()
    """An aggregate's eigenstates in its basis. None where they are the basis."""
    products: Float[Array, " state"] | None = None
    """How much each singly excited state is a dark state at rest, if there are any."""

    @property
    def initial_state(self) -> Inexact[Array, "state thermal"]:
        """What the first pulse acts on."""
        return self.initial

    @property
    def eigenbases(self) -> tuple[Any, ...]:
        """The results of every diagonalization, for `differentiable_once`."""
        return self.manifolds

    @property
    def eigenvalues(self) -> dict[str, list[Inexact[Array, "*set state"]]]:
        """What each named diagonalization has found, from which a plan learns of degeneracies."""
        pairs = zip(self.manifolds, self.vectors, strict=False)
        return {HAMILTONIAN: [each.energies for each, vectors in pairs if vectors is not None]}

    def lines(self, steps: int, sigmas: float) -> Lines:
        """The optical lines within a number of `steps` of the initial state.

        If the levels have bands, these are their edges, `sigmas` standard deviations out.
        """
        return lines_of(self, steps)

    def coherence(
        self, first: Float[Array, " time"], last: Float[Array, " time"]
    ) -> Float[Array, " time"] | float:
        """The most that relaxation leaves of a signal with these first and last coherence times."""
        return 1

    def rotated(self, frame: Scalar) -> Self:
        """The same levels in a frame that rotates at `frame` cm⁻¹."""
        shift = TWO_PI_C * (self.frame - frame)
        manifolds = (
            x._replace(energies=x.energies + n * shift) for n, x in enumerate(self.manifolds)
        )
        return dataclasses.replace(self, manifolds=tuple(manifolds), frame=frame)


def levels_of(
    system: System, basis: Basis, horizon: Scalar, *, diagonalized: bool = True
) -> Levels:
    """Diagonalize `system`. Levels that cannot beat within `horizon` fs count as degenerate.

    Unless it is `diagonalized`, an aggregate is left in the basis of its sites, without couplings.
    """
    if isinstance(system, Eigensystem):
        return _given_levels(system, basis)
    return _aggregate_levels(system, basis, horizon, diagonalized)


def merged(levels: Levels) -> Levels:
    """All manifolds as one, in the laboratory frame, with the whole of μ acting within it."""
    if len(levels.manifolds) == 1:
        return levels
    xp = namespace(levels)
    parts = levels.rotated(xp.zeros(())).manifolds
    sizes = [len(part.energies) for part in parts]
    raising = whole_raising(levels.raising).swapaxes(1, 2)
    return dataclasses.replace(
        levels,
        manifolds=(joined(parts),),
        raising=(raising + raising.conj().swapaxes(0, 2),),
        initial=xp.pad(levels.initial, [(0, sum(sizes[1:])), (0, 0)]),
        frame=xp.zeros(()),
    )


def whole_raising(blocks: Sequence[Array]) -> Inexact[Array, "upper lower direction"]:
    """μ⁺ among the states of all manifolds, from its `blocks` between each and the next."""
    xp, ends = namespace(blocks), np.cumsum([0, blocks[0].shape[2], *map(len, blocks)])
    margins = [(start, ends[-1] - stop) for start, stop in itertools.pairwise(ends)]
    first, *others = (
        xp.pad(each.swapaxes(1, 2), [margins[n + 1], margins[n], (0, 0)])
        for n, each in enumerate(blocks)
    )
    return sum(others, first)


def without_splitting(levels: Levels, horizon: Scalar, coupled: Any = True) -> Levels:
    """The levels with the derivatives among degenerate ones moved into their eigenvectors.

    If the sites are not `coupled`, they stay the eigenvectors, whatever the derivative.
    """
    if all(each.splitting is None for each in levels.manifolds):
        return levels
    manifolds, turns = zip(*(lifted(each, horizon) for each in levels.manifolds), strict=True)
    turns = tuple(coupled * x + (1 - coupled) * np.eye(len(x)) for x in turns)
    raising = in_eigenbasis(list(zip(manifolds, turns, strict=True)), list(levels.raising))[1]
    vectors = tuple(x if x is None else x @ y for x, y in zip(levels.vectors, turns, strict=True))
    return dataclasses.replace(levels, manifolds=manifolds, raising=raising, vectors=vectors)


def in_eigenbasis(
    solutions: list[tuple[Manifold, Float[Array, "_basis _state"] | None]],
    raising: list[Float[Array, "_upper direction _lower"]],
) -> tuple[tuple[Manifold, ...], tuple[Float[Array, "_upper direction _lower"], ...]]:
    """The manifolds, and the dipole operators between their eigenstates."""
    manifolds, vectors = zip(*solutions, strict=True)
    turned = []
    for operator, (lower, upper) in zip(raising, itertools.pairwise(vectors), strict=True):
        operator = operator if lower is None else dot(operator, lower)
        turned.append(operator if upper is None else dot(upper.T, operator))
    return manifolds, tuple(turned)


def _given_levels(system: Eigensystem, basis: Basis) -> Levels:
    xp, energies = namespace(system), system.energies[: basis.top + 1]
    origin = energies[0][basis.initial[0]]
    frame = constant(energies[1].mean() - origin) if len(energies) > 1 else xp.zeros(())
    manifolds = (
        Manifold(TWO_PI_C * (each - origin - n * frame)) for n, each in enumerate(energies)
    )
    raising = tuple(dipoles.swapaxes(1, 2) for dipoles in system.dipoles[: basis.top])
    return Levels(tuple(manifolds), raising, np.eye(3), *thermal_state(system, basis), frame)


def _aggregate_levels(
    aggregate: Aggregate, basis: Basis, horizon: Scalar, diagonalized: bool
) -> Levels:
    xp, sites = namespace(aggregate), len(aggregate.sites)
    most = electronic.most_excitations(aggregate)
    operators = Operators(aggregate, basis.quanta)
    frame = constant(xp.stack([site.energy for site in aggregate.sites])).mean()
    states = [basis.states(aggregate, n) for n in range(min(basis.top, most) + 1)]

    solutions: list[tuple[Manifold, Array | None]] = []
    for n, energies in enumerate(operators.diagonals(states, frame)):
        if diagonalized and electronic.hops(aggregate, n)[0].any():
            matrix = operators.hopping(states[n]) + energies * np.eye(len(energies))
            is_degenerate = HAMILTONIAN in basis.degenerate
            solutions.append(diagonalize(TWO_PI_C * matrix, horizon, degenerate=is_degenerate))
        else:
            solutions.append((Manifold(TWO_PI_C * energies), None))

    raising = [operators.raising(upper, lower) for lower, upper in itertools.pairwise(states)]
    initial, neglected = thermal_state(aggregate, basis)
    if basis.quanta:
        bright = states[1].sites.max(axis=1) == electronic.EXCITED
        absorbed = dot(operators.overlaps(states[1], states[0]), initial)
        neglected = neglected + 1 - (bright[:, None] * absorbed**2).sum() / sites
    products, excitons = None, solutions[1][1]
    if any(site.dark for site in aggregate.sites):
        dark = electronic.configurations(aggregate, 1).max(axis=1) > electronic.EXCITED
        products = 1.0 * dark[states[1].configuration] * (states[1].vibration == 0)
        products = products if excitons is None else products @ excitons**2
    return Levels(
        *in_eigenbasis(solutions, raising),
        electronic.dipole_shares(aggregate)[1],
        initial,
        neglected,
        frame,
        tuple(vectors for _, vectors in solutions),
        products,
    )
