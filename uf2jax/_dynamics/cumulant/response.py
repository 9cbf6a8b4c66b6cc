"""The response function in the second-order cumulant expansion.

On a Liouville pathway, ket and bra are in given electronic states during t₁, t₂ and t₃. A Gaussian
bath multiplies the pathway's free evolution by exp(-Φ). With Δ(t) the ket's coupling to the bath
less the bra's, and Σ(t) their sum,

    R(t₁, t₂, t₃) = Σ_pathways μμμμ exp(-i Σ_n ω_n t_n - Φ),
    Φ = ∫∫ Δ(t) [Re C(t - t') Δ(t') + i Im C(t - t') Σ(t')] dt' dt,    t' < t.

For linear absorption Φ is the lineshape function g(t). At third order it is the usual sum of six
values of g (Mukamel, Principles of Nonlinear Optical Spectroscopy, chapter 8; for excitons,
Abramavicius et al., Chem. Rev. 109, 2350, 2009). It is exact if the bath does not mix the states.

C is a sum of exponentials, so the term of each pair of intervals is a matrix product. Population
transfer is taken as instantaneous for the bath: the lineshape during t₂ is that of the final state.
This fails when the bath is slower than the transfer.

`response` sums this as it stands. For many pathways, `factored` and `low_rank` give the same at far
less cost.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from uf2jax._arrays import Array, cis, dot, exp, namespace, row_of, summed
from uf2jax._dynamics.cumulant.pathways import Paths
from uf2jax._dynamics.cumulant.solvent import SolvatedLevels, Solvent
from uf2jax._hamiltonian.correlation import Correlation
from uf2jax._units import TWO_PI_C

_LARGEST = 2**21
"""The complex numbers in the exponents of the pathways that are taken at once."""


class Evolution(NamedTuple):
    """What some pathways have in one of the three intervals."""

    delta: Float[Array, "*path bath"]
    """Δ, the ket's coupling to each bath less the bra's."""
    sigma: Float[Array, "*path bath"]
    """Σ, the sum of the two couplings."""
    rates: Complex[Array, "*path"]
    """iω, plus the rate at which relaxation ends the coherence."""
    spreads: Complex[Array, "*path bath"]
    """The ket's ξ plus the bra's, and i times their difference. See `degeneracy`."""

    @classmethod
    def of(
        cls, levels: SolvatedLevels, kets: Int[Array, "*path"], bras: Int[Array, "*path"]
    ) -> "Evolution":
        solvent = levels.solvent
        energies = namespace(solvent).concatenate([each.energies for each in levels.manifolds])
        ket, bra = solvent.couplings[kets], solvent.couplings[bras]
        rates = 1j * (energies[kets] - energies[bras]) + solvent.rates.widths[kets, bras]
        together, _, spreads = solvent.sharing
        own = (1 + 1j) * spreads[kets] + (1 - 1j) * spreads[bras]
        return cls(ket - bra, ket + bra, rates, own * (1 - together[kets, bras])[..., None])

    def felt(self, correlation: Correlation, earlier: "Evolution") -> Complex[Array, "term path"]:
        """The amplitude in Φ of each exponential of C, between this interval and an earlier one."""
        even = (self.delta * earlier.delta) @ correlation.even
        return (even + 1j * (self.delta * earlier.sigma) @ correlation.odd).T

    def exponent(
        self,
        correlation: Correlation,
        times: Float[Array, "*time"],
        twice: Complex[Array, "*time term"],
    ) -> Complex[Array, "*time path"]:
        """iωt + g(t), all that this interval has alone. `twice` are the integrals of C's terms."""
        even = (self.delta**2 + self.spreads.real) @ correlation.even
        odd = (self.delta * self.sigma + self.spreads.imag) @ correlation.odd
        return dot(twice, (even + 1j * odd).T) + times[..., None] * self.rates


