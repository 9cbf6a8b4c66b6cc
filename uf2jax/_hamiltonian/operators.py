"""The Hamiltonian and dipole operator of an aggregate, manifold by manifold.

    H = Σ_s [E_s + Σ_m ω_m √S_m (b_m + b_m†)] |s⟩⟨s| + Σ_m ω_m b_m†b_m + Σ_st J_st |s⟩⟨t|

is the Holstein Hamiltonian, in which each mode m belongs to one site s.

A basis state is a configuration of the sites and a number of quanta in each mode, counted in the
well that the mode has there. Uncoupled sites are then exactly diagonal,
and couplings and dipoles carry Franck-Condon overlaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.vibrations import franck_condon, occupations
from uf2jax._model.aggregate import Aggregate, all_modes


class States(NamedTuple):
    """Basis states of one manifold."""

    excitations: int
    configuration: Int[np.ndarray, " state"]
    """The index of each state's electronic configuration."""
    vibration: Int[np.ndarray, " state"]
    """The index of each state's vibrational quanta, among the `occupations`."""


def states_of(
    aggregate: Aggregate,
    quanta: tuple[int, ...],
    excitations: int,
    chosen: Sequence[int] | np.ndarray | None = None,
) -> States:
    """All the states of a manifold, or the `chosen` ones."""
    vibrations = len(occupations(quanta))
    count = len(electronic.configurations(aggregate, excitations)) * vibrations
    return States(
        excitations, *np.divmod(np.arange(count) if chosen is None else chosen, vibrations)
    )


def owners(aggregate: Aggregate) -> list[int]:
    """The site of each mode."""
    return [s for s, site in enumerate(aggregate.sites) for _ in site.modes]


def vibrational_energies(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, " vib"]:
    """The energy of each vibrational state in cm⁻¹, with every site in its ground state."""
    return vibrational_levels(aggregate, quanta, np.zeros((1, len(aggregate.sites)), bool))[0]


def vibrational_levels(
    aggregate: Aggregate, quanta: tuple[int, ...], excited: Bool[np.ndarray, "configuration site"]
) -> Float[Array, "configuration vib"]:
    """Σ [ωv - anharmonicity × v(v - 1)/2] over the modes, in cm⁻¹, with these sites excited."""
    xp, modes, levels = namespace(aggregate), all_modes(aggregate), occupations(quanta).T * 1.0
    frequencies = xp.where(
        excited[:, owners(aggregate)],
        xp.asarray([mode._excited_frequency for mode in modes]),
        xp.asarray([mode.frequency for mode in modes]),
    )
    bends = xp.asarray([0.0 if x.anharmonicity is None else x.anharmonicity for x in modes])
    return frequencies @ levels - bends @ (levels * (levels - 1) / 2)


class Operators:
    """Matrix elements between any basis states, in cm⁻¹ and in the units of the dipoles."""

    def __init__(self, aggregate: Aggregate, quanta: tuple[int, ...]) -> None:
        self._aggregate, self._quanta = aggregate, quanta
        self._overlaps = _overlaps(aggregate, quanta)
        self._spectators = _spectators(aggregate, quanta)
        sites = [each.site for each in electronic.transitions(aggregate)]
        self.excitation: Float[Array, "transition vib vib"] = (
            self._overlaps * self._spectators[sites, sites]
        )
        """The overlap of whole vibrational states after and before each transition."""

    @property
    def transfer(self) -> Float[Array, "site site vib vib"]:
        """The vibrational overlaps of |s⟩⟨t|: site s goes to its displaced well, and t back."""
        overlaps = self._overlaps[: len(self._aggregate.sites)]
        return overlaps[:, None] * overlaps.swapaxes(1, 2) * self._spectators

    def diagonal(self, states: States, frame: Scalar) -> Float[Array, " state"]:
        """The energy of each basis state, less `frame` for each excitation."""
        aggregate = self._aggregate
        own = electronic.configurations(aggregate, states.excitations)
        vibrations = vibrational_levels(aggregate, self._quanta, own != electronic.GROUND)
        origins = electronic.energies(aggregate, own, frame)
        return (origins[:, None] + vibrations)[states.configuration, states.vibration]

    def hopping(self, rows: States, columns: States) -> Float[Array, "row column"]:
        """The matrix of the couplings, Σ J_st |s⟩⟨t|."""
        couplings = electronic.couplings(self._aggregate, rows.excitations)
        gains, transfer = electronic.hops(self._aggregate, rows.excitations)[1], self.transfer
        which = gains * len(transfer) + gains.T
        blocks = transfer.reshape(-1, *transfer.shape[2:])
        return _assembled(couplings[..., None], blocks, which, rows, columns)[..., 0]

    def sparse(self, states: States) -> scipy.sparse.csr_array:
        """The Hamiltonian among all the `states` of a manifold, for an aggregate on NumPy."""
        couplings = electronic.couplings(self._aggregate, states.excitations)
        gains, transfer = electronic.hops(self._aggregate, states.excitations)[1], self.transfer
        total: Any = scipy.sparse.diags_array(self.diagonal(states, np.zeros(())), format="csr")
        for s, t in np.argwhere(self._aggregate.couplings):
            own = scipy.sparse.csr_array(couplings * (gains == s) * (t == gains.T))
            total += scipy.sparse.kron(own, scipy.sparse.csr_array(transfer[s, t]), "csr")
        return total

    def raising(self, upper: States, lower: States) -> Float[Array, "upper direction lower"]:
        """The matrix of μ⁺, in the directions of `dipole_shares`."""
        creates = electronic.creations(self._aggregate, lower.excitations)
        shares = creates.astype(float) @ electronic.dipole_shares(self._aggregate)[0]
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


def _overlaps(aggregate: Aggregate, quanta: tuple[int, ...]) -> Float[Array, "transition vib vib"]:
    """The Franck-Condon overlap ⟨upper|lower⟩ of the modes on each transition's site."""
    xp, states, sites, result = namespace(aggregate), occupations(quanta), owners(aggregate), []
    for s, _, _, level in electronic.transitions(aggregate):
        site, product = aggregate.sites[s], xp.ones((len(states), len(states)))
        for own, mode in enumerate(site.modes):
            top = quanta[index := sites.index(s) + own]
            shift = None if level is None else electronic.displacements(site, level)[own]
            pick = np.eye(top + 1)[states[:, index]]
            product = product * (pick @ franck_condon(mode, top, shift) @ pick.T)
        result.append(product)
    return xp.stack(result)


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
