"""A system as the pulses meet it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from jaxtyping import Inexact

from uf2jax._arrays import Array, dot
from uf2jax._dynamics.liouville.eigenmodes import Sector

Wavepacket: TypeAlias = Inexact[Array, "state component thermal #time"]

Dipoles: TypeAlias = tuple[Inexact[Array, "_upper direction _lower"], ...]
"""μ⁺ from each manifold to the next. It may act on the electronic part of the states alone."""


class Medium(NamedTuple):
    """The manifolds, and the dipole operator of each pulse.

    Without the rotating-wave approximation there is one manifold, and the whole of μ takes it
    into itself whatever the interaction.
    """

    manifolds: tuple[Any, ...]
    dipoles: Mapping[str, Dipoles]
    sectors: Mapping[int, Sector] = {}
    """Of an open system."""

    def manifold(self, excitations: int) -> Any:
        """The manifold that so many more steps up than down lead to, or None."""
        rung = self.rung(excitations)
        return self.manifolds[rung] if 0 <= rung < len(self.manifolds) else None

    def operator(
        self, pulse: str, excitations: int, step: int
    ) -> Inexact[Array, "new direction old"]:
        """μ⁺, or μ⁻ for a `step` down."""
        operator = self.dipoles[pulse][self.rung(min(excitations, excitations + step))]
        return operator if step > 0 else operator.conj().swapaxes(0, 2)

    def dipole(
        self, pulse: str, excitations: int, step: int, psi: Inexact[Array, " state *rest"]
    ) -> Inexact[Array, "new direction *rest"]:
        """Each direction of the `operator` on `psi`."""
        operator = self.operator(pulse, excitations, step)
        if operator.shape[2] == len(psi):
            return dot(operator, psi)
        moved = dot(operator, psi.reshape(operator.shape[2], -1, *psi.shape[1:]))
        return moved.swapaxes(1, 2).reshape(-1, operator.shape[1], *psi.shape[1:])

    def rung(self, excitations: int) -> int:
        return excitations if len(self.manifolds) > 1 else 0
