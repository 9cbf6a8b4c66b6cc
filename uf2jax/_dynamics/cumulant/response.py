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
"""

from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, dot, exp, namespace, row_of, summed
from uf2jax._dynamics.cumulant.pathways import Paths
from uf2jax._dynamics.cumulant.solvent import Solvent
from uf2jax._units import TWO_PI_C

_LARGEST = 2**21
"""The complex numbers in the exponents of the pathways that are taken at once."""


def response(
    solvent: Solvent,
    energies: Float[Array, " state"],
    paths: Paths,
    first: Float[Array, "#o #m #n"],
    second: Float[Array, "#o #m #n"],
    last: Float[Array, " time"],
) -> Complex[Array, "o m n order time"]:
    """R(t₁, t₂, t₃) for the intervals `first`, `second` and `last`. Linear R has only the last."""
    xp, correlation = namespace(solvent, first), solvent.correlation
    ints = correlation.integrals(first), correlation.waited(second), correlation.integrals(last)
    _, once, twice = zip(*ints, strict=True)
    kinetics = _kinetics(solvent, second)

    def factors(paths: Paths) -> tuple[Any, Array, Array]:
        """The coefficients of Φ for two intervals, and the exponents that need no pair with t₃."""
        kets, bras = solvent.couplings[paths.kets], solvent.couplings[paths.bras]
        delta, sigma = kets - bras, kets + bras
        rates = 1j * (energies[paths.kets] - energies[paths.bras])
        rates = rates + solvent.widths[paths.kets, paths.bras]
        if solvent.emission_shift is not None:
            shifted = paths.emitting[:, None] * (np.arange(kets.shape[1]) == 2)
            rates = rates - 1j * TWO_PI_C * solvent.emission_shift * shifted

        def pair(later: int, earlier: int) -> Complex[Array, "term path"]:
            even = (delta[:, later] * delta[:, earlier]) @ correlation.even
            return (even + 1j * (delta[:, later] * sigma[:, earlier]) @ correlation.odd).T

        def alone(n: int, times: Array) -> Complex[Array, "*time path"]:
            return dot(twice[n], pair(n, n)) + times[..., None] * rates[:, n]

        early = xp.zeros((1, 1, 1, len(kets)), complex)
        if kets.shape[1] == 3:
            early = alone(0, first) + alone(1, second) + dot(once[0] * once[1], pair(1, 0))
        return pair, early, alone(-1, last).T

    def separable(paths: Paths) -> Array:
        _, early, late = factors(paths)
        before = exp(-early) * kinetics[..., paths.kinetics]
        return dot(before[..., None, :] * paths.weights.T, exp(-late))

    def remembering(paths: Paths) -> Array:
        pair, early, late = factors(paths)
        felt = [pair(2, n)[..., None] * once[2].T[:, None] for n in (0, 1)]
        late = late + dot(once[1], felt[1])
        exponent = early[..., None] + late + dot(once[0] * ints[1][0], felt[0])
        weights = paths.weights.T * kinetics[..., None, paths.kinetics]
        return (exp(-exponent)[..., None, :, :] * weights[..., None]).sum(axis=-2)

    uncorrelated = np.asarray(paths.uncorrelated) | (paths.kets.shape[1] == 1)
    total: Any = separable(row_of(paths, np.flatnonzero(uncorrelated))) if uncorrelated.any() else 0
    if count := len(others := np.flatnonzero(~uncorrelated)):
        size = np.prod(np.broadcast_shapes(first.shape, second.shape)) * len(last)
        chunks = -(-count // max(_LARGEST // int(size), 1))
        places = np.arange(chunks * -(-count // chunks)).reshape(chunks, -1)
        rows = row_of(paths, others[places % count])
        weights = rows.weights * (places < count)[..., None]
        total = total + summed(remembering, rows._replace(weights=weights))
    return total


def _kinetics(solvent: Solvent, waits: Float[Array, "*wait"]) -> Inexact[Array, "*wait kind"]:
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
