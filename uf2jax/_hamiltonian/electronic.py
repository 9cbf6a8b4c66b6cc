"""The electronic states of an aggregate: those of each site, and their configurations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from uf2jax._arrays import Array, Scalar, cached, namespace, picked
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.chromophores import Level, Site

GROUND, EXCITED = 0, 1
_DARK_OFFSET = 777.7
"""How far apart dark states are put, in cm⁻¹. Their energies have no effect on a signal."""

Configurations: TypeAlias = Int[np.ndarray, "configuration site"]
"""Electronic states of the whole aggregate, each given by the state of every site."""
Ranks: TypeAlias = tuple[tuple[int, ...], ...]
"""How many excitations each state of each site counts as."""


class SiteState(NamedTuple):
    """One electronic state of one site."""

    rank: int
    """How many excitations it counts as."""
    below: int | None = None
    """The state from which light reaches it."""
    level: Level | None = None
    name: str | None = None


_TWO_LEVELS = SiteState(0), SiteState(1, GROUND)


class Transition(NamedTuple):
    """An optical transition between two states of one site."""

    site: int
    lower: int
    upper: int
    level: Level | None
    """The level that is reached, or None for the transition from the ground state."""


def site_states(site: Site) -> list[SiteState]:
    """The ground and the excited state, the upper levels, and each dark state with its bands."""
    states = [*_TWO_LEVELS, *(SiteState(2, EXCITED, x) for x in site.upper)]
    for dark in site.dark:
        own = len(states)
        states += [SiteState(1, name=dark.name), *(SiteState(2, own, x) for x in dark.bands)]
    return states


def transitions(aggregate: Aggregate) -> list[Transition]:
    """The transitions of all sites. Those from the ground state come first."""
    found = (
        Transition(s, state.below, index, state.level)
        for s, site in enumerate(aggregate.sites)
        for index, state in enumerate(site_states(site))
        if state.below is not None
    )
    return sorted(found, key=lambda each: each.lower != GROUND)


def state_named(aggregate: Aggregate, name: int | str) -> tuple[int, int]:
    """The site and its state, for the index of an excited site or the name of a dark state."""
    if isinstance(name, int):
        return name, EXCITED
    return next(
        (s, index)
        for s, site in enumerate(aggregate.sites)
        for index, state in enumerate(site_states(site))
        if state.name == name
    )


def most_excitations(aggregate: Aggregate) -> int:
    """The number of excitations when every site is in its highest state."""
    return sum(map(max, _ranks(aggregate)))


def configurations(aggregate: Aggregate, excitations: int) -> Configurations:
    """The configurations that have so many excitations."""
    return _configurations(_ranks(aggregate), excitations)


def all_configurations(aggregate: Aggregate, top: int) -> Configurations:
    """The configurations with up to `top` excitations, manifold by manifold."""
    count = min(top, most_excitations(aggregate)) + 1
    return np.concatenate([configurations(aggregate, n) for n in range(count)])


def ranks(aggregate: Aggregate, states: Configurations) -> Int[np.ndarray, "configuration site"]:
    """How many excitations each site has in each configuration."""
    columns = zip(_ranks(aggregate), states.T, strict=True)
    return np.column_stack([np.array(own)[column] for own, column in columns])


def moves(
    after: Configurations, before: Configurations, changes: Mapping[int, tuple[int, int]]
) -> Bool[np.ndarray, "after before"]:
    """Which configurations differ by just these `changes`, each a site's old and new state."""
    sites, (old, new) = list(changes), np.transpose(list(changes.values()))
    moved = before.copy()
    moved[:, sites] = new
    return (after[:, None] == moved).all(axis=-1) & (before[:, sites] == old).all(axis=-1)


def origins(aggregate: Aggregate, site: int, frame: Scalar) -> list[Scalar]:
    """The energy in cm⁻¹ of each of a site's excited states, less `frame` for each excitation.

    Explicit modes are at the bottom of their wells, and baths are as in the ground state.
    """
    own = aggregate.sites[site]
    energies = {EXCITED: own.energy - frame - sum(mode.reorganization for mode in own.modes)}
    for index, (_, below, level, _) in list(enumerate(site_states(own)))[2:]:
        if level is None or below is None:
            energies[index] = energies[EXCITED] - _DARK_OFFSET * (index + site / 7)
        else:
            energies[index] = energies[below] + _gap(own, level) - frame
    return list(energies.values())


