"""The Hamiltonian and dipole operator of an aggregate, manifold by manifold.

A basis state is a set of excited sites and a number of quanta in each mode, counted in the
displaced well while the mode's site is excited. Uncoupled sites are then exactly diagonal,
and couplings and dipoles carry Franck-Condon overlaps.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._systems.aggregate import Aggregate, all_modes
from uf2jax._systems.vibrations import franck_condon, occupations


class States(NamedTuple):
    """Basis states of one manifold."""

    excitations: int
    configuration: Int[np.ndarray, " state"]
    """Which of the `configurations` each has."""
    vibration: Int[np.ndarray, " state"]
    """Which of the `occupations`."""


def states_of(
    aggregate: Aggregate,
    quanta: tuple[int, ...],
    excitations: int,
    chosen: Sequence[int] | np.ndarray | None = None,
) -> States:
    """All the states of a manifold, or the `chosen` ones."""
    vibrations = len(occupations(quanta))
    count = len(configurations(len(aggregate.sites), excitations)) * vibrations
    return States(
        excitations, *np.divmod(np.arange(count) if chosen is None else chosen, vibrations)
    )


@functools.lru_cache(maxsize=32)
def configurations(sites: int, excitations: int) -> Bool[np.ndarray, "configuration site"]:
    choices = itertools.combinations(range(sites), excitations)
    return np.array([[site in chosen for site in range(sites)] for chosen in choices])


def owners(aggregate: Aggregate) -> list[int]:
    """The site of each mode."""
    return [s for s, site in enumerate(aggregate.sites) for _ in site.modes]


def vibrational_energies(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, " vib"]:
    xp = namespace(aggregate)
    frequencies = xp.asarray([mode.frequency for mode in all_modes(aggregate)])
    return occupations(quanta).astype(float) @ frequencies


def dipole_shares(
    aggregate: Aggregate,
) -> tuple[Float[Array, "site direction"], Float[Array, "direction 3"]]:
    """The sites' dipoles as a product. One or two span fewer directions than x, y and z."""
    xp, sites = namespace(aggregate), len(aggregate.sites)
    dipoles = xp.stack([site.dipole for site in aggregate.sites])
    return (xp.eye(sites), dipoles) if sites < 3 else (dipoles, xp.eye(3))


def hops(
    aggregate: Aggregate, excitations: int
) -> tuple[Float[Array, "to from"], Int[np.ndarray, "to from"]]:
    """Between configurations: the coupling, and the site that gains the excitation."""
    excited = configurations(len(aggregate.sites), excitations)
    gained = excited[:, None] & ~excited[None, :]
    site, one_hop = gained.argmax(axis=-1), gained.sum(axis=-1) == 1
    couplings = (aggregate.couplings + aggregate.couplings.T) / 2
    return couplings[site, site.T] * one_hop, site


def creations(sites: int, excitations: int) -> Bool[np.ndarray, "upper lower site"]:
    """Whether exciting a site takes a configuration to one of the next manifold."""
    changed = configurations(sites, excitations + 1)[:, None] ^ configurations(sites, excitations)
    return changed & (changed.sum(axis=-1, keepdims=True) == 1)


class Operators:
    """Matrix elements between any basis states, in cm⁻¹ and in the units of the dipoles."""

    def __init__(self, aggregate: Aggregate, quanta: tuple[int, ...]) -> None:
        self._aggregate, self._quanta = aggregate, quanta
        self._overlaps, self._spectators = (
            _overlaps(aggregate, quanta),
            _spectators(aggregate, quanta),
        )
        sites = np.arange(len(aggregate.sites))
        self.excitation: Float[Array, "site vib vib"] = (
            self._overlaps * self._spectators[sites, sites]
        )
        """The overlap of whole vibrational states after and before each site is excited."""

    def diagonal(self, states: States, frame: Scalar) -> Float[Array, " state"]:
        """Less `frame` for each excitation."""
        sites = self._aggregate.sites
        origins = namespace(sites).stack([site.zero_zero - frame for site in sites])
        excited = configurations(len(sites), states.excitations)[states.configuration]
        vibrations = vibrational_energies(self._aggregate, self._quanta)
        return excited.astype(float) @ origins + vibrations[states.vibration]

    def hopping(self, rows: States, columns: States) -> Float[Array, "row column"]:
        """Σ J_st |s⟩⟨t|: the modes of site s move to the displaced well, those of t back."""
        couplings, gains = hops(self._aggregate, rows.excitations)
        transfer = self._overlaps[:, None] * self._overlaps.swapaxes(1, 2) * self._spectators
        which = gains * len(transfer) + gains.T
        blocks = transfer.reshape(-1, *transfer.shape[2:])
        return _assembled(couplings[..., None], blocks, which, rows, columns)[..., 0]

    def raising(self, upper: States, lower: States) -> Float[Array, "upper direction lower"]:
        """Σ μ_s |s⟩⟨g|, in the directions of `dipole_shares`."""
        creates = creations(len(self._aggregate.sites), lower.excitations)
        shares = creates.astype(float) @ dipole_shares(self._aggregate)[0]
        return _assembled(shares, self.excitation, creates.argmax(-1), upper, lower).swapaxes(1, 2)


def _assembled(
    factors: Float[Array, "to from direction"],
    blocks: Float[Array, "kind vib vib"],
    kinds: Int[np.ndarray, "to from"],
    rows: States,
    columns: States,
) -> Float[Array, "row column direction"]:
    """For each pair of configurations, a factor times one of the vibrational `blocks`."""
    strips = blocks[kinds[rows.configuration], rows.vibration[:, None]]
    elements = strips[:, columns.configuration, columns.vibration]
    return elements[..., None] * factors[rows.configuration][:, columns.configuration]


def _overlaps(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, "site vib vib"]:
    """The Franck-Condon overlap ⟨displaced|undisplaced⟩ of each site's own modes."""
    xp = namespace(aggregate)
    states = occupations(quanta)
    per_site = [xp.ones((len(states), len(states))) for _ in aggregate.sites]
    for mode, owner, top, levels in zip(
        all_modes(aggregate), owners(aggregate), quanta, states.T, strict=True
    ):
        pick = np.eye(top + 1)[levels]
        per_site[owner] = per_site[owner] * (pick @ franck_condon(mode.huang_rhys, top) @ pick.T)
    return xp.stack(per_site)


def _spectators(
    aggregate: Aggregate, quanta: tuple[int, ...]
) -> Bool[np.ndarray, "site site vib vib"]:
    """Whether two vibrational states agree in every mode outside sites s and t."""
    states, sites = occupations(quanta), len(aggregate.sites)
    differs = np.zeros((sites, len(states), len(states)), np.int16)
    for owner, levels in zip(owners(aggregate), states.T, strict=True):
        differs[owner] |= levels[:, None] != levels
    distinct = ~np.eye(sites, dtype=bool)[..., None, None]
    return differs[:, None] + distinct * differs == differs.sum(axis=0)
