"""An open system's Liouvillian, sector by sector.

In the secular approximation the populations form one set and each coherence its own, so nothing
of size N⁴ is built. Degenerate levels count as one there, which makes it independent of their
arbitrary eigenvectors.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from uf2jax._arrays import Array, Scalar, cached, namespace
from uf2jax._dynamics.liouville.dissipator import Channels, channels_of
from uf2jax._dynamics.liouville.eigenmodes import Block, Modes, Sector, modes_of
from uf2jax._hamiltonian.basis import Basis, Blocks, System
from uf2jax._hamiltonian.levels import Levels
from uf2jax._units import TWO_PI_C

_ALWAYS_COPIED = 64
"""Sets of up to so many entries are cheap to solve four times."""
_ALIKE = 0.01 * TWO_PI_C
"""Levels closer than this are degenerate for the secular approximation."""


class Partition(NamedTuple):
    """The entries of a sector, in the order of its flattened blocks."""

    blocks: tuple[Block, ...]
    kets: Int[np.ndarray, " entry"]
    """Among the states of all manifolds."""
    bras: Int[np.ndarray, " entry"]
    groups: tuple[Int[np.ndarray, "_set _entry"], ...]


class Rates(NamedTuple):
    """What a plan must know of the eigenmodes. Rates are in 1/fs."""

    slowest: Scalar
    """The decay of the optical coherence that lasts longest."""
    typical: Scalar
    fastest: Scalar
    """Of any mode."""
    growth: Scalar
    condition: Scalar


def opened(system: System, levels: Levels, basis: Basis, horizon: Scalar) -> Levels:
    """With the sectors, and the initial state as amplitudes of their modes."""
    assert basis.blocks is not None
    xp, channels = namespace(system), channels_of(system, levels, basis)
    sizes = tuple(len(each.energies) for each in levels.manifolds)
    sectors, parts = {}, partitions(sizes, basis.blocks)
    for k, (blocks, kets, bras, groups) in enumerate(parts):
        modes = tuple(
            modes_among(channels, kets[x], bras[x], horizon, basis.blocks.copies) for x in groups
        )
        order = np.concatenate([each.ravel() for each in groups])
        sectors[k] = Sector(modes, order, np.argsort(order), blocks)
        if k:
            order = _mirrored(sizes, blocks)[order]
            adjoints, mirror = tuple(x.adjoint() for x in modes), tuple(x[::-1] for x in blocks)
            sectors[-k] = Sector(adjoints, order, np.argsort(order), mirror)
    populations = xp.pad((levels.initial**2).sum(axis=1), (0, sum(sizes[1:])))
    _, kets, bras, _ = parts[0]
    origin = sectors[0].amplitudes((populations[kets] * (kets == bras))[:, None])
    change = channels.change(xp.diag(populations))[: sizes[0], : sizes[0]]
    change = change.diagonal() if system.secular else change
    unrest = xp.abs(change).max() / (xp.abs(channels.loss).max() + 1e-12)
    return levels._replace(sectors=sectors, origin=origin, unrest=unrest)


def modes_among(
    channels: Channels,
    kets: Int[np.ndarray, "set entry"],
    bras: Int[np.ndarray, "set entry"],
    horizon: Scalar,
    copies: bool,
) -> Modes:
    energies, copies = channels.levels.energies, copies or kets.shape[1] <= _ALWAYS_COPIED
    frequencies = energies[kets] - energies[bras]
    return modes_of(frequencies, channels.dissipator(kets, bras), horizon, copies=copies)


def rates_of(sectors: dict[int, Sector]) -> Rates:
    xp, own = namespace(sectors), [sector for k, sector in sectors.items() if k >= 0]
    optical, energies = -sectors[1].energies.imag, xp.concatenate([x.energies for x in own])
    rounding = 1e3 * xp.finfo(optical.dtype).eps * abs(energies).max()
    return Rates(
        xp.maximum(optical.min() - rounding, 0),
        optical.mean(),
        -energies.imag.min(),
        xp.maximum(energies.imag.max() - rounding, 0),
        xp.stack([modes.condition for sector in own for modes in sector.groups]).max(),
    )


def links_of(levels: Levels, within: float = _ALIKE) -> Bool[Array, " state"]:
    """Whether each eigenstate is degenerate with the one before, if a diagonalization found it."""
    xp, found = namespace(levels), []
    for n, manifold in enumerate(levels.manifolds):
        steps: Float[Array, " state"] = xp.diff(manifold.energies, prepend=-1e9)
        found.append((steps < within) & bool(levels.vectors and levels.vectors[n] is not None))
    return xp.concatenate(found)


@cached
def partitions(sizes: tuple[int, ...], blocks: Blocks) -> list[Partition]:
    """Of the sectors 0, 1, 2 and so on, as far as the signal's interactions reach."""
    states = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    result = []
    for k in range(len(sizes)):
        pairs = tuple((n + k, n) for n in range(len(sizes) - k) if 2 * n + k <= blocks.order)
        grids = [np.meshgrid(states[m], states[n], indexing="ij") for m, n in pairs]
        kets, bras = np.concatenate([np.reshape(each, (2, -1)) for each in grids], axis=1)
        labels = np.zeros(len(kets), int)
        if blocks.links is not None:
            level = np.cumsum(~np.array(blocks.links))
            labels = (level[kets] * (len(level) + 1) + level[bras]) * (level[kets] != level[bras])
        _, which, counts = np.unique(labels, return_inverse=True, return_counts=True)
        order = np.argsort(which, kind="stable")
        groups = (order[counts[which[order]] == n].reshape(-1, n) for n in np.unique(counts))
        result.append(Partition(pairs, kets, bras, tuple(groups)))
    return result


def _mirrored(sizes: tuple[int, ...], blocks: tuple[Block, ...]) -> Int[np.ndarray, " entry"]:
    """Where each entry is found once the blocks are transposed."""
    places, start = [], 0
    for m, n in blocks:
        places.append(start + np.arange(sizes[m] * sizes[n]).reshape(sizes[n], sizes[m]).T.ravel())
        start += sizes[m] * sizes[n]
    return np.concatenate(places)
