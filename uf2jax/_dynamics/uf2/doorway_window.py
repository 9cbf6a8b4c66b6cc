"""All delays at once, when the other pulses have passed before the probe comes:

    P(T, t) = Σ_ab ρ_ab exp(-iω_ab T) W_ba(t).

They leave the doorway ρ, and the probe reads it through the window W. Neither depends on the
delay T, so each delay costs one row of a matrix product.
"""

import functools
from typing import Any

from jaxtyping import Complex, Float

from uf2jax._arrays import Array, cis, dot, namespace, vmap
from uf2jax._dynamics.driven_system import Apparatus
from uf2jax._dynamics.liouville import doorway_window as relaxing
from uf2jax._dynamics.liouville.eigenmodes import Block
from uf2jax._dynamics.structs import Route
from uf2jax._dynamics.uf2.propagation import Setting
from uf2jax._dynamics.uf2.wavepackets import Lattice, Packets
from uf2jax._dynamics.uf2.window import Doorway, Reader, Readout, Window, window_of
from uf2jax._experiments.interactions import Interaction, PhaseMatching, Split, excitations, splits
from uf2jax._hamiltonian.manifold import Manifold, commutator, with_splitting
from uf2jax._model.lineshape import damping

_FEW_DOORWAYS = 3


def all_at_once(
    setting: Setting,
    route: Route,
    matching: PhaseMatching,
    time_zero: Float[Array, " #column"] | None,
) -> Complex[Array, "point column"]:
    """What is emitted, for each preparation and each wait in turn."""
    grid, (times, columns) = route.last.grid, route.waves.shape
    reader_of = relaxing.reader_of if setting.apparatus.medium.sectors else _reader_of
    (left, reader), gate = reader_of(setting, route, matching), setting.gate(grid, 0.0)

    def read(preparation: tuple[Packets, Float[Array, " #wait"]]) -> Complex[Array, "wait column"]:
        packets, echoes = preparation
        weights = gate * damping(setting.lineshape, grid.times, echoes[:, None], route.ripple)
        # The product over delays takes whichever is fewer, times or columns.
        early = time_zero is not None or (columns < times and len(weights) == 1)
        readout = Readout(route.waits, weights.T * route.waves if early else None, time_zero)
        shape = (len(route.waits), columns if early else times)
        total = namespace(setting.apparatus).zeros(shape, complex) + reader(packets, readout)
        return total if early else dot(total * weights, route.waves)

    return vmap(read, (left, route.echoes), route.preparation_batch).reshape(-1, columns)


def _reader_of(setting: Setting, route: Route, matching: PhaseMatching) -> tuple[Packets, Reader]:
    """Of a closed system."""
    apparatus, grid = setting.apparatus, route.last.grid
    (last,), shares = matching.of(setting.probe), splits(matching.of(*matching.pulses[:-1]))
    propagator = setting.propagator(Lattice, [past for split in shares for past in split])
    left = propagator.prepared(route.earlier, setting.initial, route.preparation_batch)

    blocks: dict[Block, list[Split]] = {}
    for ket, bra in shares:
        if ket in left and bra in left:
            rungs = (apparatus.medium.rung(excitations(past)) for past in (ket, bra))
            blocks.setdefault((next(rungs), next(rungs)), []).append((ket, bra))
    field = grid.field(last.pulse, setting.pulses[last.pulse])
    windows = {
        block: window.assembled() if len(route.echoes) > _FEW_DOORWAYS else window
        for block in blocks
        if (window := window_of(apparatus, grid, field, last, block)) is not None
    }

    def read(packets: Packets, readout: Readout) -> Any:
        total, manifolds = 0, apparatus.medium.manifolds
        for (m, n), window in windows.items():
            doorway: Any = sum(_doorway(apparatus, packets, split, last) for split in blocks[m, n])
            total += _read(route.batch, readout, manifolds[m], manifolds[n], doorway, window)  # type: ignore[assignment]
        return total

    return left, read


def _doorway(apparatus: Apparatus, packets: Packets, split: Split, last: Interaction) -> Doorway:
    """|ket⟩⟨bra|, with their dipole components summed by the orientational weights."""
    ket, bra = (packets[past][..., 0] for past in split)
    weights = apparatus.weights_of(split[1], split[0], (last,))
    return namespace(ket).einsum("akn,bjn,jkpe->abpe", ket, bra.conj(), weights, optimize=True)


def _read(
    batch: int, readout: Readout, ket: Manifold, bra: Manifold, doorway: Doorway, window: Window
) -> Complex[Array, "delay column"]:
    """One block's part of the polarization, at each delay less the time zero."""
    sides = (ket,) if ket is bra else (ket, bra)
    args = (readout, tuple(each.energies for each in sides), doorway, window)
    return with_splitting(sides, _product(batch, *args), functools.partial(_drift, batch), *args)


def _product(
    batch: int,
    readout: Readout,
    energies: tuple[Float[Array, " _state"], ...],
    doorway: Doorway,
    window: Window,
) -> Complex[Array, "delay column"]:
    """`energies` are the ket's and then the bra's, unless those are the same."""
    ket, bra, paths = energies[0], energies[-1], window.read(doorway)
    if readout.transform is not None:
        paths = dot(paths, readout.transform)
    if readout.time_zero is not None:
        earlier, later = (cis(each[:, None] * readout.time_zero) for each in (ket, bra))
        paths = paths * earlier[:, None] * later.conj()
    # Pairs ab and ba beat at opposite frequencies, so Hartley's real cos + sin serves both.
    hartley = len(energies) == 1
    if hartley:
        paths = ((1 - 1j) * paths + (1 + 1j) * paths.swapaxes(0, 1)) / 2

    def at(delay: Float[Array, ""]) -> Complex[Array, " column"]:
        a, b = cis(-ket * delay)[:, None], cis(-bra * delay)
        beats = a.real * (b.real + b.imag) - a.imag * (b.real - b.imag) if hartley else a * b.conj()
        return dot(beats.ravel(), paths.reshape(beats.size, -1))

    return vmap(at, readout.delays, batch, "delays")


def _drift(
    batch: int,
    splittings: tuple[Float[Array, "_state _state"] | None, ...],
    readout: Readout,
    energies: tuple[Float[Array, " _state"], ...],
    doorway: Doorway,
    window: Window,
) -> Complex[Array, "delay column"]:
    """A splitting Ω of degenerate levels changes ρ(T) by -iT (Ω ρ - ρ Ω)."""
    change = commutator(splittings[0], doorway.transpose(0, 2, 3, 1), splittings[-1])
    return (
        -1j
        * readout.waited
        * _product(batch, readout, energies, change.transpose(0, 3, 1, 2), window)
    )
