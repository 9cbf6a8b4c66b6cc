"""The Hamiltonian and dipole operator of an aggregate, manifold by manifold.

A basis state is a set of excited sites and a number of quanta in each mode, counted in the
displaced well while the mode's site is excited. Uncoupled sites are then exactly diagonal,
and couplings and dipoles carry Franck-Condon overlaps.
"""

import functools
import itertools

import numpy as np
from jaxtyping import Bool, Float

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._systems.aggregate import Aggregate, all_modes
from uf2jax._systems.vibrations import franck_condon, occupations


def vibrational_energies(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, " vib"]:
    xp = namespace(aggregate)
    frequencies = xp.asarray([mode.frequency for mode in all_modes(aggregate)])
    return occupations(quanta).astype(float) @ frequencies


def overlaps(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, "site vib vib"]:
    """The Franck-Condon overlap ⟨displaced|undisplaced⟩ of each site's own modes."""
    xp = namespace(aggregate)
    states = occupations(quanta)
    per_site = [xp.ones((len(states), len(states))) for _ in aggregate.sites]
    for mode, owner, top, levels in zip(
        all_modes(aggregate), _owners(aggregate), quanta, states.T, strict=True
    ):
        pick = np.eye(top + 1)[levels]
        per_site[owner] = per_site[owner] * (pick @ franck_condon(mode.huang_rhys, top) @ pick.T)
    return xp.stack(per_site)


def diagonal(
    aggregate: Aggregate, quanta: tuple[int, ...], excitations: int, frame: Scalar
) -> Float[Array, " state"]:
    """Energies of the basis states in cm⁻¹, less `frame` for each excitation."""
    xp = namespace(aggregate)
    origins = xp.stack([site.zero_zero - frame for site in aggregate.sites])
    electronic = _configurations(len(aggregate.sites), excitations).astype(float) @ origins
    return (electronic[:, None] + vibrational_energies(aggregate, quanta)).ravel()


def hopping(
    aggregate: Aggregate,
    quanta: tuple[int, ...],
    excitations: int,
    overlap: Float[Array, "site vib vib"],
) -> Float[Array, "state state"]:
    """Σ J_st |s⟩⟨t|: the modes of site s move to the displaced well as those of t move back."""
    excited = _configurations(len(aggregate.sites), excitations)
    gained = excited[:, None] & ~excited[None, :]
    s, one_hop = gained.argmax(axis=-1), gained.sum(axis=-1) == 1
    t = s.T
    couplings = (aggregate.couplings + aggregate.couplings.T) / 2
    transfer = overlap[:, None] * overlap.swapaxes(1, 2) * _spectators(aggregate, quanta)
    blocks = (couplings[s, t] * one_hop)[..., None, None] * transfer[s, t]
    size = len(excited) * overlap.shape[1]
    return blocks.swapaxes(1, 2).reshape(size, size)


def excitation_overlaps(
    aggregate: Aggregate, quanta: tuple[int, ...], overlap: Float[Array, "site vib vib"]
) -> Float[Array, "site vib vib"]:
    """The overlap of whole vibrational states before and after each site is excited."""
    sites = np.arange(len(aggregate.sites))
    return overlap * _spectators(aggregate, quanta)[sites, sites]


def raising(
    strengths: Float[Array, "site component"],
    excitations: int,
    overlap: Float[Array, "site vib vib"],
) -> Float[Array, "upper component lower"]:
    """Σ strengths_s |s⟩⟨g|, from the manifold with `excitations` to the next."""
    sites, components = strengths.shape
    lower, upper = _configurations(sites, excitations), _configurations(sites, excitations + 1)
    changed = upper[:, None] ^ lower[None, :]
    creates = (changed & (changed.sum(axis=-1, keepdims=True) == 1)).astype(float)
    operator = namespace(overlap).einsum(
        "sc,uls,svw->uvclw", strengths, creates, overlap, optimize=True
    )
    return operator.reshape(len(upper) * overlap.shape[1], components, -1)


def _owners(aggregate: Aggregate) -> list[int]:
    return [s for s, site in enumerate(aggregate.sites) for _ in site.modes]


@functools.lru_cache(maxsize=32)
def _configurations(sites: int, excitations: int) -> Bool[np.ndarray, "configuration site"]:
    choices = itertools.combinations(range(sites), excitations)
    return np.array([[site in chosen for site in range(sites)] for chosen in choices])


def _spectators(
    aggregate: Aggregate, quanta: tuple[int, ...]
) -> Bool[np.ndarray, "site site vib vib"]:
    """Whether two vibrational states agree in every mode outside sites s and t."""
    states, sites = occupations(quanta), len(aggregate.sites)
    differs = np.zeros((sites, len(states), len(states)), np.int16)
    for owner, levels in zip(_owners(aggregate), states.T, strict=True):
        differs[owner] |= levels[:, None] != levels
    distinct = ~np.eye(sites, dtype=bool)[..., None, None]
    return differs[:, None] + distinct * differs == differs.sum(axis=0)
