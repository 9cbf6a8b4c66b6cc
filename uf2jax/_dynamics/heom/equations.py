"""The hierarchical equations of motion (Tanimura and Kubo, J. Phys. Soc. Jpn. 58, 101, 1989).

Each bath couples to the system by the operator Q, which counts the excitation of its site. With
C(t) = Σ c_k exp(-z_k t) and C*(t) = Σ c̃_k exp(-z_k t), the auxiliary matrices obey

    dρ_n/dt = (L - Σ n_k z_k) ρ_n - Δ [Q, [Q, ρ_n]] - i Σ_k [Q, ρ_(n+k)]
              - i Σ_k n_k (c_k Q ρ_(n-k) - c̃_k ρ_(n-k) Q),

where L is the Liouvillian of the system alone. A matrix just beyond the hierarchy follows its
neighbour within it at once. In the basis of the sites Q is diagonal, so the links are sparse.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np
import scipy
from jaxtyping import Complex, Float, Int

from uf2jax._arrays import Array, Scalar, block_diagonal, constant, dot, namespace
from uf2jax._dynamics.cumulant.solvent import SolvatedLevels, solvated
from uf2jax._dynamics.heom.exponents import Exponents, exponents_of, owners_of
from uf2jax._dynamics.heom.hierarchy import Hierarchy, Links, lifetime, links_of
from uf2jax._dynamics.liouville.dissipator import Dissipator, dissipator_of
from uf2jax._dynamics.liouville.liouvillian import entries_of
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._hamiltonian.manifold import Block
from uf2jax._hamiltonian.operators import Operators
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.relaxation import Redfield
from uf2jax._model.spectral_densities import Bath, Overdamped
from uf2jax._numerics.discretization import Times
from uf2jax._pytrees import Module
from uf2jax._units import TWO_PI_C

State: TypeAlias = Complex[Array, "entry matrix *batch"]
Generator: TypeAlias = Callable[[State], State]
"""The right side of the equations, as a function of all auxiliary matrices."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SiteLevels(Levels):
    """The states of the sites, with all that acts among them."""

    hopping: Float[Array, "state state"]
    """The couplings among the states of all manifolds, in rad/fs."""
    dissipator: Dissipator
    baths: tuple[Bath, ...]
    occupations: Float[Array, "state bath"]
    """The diagonal of each bath's Q."""
    temperature: Scalar
    excitons: SolvatedLevels
    """The cumulant expansion's view, from which a plan estimates bands and decay times."""

    @property
    def sizes(self) -> list[int]:
        return [len(each.energies) for each in self.manifolds]

    @property
    def hamiltonian(self) -> Float[Array, "state state"]:
        xp = namespace(self.manifolds)
        return self.hopping + xp.diag(xp.concatenate([each.energies for each in self.manifolds]))

    def lines(self, steps: int, sigmas: float) -> Lines:
        return self.excitons.lines(steps, sigmas)

    def coherence(self, first: Times, last: Times) -> Times:
        return self.excitons.coherence(first, last)

    def terms(self, poles: int) -> Exponents:
        return exponents_of(self.baths, self.temperature, poles)


def site_levels(aggregate: Aggregate, basis: Basis, horizon: Scalar) -> SiteLevels:
    """The operators of an aggregate in the basis of its sites. Nothing needs a diagonalization."""
    xp, operators = namespace(aggregate), Operators(aggregate, basis.quanta)
    levels = levels_of(aggregate, basis, horizon, diagonalized=False)
    states = [basis.states(aggregate, n) for n in range(len(levels.manifolds))]
    configurations = electronic.all_configurations(aggregate, basis.top)
    wells = [
        electronic.wells(site)[configurations[:, s], -1]
        for s, site in enumerate(aggregate.sites)
        if site.bath
    ]
    return SiteLevels(
        **vars(levels),
        hopping=TWO_PI_C * block_diagonal([operators.hopping(each) for each in states]),
        dissipator=dissipator_of(aggregate, levels, basis),
        baths=tuple(site.bath for site in aggregate.sites if site.bath),
        occupations=xp.stack(wells, axis=1).repeat(len(states[0].vibration), axis=0),
        temperature=aggregate.temperature,
        excitons=solvated(
            _with_transfer(constant(aggregate)),
            basis,
            horizon,
        ),
    )