def displacements(site: Site, level: Level | None) -> Float[Array, " vibration"]:
    """How far a level's wells lie from those of the state below it: modes, then the bath."""
    given = 0 if level is None or level.displacement is None else level.displacement
    return given * np.ones(len(site.modes) + len(site.bath))


def wells(site: Site) -> Float[Array, "state vibration"]:
    """Where each state's wells lie, in units of the excited state's displacements."""
    own = [min(x.rank, 1) + displacements(site, x.level) for x in site_states(site)]
    return namespace(site).stack(own)


def dipole_shares(
    aggregate: Aggregate,
) -> tuple[Float[Array, "transition direction"], Float[Array, "direction 3"]]:
    """The transitions' dipoles as a product. One or two span fewer directions than x, y and z."""
    xp, each = namespace(aggregate), transitions(aggregate)
    dipoles = xp.stack([(x.level or aggregate.sites[x.site]).dipole for x in each])
    return (np.eye(len(each)), dipoles) if len(each) < 3 else (dipoles, np.eye(3))


def hops(
    aggregate: Aggregate, excitations: int
) -> tuple[Bool[np.ndarray, "to from"], Int[np.ndarray, "to from"]]:
    """Which configurations differ by the hop of one excitation, and the site that gains it."""
    return _hops(_ranks(aggregate), excitations)


@cached
def _hops(ranks: Ranks, excitations: int) -> tuple[np.ndarray, np.ndarray]:
    states = _configurations(ranks, excitations)
    gained = (states[:, None] == EXCITED) & (states == GROUND)
    one = gained.any(axis=-1)
    return one & one.T & ((states[:, None] != states).sum(axis=-1) == 2), gained.argmax(axis=-1)


def couplings(aggregate: Aggregate, excitations: int) -> Float[Array, "to from"]:
    """The couplings J among the configurations of one manifold, in cm⁻¹."""
    hopping, site = hops(aggregate, excitations)
    count = len(aggregate.sites)
    places = np.stack([site * count + site.T, site.T * count + site])
    return picked(aggregate.couplings.ravel(), places).sum(axis=0) * hopping / 2


def creations(aggregate: Aggregate, excitations: int) -> Bool[np.ndarray, "upper lower transition"]:
    """Whether a transition takes a configuration to one of the next manifold."""
    return _creations(_ranks(aggregate), tuple(x[:3] for x in transitions(aggregate)), excitations)


@cached
def _creations(ranks: Ranks, steps: tuple[tuple[int, int, int], ...], count: int) -> np.ndarray:
    upper, lower = (_configurations(ranks, count + n) for n in (1, 0))
    each = (moves(upper, lower, {site: (old, new)}) for site, old, new in steps)
    return np.stack(list(each), axis=-1)


def _gap(site: Site, level: Level) -> Scalar:
    shifts = displacements(site, level)
    modes = sum(x.reorganization * shifts[n] ** 2 for n, x in enumerate(site.modes))
    bath = sum(2 * x.reorganization * shifts[n] for n, x in enumerate(site.bath, len(site.modes)))
    return level.energy - modes + bath


def _ranks(aggregate: Aggregate) -> Ranks:
    return tuple(tuple(state.rank for state in site_states(site)) for site in aggregate.sites)


@cached
def _configurations(ranks: Ranks, excitations: int) -> Configurations:
    found = [
        [dict(zip(sites, states, strict=True)).get(s, GROUND) for s in range(len(ranks))]
        for count in range(excitations, -1, -1)
        for sites in itertools.combinations(range(len(ranks)), count)
        for states in itertools.product(*(range(1, len(ranks[s])) for s in sites))
        if sum(ranks[s][state] for s, state in zip(sites, states, strict=True)) == excitations
    ]
    return np.array(found, int).reshape(-1, len(ranks))
