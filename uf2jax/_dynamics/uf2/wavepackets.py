"""Perturbative wavepackets, built by the K operator of Rose and Krich.

In the interaction picture, one more interaction with a pulse ε gives the amplitudes

    c'(t) = K c = i [θ ∗ y](t),    y(t) = exp(iHt) μ⁺ ε(t) exp(-iHt) c(t),

and the adjoint of μ⁺ε stands in for it on the way down. Amplitudes change only while a
pulse is on, so K runs over the pulses alone.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._dynamics.medium import Medium, Wavepacket
from uf2jax._dynamics.uf2.grid import Grid
from uf2jax._dynamics.uf2.k_operator import by_tapered_step, convolve_step
from uf2jax._experiments import components
from uf2jax._experiments.interactions import History, Interaction, bra_excitations, excitations
from uf2jax._hamiltonian.manifold import evolve

Packets = Mapping[History, Wavepacket]
Fields = Mapping[str, Complex[Array, "*time"]]
Mixing: TypeAlias = Inexact[Array, "sum component"]


class Lookup(Protocol):
    """The wavepackets of one passage. None stands for one that no pathway leads to."""

    def get(self, past: History) -> Wavepacket | None: ...

    def mixed(self, past: History, weights: Mixing) -> Wavepacket | None: ...


class Finished(NamedTuple):
    """Wavepackets that are all computed already."""

    packets: Packets

    def get(self, past: History) -> Wavepacket | None:
        return self.packets.get(past)

    def mixed(self, past: History, weights: Mixing) -> Wavepacket | None:
        return components.mixed(self.get(past), weights)


def integrate(y: Complex[Array, "*batch driven"], grid: Grid) -> Complex[Array, "*batch time"]:
    """i [θ ∗ y] at all the grid's times. After the driven ones it is constant."""
    xp = namespace(y)
    if grid.steps is None:
        free = (*y.shape[:-1], len(grid.times) - y.shape[-1])
        later = xp.broadcast_to(y.sum(axis=-1, keepdims=True), free)
    else:
        later = dot(y, grid.steps)
    during = by_tapered_step(y) if grid.decaying else convolve_step(y)
    return 1j * xp.concatenate([during, later], axis=-1)


class Lattice:
    """The wavepackets during one passage of pulses, each computed once, when first needed.

    Wavepackets that have had the same interactions add, whatever their order, so

        ψ[history] = ψ_before[history] + Σ_last K_last ψ[history without last].

    Args:
        medium: The system.
        grid: The nodes of the passage.
        fields: ε(t) dt of each pulse that acts in it.
        before: The wavepackets that were there beforehand.
        wait: From their time until zero on the grid's clock, if that is not the same.
        start: The excitations of the wavepacket that has no history.
    """

    def __init__(
        self,
        medium: Medium,
        grid: Grid,
        fields: Fields,
        before: Packets,
        wait: Scalar | None = None,
        start: int = 0,
    ) -> None:
        self._medium, self._grid, self._fields = medium, grid, fields
        self._before, self._wait, self._start = before, wait, start
        self._known: dict[History, Wavepacket | None] = {}

    def get(self, past: History) -> Wavepacket | None:
        """ψ(t) in the Schrödinger picture, or None if no pathway leads to it."""
        if past not in self._known:
            self._known[past] = self._compute(past) if self._exists(past) else None
        return self._known[past]

    def mixed(self, past: History, weights: Mixing) -> Wavepacket | None:
        """Some sums of the components of ψ(t). K then works on those alone."""
        return self._compute(past, weights) if self._exists(past) else None

    @staticmethod
    def origin(initial: Float[Array, "ground thermal"]) -> Wavepacket:
        return initial[:, None, :, None]

    @staticmethod
    def endings(past: History) -> Iterable[tuple[History, Interaction]]:
        """Each interaction that can have come last, after the history before it."""
        for last in dict.fromkeys(past):
            index = past.index(last)
            yield past[:index] + past[index + 1 :], last

    @staticmethod
    def up_to(past: History, passed: Collection[str]) -> History:
        """The part of a history that is over once some pulses have `passed`."""
        return tuple(each for each in past if each.pulse in passed)

    def _compute(self, past: History, weights: Mixing | None = None) -> Wavepacket | None:
        times, amplitudes = self._grid.times, components.mixed(self._before.get(past), weights)
        if amplitudes is not None and self._wait is not None:
            amplitudes = self._evolved(past, amplitudes, self._wait[None])
        source = driving(self.endings(past), self._fields, self.get, self._dipole)
        if (source := components.mixed(source, weights)) is not None:
            y = self._evolved(past, source, -times[: source.shape[-1]])
            created = integrate(y, self._grid)
            amplitudes = created if amplitudes is None else amplitudes + created
        return None if amplitudes is None else self._evolved(past, amplitudes, times)

    def _exists(self, past: History) -> bool:
        return self._medium.manifold(self._start + excitations(past)) is not None

    def _evolved(self, past: History, psi: Wavepacket, times: Float[Array, " time"]) -> Wavepacket:
        return evolve(self._medium.manifold(self._start + excitations(past)), psi, times)

    def _dipole(self, past: History, last: Interaction, psi: Wavepacket) -> Array:
        return self._medium.dipole(last.pulse, self._start + excitations(past), last.step, psi)


def driving(
    endings: Iterable[tuple[History, Interaction]],
    fields: Fields,
    packets: Callable[[History], Wavepacket | None],
    dipole: Callable[[History, Interaction, Wavepacket], Array],
) -> Wavepacket | None:
    """Σ μ ε(t) ψ(t), over the interactions that can come last."""
    total = None
    for earlier, last in endings:
        if last.pulse in fields and (psi := packets(earlier)) is not None:
            field = fields[last.pulse] if last.step > 0 else fields[last.pulse].conj()
            source = dipole(earlier, last, psi[..., : len(field)] * field)
            source = components.absorbed(source, earlier, last)
            total = source if total is None else total + source
    return total


class OrderedLattice(Lattice):
    """Wavepackets that have had their interactions in one given order."""

    @staticmethod
    def endings(past: History) -> Iterable[tuple[History, Interaction]]:
        return [(past[:-1], past[-1])] if past else []

    @staticmethod
    def up_to(past: History, passed: Collection[str]) -> History:
        waiting = [index for index, each in enumerate(past) if each.pulse not in passed]
        return past[: min(waiting, default=len(past))]


class DensityLattice(OrderedLattice):
    """The density matrices of double-sided diagrams, which order ket and bra between them too.

    The bra's states take the place of the thermal axis.
    """

    @staticmethod
    def origin(initial: Float[Array, "ground thermal"]) -> Wavepacket:
        return Lattice.origin(initial @ initial.T)

    def _exists(self, past: History) -> bool:
        return super()._exists(past) and self._medium.manifold(bra_excitations(past)) is not None

    def _evolved(self, past: History, psi: Wavepacket, times: Float[Array, " time"]) -> Wavepacket:
        bra = self._medium.manifold(bra_excitations(past))
        return evolve(bra, super()._evolved(past, psi, times).conj(), times, axis=2).conj()

    def _dipole(self, past: History, last: Interaction, psi: Wavepacket) -> Array:
        if not last.on_bra:
            return super()._dipole(past, last, psi)
        adjoint = psi.conj().swapaxes(0, -2)
        moved = self._medium.dipole(last.pulse, bra_excitations(past), -last.step, adjoint)
        return -moved.conj().swapaxes(0, -2)