def _with_transfer(aggregate: Aggregate) -> Aggregate:
    """The aggregate with half of the Redfield rates of its solvents: a cautious guess at how much
    transfer shortens the excitons' coherences."""
    terms = [
        Redfield(eqx.tree_at(lambda x: x.reorganization, each, each.reorganization / 2), site=s)
        for s, site in enumerate(aggregate.sites)
        for each in site.bath
        if isinstance(each, Overdamped) and len(aggregate.sites) > 1
    ]
    return eqx.tree_at(
        lambda x: x.relaxation,
        aggregate,
        (*aggregate.relaxation, *terms),
        is_leaf=lambda x: x is aggregate.relaxation,
    )


class Equations(Module):
    """The hierarchy for some blocks of the density matrix, which the equations do not leave."""

    blocks: tuple[Block, ...] = eqx.field(static=True)
    poles: int = eqx.field(static=True)
    hierarchy: Hierarchy
    links: Links

    @classmethod
    def of(
        cls,
        system: Aggregate,
        levels: SiteLevels,
        blocks: Sequence[Block],
        poles: int,
        hierarchy: Hierarchy,
    ) -> "Equations":
        blocks = tuple(each for each in blocks if max(each) < len(levels.sizes))
        states = electronic.all_configurations(system, len(levels.sizes) - 1)
        excited = states[:, [bool(site.bath) for site in system.sites]] != electronic.GROUND
        excited = excited.repeat(levels.sizes[0], axis=0)[:, owners_of(levels.baths, poles)]
        kets, bras = entries_of(levels.sizes, blocks)
        return cls(blocks, poles, hierarchy, links_of(hierarchy, excited[kets] | excited[bras]))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of entries and of auxiliary matrices."""
        count = len(self.hierarchy.indices)
        return len(self.links.columns) // count, count

    def generator(
        self, levels: SiteLevels, *, transposed: bool = False, rates: bool = True
    ) -> Generator:
        """The equations for ρ, or `transposed` for an observable. `rates` keeps the rate terms."""
        xp, terms = namespace(levels, self), levels.terms(self.poles)
        kets, bras = entries_of(levels.sizes, self.blocks)
        h, same = levels.hamiltonian, [each[:, None] == each for each in (kets, bras)]
        system = -1j * (h[kets][:, kets] * same[1] - same[0] * h[bras][:, bras])
        system = system + levels.dissipator.matrix(kets, bras) if rates else system

        (indices, scales, missing), owners = self.hierarchy, owners_of(levels.baths, self.poles)
        ket, bra = levels.occupations[kets], levels.occupations[bras]
        up = (ket - bra)[:, owners]
        down = terms.even * up + 1j * terms.odd * (ket + bra)[:, owners]
        decaying = terms.sizes * (terms.rates.imag == 0)
        beyond = lifetime(
            *((indices @ x)[:, None] + x for x in (terms.rates.real, decaying + 1e-12))
        )
        diagonal = (up * down) @ (missing * beyond).T + indices @ terms.rates
        diagonal = diagonal + ((ket - bra) ** 2 @ terms.white)[:, None]
        table = -1j * xp.stack([up * scales, down / scales][:: -1 if transposed else 1])
        values = table.ravel()[self.links.factors] * self.links.roots
        system = system.T if transposed else system
        return _generator(system, -diagonal.ravel(), self.links.columns, values)


def _generator(
    system: Complex[Array, "entry entry"],
    diagonal: Complex[Array, " row"],
    columns: Int[Array, "row link"],
    values: Complex[Array, "row link"],
) -> Generator:
    linked: Any
    if namespace(values) is np:
        rows = np.arange(0, values.size + 1, values.shape[1])
        shape = (len(values),) * 2
        matrix = scipy.sparse.csr_array((values.ravel(), columns.ravel(), rows), shape)
        linked = (matrix + scipy.sparse.diags_array(diagonal)).dot
    else:
        linked = functools.partial(_gathered, diagonal, columns, values)
    product = np.matmul if namespace(values) is np else dot

    def generator(state: State) -> State:
        own = product(system, state.reshape(len(system), -1)).reshape(state.shape)
        return own + linked(state.reshape(len(values), -1)).reshape(state.shape)

    return generator


def _gathered(diagonal: Array, columns: Array, values: Array, state: Array) -> Array:
    links = (x[:, None] * state[n] for n, x in zip(columns.T, values.T, strict=True))
    return sum(links, diagonal[:, None] * state)
