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

`response` sums this as it stands. `factored` gives the same for many pathways, at far less cost.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from uf2jax._arrays import Array, dot, exp, namespace, row_of, summed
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

    @classmethod
    def of(
        cls, levels: SolvatedLevels, kets: Int[Array, "*path"], bras: Int[Array, "*path"]
    ) -> "Evolution":
        solvent = levels.solvent
        energies = namespace(solvent).concatenate([each.energies for each in levels.manifolds])
        ket, bra = solvent.couplings[kets], solvent.couplings[bras]
        rates = 1j * (energies[kets] - energies[bras]) + solvent.widths[kets, bras]
        return cls(ket - bra, ket + bra, rates)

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
        return dot(twice, self.felt(correlation, self)) + times[..., None] * self.rates


def response(
    levels: SolvatedLevels,
    paths: Paths,
    last: Float[Array, " time"],
    together: int,
    first: Float[Array, "#o #m #n"],
    second: Float[Array, "#o #m #n"],
) -> Complex[Array, "o m n order time"]:
    """R(t₁, t₂, t₃) for the intervals `first`, `second` and `last`. Linear R has only the last.

    The first two broadcast to the axes o, m and n of a `QuadratureBlock`. Memory is left for so
    many calls `together`.
    """
    xp, solvent, correlation = namespace(levels, first), levels.solvent, levels.solvent.correlation
    # For each term exp(-zt) of C and each interval: itself, and its first and second integrals.
    ints = correlation.integrals(first), correlation.waited(second), correlation.integrals(last)
    decay, once, twice = zip(*ints, strict=True)
    kinetics = kinetics_of(solvent, second)

    def factors(paths: Paths) -> tuple[list[Evolution], Array, Array]:
        """The intervals, the exponent of the first two, and that of the last one alone."""
        *earlier, final = map(functools.partial(Evolution.of, levels), paths.kets.T, paths.bras.T)
        early: Any = xp.zeros((1, 1, 1, len(paths.kets)), complex)
        if solvent.emission_shift is not None:
            shift = 1j * TWO_PI_C * solvent.emission_shift * paths.emitting
            final = final._replace(rates=final.rates - shift)
        if earlier:
            early = earlier[0].exponent(correlation, first, twice[0])
            early = early + earlier[1].exponent(correlation, second, twice[1])
            early = early + dot(once[0] * once[1], earlier[1].felt(correlation, earlier[0]))
        return [*earlier, final], early, final.exponent(correlation, last, twice[2]).T

    def separable(paths: Paths) -> Array:
        """The sum of pathways whose last interval feels nothing of the earlier ones."""
        _, early, late = factors(paths)
        before = exp(-early) * kinetics[..., paths.kinetics]
        return dot(before[..., None, :] * paths.weights.T, exp(-late))

    def remembering(paths: Paths) -> Array:
        """The sum of the others, whose Φ also joins t₃ to t₂, and across t₂ to t₁."""
        (*earlier, final), early, late = factors(paths)
        felt = [final.felt(correlation, x)[..., None] * once[2].T[:, None] for x in earlier]
        late = late + dot(once[1], felt[1])
        exponent = early[..., None] + late + dot(once[0] * decay[1], felt[0])
        weights = paths.weights.T * kinetics[..., None, paths.kinetics]
        return (exp(-exponent)[..., None, :, :] * weights[..., None]).sum(axis=-2)

    uncorrelated = np.asarray(paths.uncorrelated) | (paths.kets.shape[1] == 1)
    total: Any = separable(row_of(paths, np.flatnonzero(uncorrelated))) if uncorrelated.any() else 0
    if count := len(others := np.flatnonzero(~uncorrelated)):
        size = together * np.prod(np.broadcast_shapes(first.shape, second.shape)) * len(last)
        chunks = -(-count // max(_LARGEST // int(size), 1))
        places = np.arange(chunks * -(-count // chunks)).reshape(chunks, -1)
        rows = row_of(paths, others[places % count])
        weights = rows.weights * (places < count)[..., None]
        total = total + summed(remembering, rows._replace(weights=weights))
    return total


def kinetics_of(solvent: Solvent, waits: Float[Array, "*wait"]) -> Inexact[Array, "*wait kind"]:
    """The factors that population transfer puts on the pathways, after these waits.

    They are 1, then the hole that each state leaves in the ground state, and then the share of it
    that each other state has. Last come the strengths of a lone site's shared transitions: in all
    its states together, and in the excited one.
    """
    xp, sector = namespace(solvent, waits), solvent.populations
    if sector is None:
        return xp.ones((*waits.shape, 1))
    start = sector.amplitudes(np.eye(len(sector.order)))[..., None]
    shares = sector.entries(sector.evolved(start, waits.ravel())).real
    table = [xp.ones((1, waits.size)), 1 - shares[0], shares[1:].reshape(-1, waits.size)]
    if (strengths := solvent.strengths) is not None:
        table += [strengths @ shares[1:, 1], strengths[:, :1] * table[0]]
    return xp.concatenate(table).T.reshape(*waits.shape, -1)