class Intervals(NamedTuple):
    """For each term exp(-zt) of C and each interval: itself, and its first and second integrals."""

    correlation: Correlation
    times: tuple[Float[Array, "..."], ...]
    decay: tuple[Complex[Array, "... term"], ...]
    once: tuple[Complex[Array, "... term"], ...]
    twice: tuple[Complex[Array, "... term"], ...]

    @classmethod
    def at(cls, correlation: Correlation, first: Array, second: Array, last: Array) -> "Intervals":
        each = correlation.integrals(first), correlation.waited(second), correlation.integrals(last)
        return cls(correlation, (first, second, last), *zip(*each, strict=True))

    def own(self, evolution: Evolution, n: int) -> Complex[Array, "... path"]:
        """The exponent that the interval n has alone."""
        return evolution.exponent(self.correlation, self.times[n], self.twice[n])

    def early(self, first: Evolution, second: Evolution) -> Complex[Array, "o m n path"]:
        """The exponent of the first two intervals."""
        joined = dot(self.once[0] * self.once[1], second.felt(self.correlation, first))
        return self.own(first, 0) + self.own(second, 1) + joined

    def late(self, second: Evolution, final: Evolution) -> Complex[Array, "o m #n path time"]:
        """The exponent of the last interval, with the term that joins it to the wait."""
        return self.own(final, 2).T + dot(self.once[1], self._felt(final, second))

    def whole(
        self, first: Evolution, second: Evolution, final: Evolution
    ) -> Complex[Array, "o m n path time"]:
        """The exponent of all three, with the term that joins t₃ to t₁ across the wait."""
        across = dot(self.once[0] * self.decay[1], self._felt(final, first))
        return across + self.early(first, second)[..., None] + self.late(second, final)

    def _felt(self, final: Evolution, earlier: Evolution) -> Complex[Array, "term path time"]:
        return final.felt(self.correlation, earlier)[..., None] * self.once[2].T[:, None]


