"""The terms of the perturbation series, each named by its history of interactions.

Wavepackets that have had the same interactions add, whatever the order of those, so

    ψ[history] = ψ_before[history] + Σ_last K_last ψ[history without last].

A signal of order n thus takes far fewer uses of K than it has diagrams. Its polarization is
P(t) = Σ ⟨ψ[bra]| μ |ψ[ket]⟩, over all ways to share the interactions between ket and bra.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, namespace
from uf2jax._dynamics.uf2.grid import Grid
from uf2jax._dynamics.uf2.k_operator import K
from uf2jax._experiments import components
from uf2jax._experiments.driven_system import DrivenSystem, Medium, State
from uf2jax._experiments.interactions import (
    History,
    Interaction,
    Split,
    bra_excitations,
    endings,
    excitations,
)
from uf2jax._hamiltonian.manifold import evolve

Packets: TypeAlias = Mapping[History, State]
Fields: TypeAlias = Mapping[str, Complex[Array, "*time"]]
Mixing: TypeAlias = Inexact[Array, "sum component"]


class Lookup(Protocol):
    """The terms during one group of pulses. None stands for a term that no pathway leads to."""

    def get(self, past: History) -> State | None: ...

    def mixed(self, past: History, weights: Mixing) -> State | None: ...


class Wavepackets:
    """The wavepackets during one group of pulses, each computed once, when it is first needed.

    Subclasses change what a term is, and what its history means.

    Args:
        medium: The levels and the dipoles.
        grid: The time nodes.
        fields: ε(t) dt of each pulse of the group.
        before: The wavepackets that earlier pulses have left.
        wait: The time from then until zero on the grid, if the two differ.

    For many points at once, the fields, the terms and the wait have an axis of those before time.
    """

    def __init__(
        self,
        medium: Medium,
        grid: Grid,
        fields: Fields,
        before: Packets,
        wait: Float[Array, "*point"] | None,
    ) -> None:
        self._medium, self._grid, self._fields = medium, grid, fields
        self._before, self._wait = before, wait
        self._known: dict[History, State | None] = {}

    def get(self, past: History) -> State | None:
        """ψ(t) in the Schrödinger picture, or None if no pathway leads to it."""
        if past not in self._known:
            self._known[past] = self._compute(past) if self._exists(past) else None
        return self._known[past]

    def mixed(self, past: History, weights: Mixing) -> State | None:
        """Some sums of the dipole components of ψ(t). K then works on those alone."""
        return self._compute(past, weights) if self._exists(past) else None

    @staticmethod
    def origin(initial: Float[Array, "ground thermal"]) -> State:
        """The term that has had no interaction."""
        return initial[:, None, :, None]

    @staticmethod
    def endings(past: History) -> Iterable[tuple[History, Interaction]]:
        """Each interaction that can have come last, after the history before it."""
        return endings(past)

    @staticmethod
    def up_to(past: History, passed: Collection[str]) -> History:
        """The part of a history that is over once some pulses have `passed`."""
        return tuple(each for each in past if each.pulse in passed)

    @staticmethod
    def expectation(split: Split, states: Lookup, driven: DrivenSystem) -> Any:
        """⟨bra(t)| e*·μ⁻ |ket(t)⟩, or the fluorescence, averaged over the orientations."""
        ket_past, bra_past = split
        if (bra := states.get(bra_past)) is None:
            return 0
        weights = driven.weights_of(bra_past, ket_past)
        if not bra_past:  # this ket has the most components, and nothing else needs them
            if (ket := states.mixed(ket_past, weights[0].T)) is None:
                return 0
            return (driven.observed(0, +1, bra)[:, :, 0].conj() * ket).sum(axis=(0, 1, 2))
        if (ket := states.get(ket_past)) is None:
            return 0
        # The dipole acts on whichever side has fewer components, and the weights on the other.
        if len(ket_past) < len(bra_past):
            seen, other = driven.observed(excitations(ket_past), -1, ket), bra.conj()
            weights = weights.transpose(0, 2, 1)
        else:
            seen, other = driven.observed(excitations(bra_past), +1, bra).conj(), ket
            weights = weights.transpose(1, 2, 0)
        xp = namespace(seen)
        weighted = xp.moveaxis(xp.tensordot(weights, other, (0, 1)), 2, 0)
        return (seen * weighted).sum(axis=(0, 1, 2, 3))

    def _compute(self, past: History, weights: Mixing | None = None) -> State | None:
        evolved = functools.partial(self._evolved, past)
        amplitudes = components.mixed(self._before.get(past), weights)
        if amplitudes is not None and self._wait is not None:
            amplitudes = evolved(amplitudes[..., 0], self._wait)[..., None]
        source = driving(self.endings(past), self._fields, self.get, self._dipole)
        if (source := components.mixed(source, weights)) is not None:
            created = K(source, evolved, self._grid)
            amplitudes = created if amplitudes is None else amplitudes + created
        return None if amplitudes is None else evolved(amplitudes, self._grid.times)

    def _exists(self, past: History) -> bool:
        return self._medium.manifold(excitations(past)) is not None

    def _evolved(self, past: History, psi: State, times: Float[Array, " time"]) -> State:
        return evolve(self._medium.manifold(excitations(past)), psi, times)

    def _dipole(self, past: History, last: Interaction, psi: State) -> Array:
        return self._medium.dipole(last.pulse, excitations(past), last.step, psi)


def driving(
    lasts: Iterable[tuple[History, Interaction]],
    fields: Fields,
    states: Callable[[History], State | None],
    dipole: Callable[[History, Interaction, State], Array],
) -> State | None:
    """The source term Σ μ ε(t) ψ(t), summed over the interactions that can come last."""
    total = None
    for earlier, last in lasts:
        if last.pulse in fields and (psi := states(earlier)) is not None:
            field = fields[last.pulse] if last.step > 0 else fields[last.pulse].conj()
            source = dipole(earlier, last, psi[..., : field.shape[-1]] * field)
            source = components.absorbed(source, earlier, last)
            total = source if total is None else total + source
    return total


class OrderedWavepackets(Wavepackets):
    """Wavepackets that have had their interactions in one given order."""

    @staticmethod
    def endings(past: History) -> Iterable[tuple[History, Interaction]]:
        return [(past[:-1], past[-1])] if past else []

    @staticmethod
    def up_to(past: History, passed: Collection[str]) -> History:
        waiting = [index for index, each in enumerate(past) if each.pulse not in passed]
        return past[: min(waiting, default=len(past))]


class ClosedDiagrams(OrderedWavepackets):
    """The density matrices of a closed system's double-sided diagrams.

    A diagram also orders the ket's interactions against the bra's, so it is no product of two
    wavepackets. The bra's states take the place of the thermal axis.
    """

    @staticmethod
    def origin(initial: Float[Array, "ground thermal"]) -> State:
        return Wavepackets.origin(initial @ initial.T)

    @staticmethod
    def expectation(split: Split, states: Lookup, driven: DrivenSystem) -> Any:
        """Tr[e*·μ⁻ ρ(t)], or the fluorescence, averaged over the orientations."""
        past = split[0]
        if (rho := states.get(past)) is None:
            return 0
        seen = driven.observed(excitations(past), -1, rho).trace(axis1=0, axis2=3)
        return namespace(rho).einsum("ke,ek...->...", driven.weights_of((), past)[0], seen)

    def _exists(self, past: History) -> bool:
        return super()._exists(past) and self._medium.manifold(bra_excitations(past)) is not None

    def _evolved(self, past: History, psi: State, times: Float[Array, " time"]) -> State:
        bra = self._medium.manifold(bra_excitations(past))
        return evolve(bra, super()._evolved(past, psi, times).conj(), times, axis=2).conj()

    def _dipole(self, past: History, last: Interaction, psi: State) -> Array:
        if not last.on_bra:
            return super()._dipole(past, last, psi)
        adjoint = psi.conj().swapaxes(0, 2)
        moved = self._medium.dipole(last.pulse, bra_excitations(past), -last.step, adjoint)
        return -moved.conj().swapaxes(0, 3)
