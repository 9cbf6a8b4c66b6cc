"""Response functions by the cumulant expansion, as sums over paths of electronic states.

A Gaussian bath multiplies a path by exp(-Φ). With Δ the ket's coupling to it less the bra's, and
Σ their sum,

    Φ = ∫∫ Δ(t) [Re C(t - t') Δ(t') + i Im C(t - t') Σ(t')] dt' dt,    t' < t.

C is a sum of exponentials, so the term of each pair of intervals is a matrix product. A population
that relaxation moves has moved, as far as the bath knows, when the wait began.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int

from uf2jax._arrays import Array, dot, exp, namespace, row_of, summed
from uf2jax._dynamics.cumulant.solvent import Solvent
from uf2jax._experiments.interactions import History
from uf2jax._hamiltonian import electronic
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.chromophores import shared_strengths
from uf2jax._units import TWO_PI_C

_LARGEST = 2**21
"""The complex numbers in the exponents of the paths that are taken at once."""


class Scheme(NamedTuple):
    """Which paths there are, among the states of all manifolds."""

    ranks: Int[np.ndarray, " state"]
    allowed: Bool[np.ndarray, "upper lower"]
    aloof: Bool[np.ndarray, " state"]
    """Levels whose transition feels none of what the bath did before."""
    moving: bool
    """Whether populations do."""
    shared: int
    """How many of a lone site's transitions its dark states share. See `shared_strengths`."""

    @classmethod
    def of(cls, aggregate: Aggregate, top: int) -> "Scheme":
        states = electronic.all_configurations(aggregate, top)
        ranks = electronic.ranks(aggregate, states).sum(axis=1)
        allowed, aloof = ranks[:, None] == ranks + 1, np.zeros(len(ranks), bool)
        if len(aggregate.sites) == 1:  # nothing mixes its states
            own = [electronic.site_states(aggregate.sites[0])[n] for n in states[:, 0]]
            allowed = np.array([[each.below == n for n in states[:, 0]] for each in own])
            aloof = np.array([x.level is not None and x.level.displacement is None for x in own])
        strengths = shared_strengths(aggregate.sites[0])
        shared = 0 if strengths is None else len(strengths)
        return cls(ranks, allowed, aloof, bool(aggregate.relaxation), shared)


class Paths(NamedTuple):
    kets: Int[Array, "path interval"]
    bras: Int[Array, "path interval"]
    dipoles: Int[Array, "path interaction 2"]
    """The upper and the lower state of each, and of the emission."""
    weights: Inexact[Array, " path *order"]
    """At first just their signs. Later, in the sum for each order of the fields."""
    kinetics: Int[Array, " path"]
    """Which of the `_kinetics` it has."""
    aloof: Bool[Array, " path"]
    emitting: Bool[Array, " path"]
    """Whether it ends with the emission from the first excited state's population."""


def paths_of(scheme: Scheme, diagrams: Sequence[History]) -> Paths | None:
    found = [path for each in diagrams for path in _paths(scheme, each, [(0, 0)], [], 0)]
    return Paths(*map(np.array, zip(*found, strict=True))) if found else None


def _paths(
    scheme: Scheme, diagram: History, states: list[tuple[int, int]], dipoles: list, kinetics: int
) -> Iterator[tuple]:
    ket, bra = states[-1]
    if len(dipoles) == len(diagram):
        if scheme.allowed[ket, bra]:
            sign = (-1) ** sum(each.on_bra for each in diagram)
            aloof = scheme.aloof[ket] and states[-2][0] == states[-2][1]
            kinetics = _shared(scheme, states, kinetics)
            flags = aloof, states[-2:] == [(1, 1), (1, 0)]
            yield *zip(*states[1:], strict=True), [*dipoles, (ket, bra)], sign, kinetics, *flags
        return
    _, step, on_bra = diagram[len(dipoles)]
    old, rising, low = bra if on_bra else ket, (step > 0) != on_bra, int((scheme.ranks < 2).sum())
    for new in np.flatnonzero(scheme.allowed[:, old] if rising else scheme.allowed[old]).tolist():
        after = (ket, new) if on_bra else (new, bra)
        fates = [(after, kinetics)]
        if scheme.moving and after == (0, 0):  # the bleach, which what returns fills
            fates = [(after, 1 + old)]
        elif scheme.moving and after[0] == after[1]:
            fates = [((n, n), 1 + n * low + new) for n in range(1, low)]
        for state, fate in fates:
            more = [*dipoles, (new, old) if rising else (old, new)]
            yield from _paths(scheme, diagram, [*states, state], more, fate)


def _shared(scheme: Scheme, states: list[tuple[int, int]], kinetics: int) -> int:
    """The kinetics of a path whose transition the dark states have too.

    They lie in the excited state's wells, so only the weight of the path tells them apart.
    """
    low, top = int((scheme.ranks < 2).sum()), max(map(max, states))
    first, transition = 1 + low**2, 1 if top < low else 2 + top - low
    if not scheme.shared:
        return kinetics
    if kinetics == 0:  # no population forms, so the level is reached from the excited state
        return first + scheme.shared + transition if top >= low else kinetics
    return {2: first, 2 + low: first + transition}.get(kinetics, kinetics)


def every_diagram(interactions: History) -> list[History]:
    """With these interactions in this order."""
    return [
        tuple(each._replace(on_bra=side) for each, side in zip(interactions, sides, strict=True))
        for sides in itertools.product((False, True), repeat=len(interactions))
    ]


def response(
    solvent: Solvent,
    energies: Float[Array, " state"],
    paths: Paths,
    first: Float[Array, "#o #m #n"],
    second: Float[Array, "#o #m #n"],
    last: Float[Array, " time"],
) -> Complex[Array, "o m n order time"]:
    """The weighted sums of the `paths`, for three intervals. A linear path has only the `last`."""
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

    aloof = np.asarray(paths.aloof) | (paths.kets.shape[1] == 1)
    total: Any = separable(row_of(paths, np.flatnonzero(aloof))) if aloof.any() else 0
    if count := len(others := np.flatnonzero(~aloof)):
        size = np.prod(np.broadcast_shapes(first.shape, second.shape)) * len(last)
        chunks = -(-count // max(_LARGEST // int(size), 1))
        places = np.arange(chunks * -(-count // chunks)).reshape(chunks, -1)
        rows = row_of(paths, others[places % count])
        weights = rows.weights * (places < count)[..., None]
        total = total + summed(remembering, rows._replace(weights=weights))
    return total


def _kinetics(solvent: Solvent, waits: Float[Array, "*wait"]) -> Inexact[Array, "*wait kind"]:
    """1; the hole that each state leaves in the ground state; and the share of it in the others.

    Then come the strengths of shared transitions: in all states together, and in the excited one.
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
