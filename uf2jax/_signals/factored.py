"""All delays at once, when the pump has passed before the probe comes:

    P(T, t) = Σ_ab ρ_ab exp(-iω_ab T) W_ba(t).

The pump leaves the doorway ρ, and the probe reads it through the window W. Neither depends
on the delay T, so each delay costs one row of a matrix product.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import equinox as eqx
from jaxtyping import Complex, Float

from uf2jax._arrays import Array, cis, dot, namespace, vmap
from uf2jax._propagation.wavepackets import History, Lattice, Wavepacket, apply_dipole, history
from uf2jax._signals.orientation import Geometry
from uf2jax._signals.polarization import PROBE_DOWN, PROBE_UP, PUMP_DOWN, PUMP_UP
from uf2jax._systems.manifold import Manifold, evolve, with_splitting

Doorway: TypeAlias = Complex[Array, "a b probe emission"]
Window: TypeAlias = Complex[Array, "a b probe emission time"]


def doorways(pumped: Mapping[History, Wavepacket], geometry: Geometry) -> list[Doorway]:
    """The second-order density matrix in the ground and in the excited manifold.

    The pump's dipole components are summed with the orientational weights.
    """
    ground, excited = pumped[()], pumped[(PUMP_UP,)]
    returned = pumped[history([PUMP_UP, PUMP_DOWN])]
    xp = namespace(excited)
    hole = xp.einsum("ajint,bnt->abij", returned, ground.conj())
    particle = xp.einsum("aint,bjnt->abij", excited, excited.conj())
    return [
        xp.tensordot(rho, geometry.weights, 2)
        for rho in (hole + hole.conj().transpose(1, 0, 3, 2), particle)
    ]


def window(
    manifolds: tuple[Manifold, ...],
    index: int,
    geometry: Geometry,
    times: Float[Array, " time"],
    probe: Complex[Array, " driven"],
) -> Window:
    """The polarization that the probe draws from each |a⟩⟨b| of one manifold."""
    xp, manifold = namespace(probe), manifolds[index]
    states = xp.eye(len(manifold.energies))[..., None]
    lattice = Lattice(manifolds, geometry.dipoles, times, {"probe": probe}, {(): states}, index)
    total: Any = 0
    for interaction in (PROBE_UP, PROBE_DOWN):
        if (psi := lattice[(interaction,)]) is not None:
            step = interaction.step
            back = apply_dipole(geometry.dipoles["probe"], index + step, -step, psi)
            back = evolve(manifold, back, -times)
            # Absorption acts on the ket, and stimulated emission on the bra.
            total = total + (
                back.transpose(3, 0, 2, 1, 4) if step > 0 else back.conj().transpose(0, 3, 2, 1, 4)
            )
    return total


class Readout(eqx.Module):
    """The delays at which a doorway is read through its window."""

    delays: Float[Array, " delay"]
    batch: int = eqx.field(static=True)
    transform: Complex[Array, "time frequency"] | None = None
    """Takes the polarization to frequencies. Without it the columns are times."""
    time_zero: Float[Array, " frequency"] | None = None

    def __call__(
        self, manifold: Manifold, doorway: Doorway, window: Window
    ) -> Complex[Array, "delay column"]:
        """One manifold's part of the polarization, at each delay less the time zero."""
        args = (self, manifold.energies, doorway, window)
        return with_splitting(manifold, _read(*args), _read_commutator, *args)


def _read(
    readout: Readout, energies: Float[Array, " state"], doorway: Doorway, window: Window
) -> Complex[Array, "delay column"]:
    def beats(delay: Float[Array, ""]) -> Complex[Array, " pair"]:
        phases = cis(-energies * delay)
        return (phases[:, None] * phases.conj()).ravel()

    paths = (doorway[..., None] * window).sum(axis=(2, 3)).reshape(len(energies) ** 2, -1)
    if readout.transform is not None:
        paths = dot(paths, readout.transform)
    if readout.time_zero is not None:
        paths = paths * vmap(beats, -readout.time_zero, len(readout.time_zero)).T
    return vmap(lambda delay: dot(beats(delay), paths), readout.delays, readout.batch)


def _read_commutator(
    splitting: Float[Array, "state state"],
    readout: Readout,
    energies: Float[Array, " state"],
    doorway: Doorway,
    window: Window,
) -> Complex[Array, "delay column"]:
    """A splitting Ω of degenerate levels changes ρ(T) by -iT [Ω, ρ(T)]."""
    commutator = dot(splitting, doorway) - dot(splitting.T, doorway.swapaxes(0, 1)).swapaxes(0, 1)
    waited = readout.delays[:, None] - (0 if readout.time_zero is None else readout.time_zero)
    return -1j * waited * _read(readout, energies, commutator, window)
