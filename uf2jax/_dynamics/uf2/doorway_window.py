"""All delays at once, when the other pulses have passed before the probe comes:

    P(T, t) = Σ_ab ρ_ab exp(-iω_ab T) W_ba(t).

The earlier pulses leave the doorway ρ, and the probe reads it through the window W. Neither depends
on the delay T, so each delay costs one row of a matrix product. This is the doorway-window picture
(Mukamel, Principles of Nonlinear Optical Spectroscopy).
"""

import functools
from typing import Any

from jaxtyping import Complex, Float

from uf2jax._arrays import Array, batched, cis, dot, namespace, vmap
from uf2jax._dynamics.driven_system import DrivenSystem
from uf2jax._dynamics.theory import LineshapeFactor
from uf2jax._dynamics.uf2.orderings import PulseOrdering
from uf2jax._dynamics.uf2.propagation import Propagator, gate
from uf2jax._dynamics.uf2.wavepackets import Packets, Wavepackets
from uf2jax._dynamics.uf2.window import Doorway, Reader, Readout, Window, window_of
from uf2jax._experiments.interactions import Interaction, PhaseMatching, Split, excitations, splits
from uf2jax._hamiltonian.manifold import Block, Manifold, commutator, with_splitting

_FEW_DOORWAYS = 3


def through_window(
    driven: DrivenSystem,
    ordering: PulseOrdering,
    prepared: Packets,
    reader: Reader,
    lineshape: LineshapeFactor,
) -> Complex[Array, "point column"]:
    """The detected polarization, for each `prepared` state and each wait in turn."""
    grid, (times, columns), time_zero = ordering.last.grid, ordering.waves.shape, driven.time_zero
    field = gate(driven, grid, 0.0)

    def read(preparation: tuple[Packets, Float[Array, " #wait"]]) -> Complex[Array, "wait column"]:
        packets, echoes = preparation
        weights = field * lineshape(grid.times, echoes[:, None], ordering.ripple)
        # The product over delays takes whichever is fewer, times or columns.
        early = time_zero is not None or (columns < times and len(weights) == 1)
        readout = Readout(ordering.waits, weights.T * ordering.waves if early else None, time_zero)
        shape = (len(ordering.waits), columns if early else times)
        total = driven.xp.zeros(shape, complex) + reader(packets, readout)
        return total if early else dot(total * weights, ordering.waves)

    rows = vmap(read, (prepared, ordering.echoes), ordering.preparation_batch)
    return rows.reshape(-1, columns)


def wavepacket_reader(
    driven: DrivenSystem, ordering: PulseOrdering, matching: PhaseMatching
) -> tuple[Packets, Reader]:
    """The wavepackets that the earlier pulses leave, and the function that reads them."""
    medium, grid = driven.medium, ordering.last.grid
    (last,), shares = matching.of(driven.probe), splits(matching.of(*matching.pulses[:-1]))
    wanted = [past for split in shares for past in split]
    prepared = Propagator(medium, driven.pulses, Wavepackets, wanted).prepared(
        ordering.earlier, medium.levels.initial_state, ordering.preparation_batch
    )

    blocks: dict[Block, list[Split]] = {}
    for ket, bra in shares:
        if ket in prepared and bra in prepared:
            block = medium.place(excitations(ket)), medium.place(excitations(bra))
            blocks.setdefault(block, []).append((ket, bra))
    field = grid.field(last.pulse, driven.pulses[last.pulse])
    windows = {
        block: window.assembled() if len(ordering.echoes) > _FEW_DOORWAYS else window
        for block in blocks
        if (window := window_of(driven, grid, field, last, block)) is not None
    }

    def read(packets: Packets, readout: Readout) -> Any:
        total: Any = 0
        for (m, n), window in windows.items():
            doorway: Any = sum(_doorway(driven, packets, split, last) for split in blocks[m, n])
            ket, bra = medium.manifolds[m], medium.manifolds[n]
            total += _read(ordering.batch, readout, ket, bra, doorway, window)
        return total

    return prepared, read


def _doorway(driven: DrivenSystem, packets: Packets, split: Split, last: Interaction) -> Doorway:
    """|ket⟩⟨bra|, with their dipole components summed by the orientational weights."""
    ket, bra = (packets[past][..., 0] for past in split)
    weights = driven.weights_of(split[1], split[0], (last,))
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
    """Σ_ab ρ_ab exp(-iω_ab T) W_ab. The `energies` are the ket's, and the bra's if they differ."""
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
    paths = paths.reshape(len(ket) * len(bra), -1)

    def at(delays: Float[Array, " delay"]) -> Complex[Array, "delay column"]:
        a, b = cis(-ket * delays[:, None])[..., None], cis(-bra * delays[:, None])[:, None]
        beats = a.real * (b.real + b.imag) - a.imag * (b.real - b.imag) if hartley else a * b.conj()
        return dot(beats.reshape(len(delays), -1), paths)

    return batched(at, readout.delays, batch, "delays")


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
