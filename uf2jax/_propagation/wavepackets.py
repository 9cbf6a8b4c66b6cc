"""Perturbative wavepackets, built by the K operator of Rose and Krich.

In the interaction picture, one more interaction with a pulse ε gives the amplitudes

    c'(t) = K c = i [θ ∗ y](t),    y(t) = exp(iHt) μ⁺ ε(t) exp(-iHt) c(t),

and the adjoint of μ⁺ε stands in for it on the way down. Amplitudes change only while a
pulse is on, so K runs over the pulses alone.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, dot, namespace
from uf2jax._propagation.convolution import convolve_step
from uf2jax._systems.manifold import Manifold, evolve


class Interaction(NamedTuple):
    pulse: str
    step: int
    """+1 raises the wavepacket by ε, and -1 lowers it by ε*."""

    def conjugate(self) -> "Interaction":
        return Interaction(self.pulse, -self.step)


History: TypeAlias = tuple[Interaction, ...]
"""The interactions that a wavepacket has had, sorted: all their time orderings are summed."""

Wavepacket: TypeAlias = Inexact[Array, "state *component thermal #time"]
"""Amplitudes, with an axis of dipole components for each interaction in their history."""

Dipoles: TypeAlias = tuple[Inexact[Array, "_upper component _lower"], ...]
"""The components of μ⁺ from each manifold to the next."""


def history(interactions: Iterable[Interaction]) -> History:
    return tuple(sorted(interactions))


def excitations(past: History) -> int:
    return sum(interaction.step for interaction in past)


def apply_dipole(dipoles: Dipoles, manifold: int, step: int, psi: Wavepacket) -> Wavepacket:
    """Every component of μ⁺ or μ⁻ on `psi`. The components become axis 1."""
    if step > 0:
        return dot(dipoles[manifold], psi)
    return dot(dipoles[manifold - 1].conj().swapaxes(0, 2), psi)


def integrate(
    y: Complex[Array, "*batch driven"], times: Float[Array, " time"]
) -> Complex[Array, "*batch time"]:
    """i [θ ∗ y] at all `times`, of which `y` covers the first. After those it is constant."""
    xp = namespace(y)
    free = (*y.shape[:-1], len(times) - y.shape[-1])
    total = xp.broadcast_to(y.sum(axis=-1, keepdims=True), free)
    return 1j * xp.concatenate([convolve_step(y), total], axis=-1)


class Lattice:
    """The wavepackets during one passage of pulses, each computed once, when first needed.

    Wavepackets that have had the same interactions add, whatever their order, so

        ψ[history] = ψ_before[history] + Σ_last K_last ψ[history without last].

    Args:
        manifolds: The system's manifolds.
        dipoles: The dipole operator that each pulse meets.
        times: The nodes of the passage.
        fields: ε(t) dt of each pulse that acts in it, on the first of those nodes.
        before: The amplitudes, in the interaction picture, that were there beforehand.
        start: The manifold of the wavepacket that has no history.
    """

    def __init__(
        self,
        manifolds: tuple[Manifold, ...],
        dipoles: Mapping[str, Dipoles],
        times: Float[Array, " time"],
        fields: Mapping[str, Complex[Array, " driven"]],
        before: Mapping[History, Wavepacket],
        start: int = 0,
    ) -> None:
        self._manifolds, self._dipoles, self._start = manifolds, dipoles, start
        self._times, self._fields, self._before = times, fields, before
        self._known: dict[History, Wavepacket | None] = {}

    def __getitem__(self, past: History) -> Wavepacket | None:
        """ψ(t) in the Schrödinger picture, or None if no pathway leads to it."""
        if past not in self._known:
            self._known[past] = self._compute(past)
        return self._known[past]

    def _compute(self, past: History) -> Wavepacket | None:
        index = self._start + excitations(past)
        if not 0 <= index < len(self._manifolds):
            return None
        manifold = self._manifolds[index]
        amplitudes = self._before.get(past)
        sources = [self._source(past, last) for last in range(len(past))]
        if present := [source for source in sources if source is not None]:
            source = sum(present[1:], present[0])
            y = evolve(manifold, source, -self._times[: source.shape[-1]])
            created = integrate(y, self._times)
            amplitudes = created if amplitudes is None else amplitudes + created
        return None if amplitudes is None else evolve(manifold, amplitudes, self._times)

    def _source(self, past: History, last: int) -> Wavepacket | None:
        """μ ε(t) ψ(t), for the pathways on which `past[last]` comes last."""
        (pulse, step), earlier = past[last], past[:last] + past[last + 1 :]
        if pulse not in self._fields or (psi := self[earlier]) is None:
            return None
        field = self._fields[pulse] if step > 0 else self._fields[pulse].conj()
        driven = psi[..., : len(field)] * field
        index = self._start + excitations(earlier)
        source = apply_dipole(self._dipoles[pulse], index, step, driven)
        return namespace(source).moveaxis(source, 1, 1 + last)