def response(
    levels: SolvatedLevels,
    paths: Paths,
    last: Float[Array, " time"],
    together: int,
    first: Float[Array, "#o #m #n"],
    second: Float[Array, "#o #m #n"],
) -> Complex[Array, "o m n order time"]:
    """R(t₁, t₂, t₃) for the intervals `first`, `second` and `last`.

    The first two broadcast to the axes o, m and n of a `QuadratureBlock`. Memory is left for so
    many calls `together`.
    """
    solvent = levels.solvent
    intervals = Intervals.at(solvent.correlation, first, second, last)
    kinetics = kinetics_of(solvent, second)

    def evolutions(paths: Paths) -> list[Evolution]:
        *earlier, final = map(functools.partial(Evolution.of, levels), paths.kets.T, paths.bras.T)
        if solvent.emission_shift is not None:
            shift = 1j * TWO_PI_C * solvent.emission_shift * paths.emitting
            final = final._replace(rates=final.rates - shift)
        return [*earlier, final]

    def separable(paths: Paths) -> Array:
        """The sum of pathways whose last interval feels nothing of the earlier ones."""
        *earlier, final = evolutions(paths)
        before = exp(-intervals.early(*earlier)) * kinetics[..., paths.kinetics]
        return dot(before[..., None, :] * paths.weights.T, exp(-intervals.own(final, 2).T))

    def remembering(groups: Paths) -> Array:
        """The sum of the others. Those of a group differ from its first by a phase in t₂ and t₃."""
        leaders, shape = row_of(groups, np.s_[:, 0]), groups.kinetics.shape
        shares = kinetics[..., groups.kinetics, None]
        if shape[1] > 1:
            flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), groups)
            phases = intervals.late(*evolutions(flat)[1:]).imag
            phases = phases.reshape(*second.shape, *shape, -1)
            shares = shares * cis(phases[..., :1, :] - phases)
        weights = groups.weights.transpose(2, 0, 1)[..., None] * shares[..., None, :, :, :]
        values = exp(-intervals.whole(*evolutions(leaders)))
        return (values[..., None, :, :] * weights.sum(axis=-2)).sum(axis=-2)

    uncorrelated = np.asarray(paths.uncorrelated)
    total: Any = separable(row_of(paths, np.flatnonzero(uncorrelated))) if uncorrelated.any() else 0
    if len(others := np.flatnonzero(~uncorrelated)):
        members = _groups(paths, others) if second.shape[2] == 1 else others[:, None]
        size = together * np.prod(np.broadcast_shapes(first.shape, second.shape)) * len(last)
        chunks = -(-len(members) // max(_LARGEST // int(size), 1))
        members = np.pad(members, [(0, -len(members) % chunks), (0, 0)], constant_values=-1)
        members = members.reshape(chunks, -1, members.shape[1])
        rows = row_of(paths, members)
        weights = rows.weights * (members >= 0)[..., None]
        total = total + summed(remembering, rows._replace(weights=weights))
    return total


def _groups(paths: Paths, chosen: Int[np.ndarray, " path"]) -> Int[np.ndarray, "group member"]:
    """Pathways with the same coherences in t₁ and t₃ and a population between, padded with -1.

    A population does not dephase, so they share the size of exp(-Φ), and its dependence on t₁.
    """
    groups: dict[tuple, list[int]] = {}
    for n in chosen:
        kets, bras = paths.kets[n].tolist(), paths.bras[n].tolist()
        groups.setdefault((*kets[::2], *bras[::2], kets[1] == bras[1] or (n,)), []).append(n)
    return np.array(list(itertools.zip_longest(*groups.values(), fillvalue=-1))).T


def linear_response(
    levels: SolvatedLevels,
    strengths: Inexact[Array, "excited ground"],
    times: Float[Array, " time"],
    *,
    relaxed: bool = False,
) -> Complex[Array, " time"]:
    """Σ strength × exp(-iωt - g(t)), over the transitions from the ground manifold.

    From an excited state in which the bath has `relaxed`, it is exp(-i(ω - 2λ)t - g*(t)).
    """
    solvent, (kets, bras) = levels.solvent, np.indices(strengths.shape).reshape(2, -1)
    each = Evolution.of(levels, kets + strengths.shape[1], bras)
    if relaxed:
        shift = 2 * reorganization_of(levels)[kets + strengths.shape[1]]
        shift = shift if solvent.emission_shift is None else shift + solvent.emission_shift
        rates = each.rates - 1j * TWO_PI_C * shift
        each = Evolution(each.delta, -each.sigma, rates, each.spreads.conj())
    exponent = each.exponent(solvent.correlation, times, solvent.correlation.integrals(times)[2])
    return dot(exp(-exponent), strengths.ravel())


def reorganization_of(levels: SolvatedLevels) -> Float[Array, " state"]:
    """λ, by which the baths lower each state's energy as they relax, in cm⁻¹."""
    _, couplings, spreads = levels.solvent.sharing
    return (couplings**2 + spreads) @ levels.solvent.shapes[0]


def population_shares(
    solvent: Solvent, waits: Float[Array, " wait"]
) -> Float[Array, "to from wait"]:
    """The share of each ground or singly excited state's population that each has after a wait."""
    sector = solvent.populations
    assert sector is not None
    start = sector.amplitudes(np.eye(sector.entry_count))[..., None]
    return sector.entries(sector.evolved(start, waits)).real


def kinetics_of(solvent: Solvent, waits: Float[Array, "*wait"]) -> Inexact[Array, "*wait kind"]:
    """The factors that population transfer puts on the pathways, after these waits.

    They are 1, then the hole that each state leaves in the ground state, and then the share of it
    that each other state has. Last come the strengths of a lone site's shared transitions: in all
    its states together, and in the excited one.
    """
    xp = namespace(solvent, waits)
    if solvent.populations is None:
        return xp.ones((*waits.shape, 1))
    shares = population_shares(solvent, waits.ravel())
    table = [xp.ones((1, waits.size)), 1 - shares[0], shares[1:].reshape(-1, waits.size)]
    if (strengths := solvent.strengths) is not None:
        table += [strengths @ shares[1:, 1], strengths[:, :1] * table[0]]
    return xp.concatenate(table).T.reshape(*waits.shape, -1)
