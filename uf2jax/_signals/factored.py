"""All delays at once, when the other pulses have passed before the probe comes:

    P(T, t) = Σ_ab ρ_ab exp(-iω_ab T) W_ba(t).

They leave the doorway ρ, and the probe reads it through the window W. Neither depends on the
delay T, so each delay costs one row of a matrix product.
"""

import functools
from typing import Any, NamedTuple, TypeAlias

from jaxtyping import Complex, Float

from uf2jax._arrays import Array, cis, dot, namespace, vmap
from uf2jax._propagation.grid import Grid
from uf2jax._propagation.interactions import Interaction, PhaseMatching, Split, excitations, splits
from uf2jax._propagation.wavepackets import Fields, Lattice, Packets
from uf2jax._signals.apparatus import Apparatus
from uf2jax._signals.layout import Route
from uf2jax._signals.lineshape import damping
from uf2jax._signals.passages import Setting
from uf2jax._systems.manifold import Manifold, evolve, with_splitting

Doorway: TypeAlias = Complex[Array, "a b probe emission"]
Window: TypeAlias = Complex[Array, "a b probe emission time"]
Block: TypeAlias = tuple[int, int]
"""The manifolds of a density matrix's ket and bra."""


def all_at_once(
    setting: Setting,
    route: Route,
    matching: PhaseMatching,
    time_zero: Float[Array, " #column"] | None,
) -> Complex[Array, "point column"]:
    """What is emitted, for each preparation and each wait in turn."""
    apparatus, grid = setting.apparatus, route.last.grid
    (last,), shares = matching.of(setting.probe), splits(matching.of(*matching.pulses[:-1]))
    propagator = setting.propagator(Lattice, [past for split in shares for past in split])
    left = propagator.prepared(route.earlier, setting.initial, route.preparation_batch)

    blocks: dict[Block, list[Split]] = {}
    for ket, bra in shares:
        if ket in left and bra in left:
            rungs = (apparatus.medium.rung(excitations(past)) for past in (ket, bra))
            blocks.setdefault((next(rungs), next(rungs)), []).append((ket, bra))
    fields = propagator.fields(grid, {})
    windows = {block: _window(apparatus, grid, fields, last, block) for block in blocks}
    gate = setting.gate(grid, 0.0)

    def read(preparation: tuple[Packets, Float[Array, " #wait"]]) -> Complex[Array, "wait column"]:
        packets, echoes = preparation
        weights = gate * damping(setting.lineshape, grid.times, echoes[:, None], route.ripple)
        # The product over delays takes whichever is fewer, times or columns.
        times, columns = route.waves.shape
        early = time_zero is not None or (columns < times and len(weights) == 1)
        transform = weights.T * route.waves if early else None
        readout = _Readout(route.waits, transform, time_zero)
        total = namespace(apparatus).zeros((len(route.waits), columns if early else times), complex)
        for (m, n), window in windows.items():
            if window is not None:
                doorway: Any = sum(
                    _doorway(apparatus, packets, split, last) for split in blocks[m, n]
                )
                manifolds = apparatus.medium.manifolds
                total = total + _read(
                    route.batch, readout, manifolds[m], manifolds[n], doorway, window
                )
        return total if early else dot(total * weights, route.waves)

    return vmap(read, (left, route.echoes), route.preparation_batch).reshape(
        -1, route.waves.shape[1]
    )


def _doorway(apparatus: Apparatus, packets: Packets, split: Split, last: Interaction) -> Doorway:
    """|ket⟩⟨bra|, with their dipole components summed by the orientational weights."""
    ket, bra = (packets[past][..., 0] for past in split)
    weights = apparatus.weights_of(split[1], split[0], (last,))
    return namespace(ket).einsum("akn,bjn,jkpe->abpe", ket, bra.conj(), weights, optimize=True)


def _window(
    apparatus: Apparatus, grid: Grid, fields: Fields, last: Interaction, block: Block
) -> Window | None:
    """What the probe draws from each |a⟩⟨b|, by acting on the ket or on the bra."""
    medium, xp = apparatus.medium, namespace(apparatus)
    total: Any = None
    for on_bra, interaction in enumerate((last, last.conjugate())):
        own, other = block[on_bra], block[not on_bra]
        states = xp.eye(len(medium.manifolds[own].energies))
        lattice = Lattice(medium, grid, fields, {(): Lattice.origin(states)}, start=own)
        if (psi := lattice.get((interaction,))) is not None:
            seen = apparatus.observed(own + interaction.step, 1 if on_bra else -1, psi)
            back = evolve(medium.manifolds[other], seen, -grid.times)
            side = back.conj().transpose(0, 3, 2, 1, 4) if on_bra else back.transpose(3, 0, 2, 1, 4)
            total = side if total is None else total + side
    return total


class _Readout(NamedTuple):
    """The delays at which a doorway is read through its window."""

    delays: Float[Array, " delay"]
    transform: Complex[Array, "time column"] | None
    """Takes the polarization to the detector. Without it the columns are times."""
    time_zero: Float[Array, " #column"] | None


def _read(
    batch: int, readout: _Readout, ket: Manifold, bra: Manifold, doorway: Doorway, window: Window
) -> Complex[Array, "delay column"]:
    """One block's part of the polarization, at each delay less the time zero."""
    args = (readout, ket.energies, bra.energies, doorway, window)
    value = _product(batch, *args)
    sides = [(ket, (1, 1))] if ket is bra else [(ket, (1, 0)), (bra, (0, 1))]
    for manifold, acts in sides:
        value = with_splitting(manifold, value, functools.partial(_drift, batch, acts), *args)
    return value


def _product(
    batch: int,
    readout: _Readout,
    ket: Float[Array, " a"],
    bra: Float[Array, " b"],
    doorway: Doorway,
    window: Window,
) -> Complex[Array, "delay column"]:
    def beats(delay: Float[Array, ""]) -> Complex[Array, " pair"]:
        return (cis(-ket * delay)[:, None] * cis(-bra * delay).conj()).ravel()

    paths = (doorway[..., None] * window).sum(axis=(2, 3)).reshape(len(ket) * len(bra), -1)
    if readout.transform is not None:
        paths = dot(paths, readout.transform)
    if readout.time_zero is not None:
        paths = paths * vmap(beats, -readout.time_zero, len(readout.time_zero)).T
    return vmap(lambda delay: dot(beats(delay), paths), readout.delays, batch, "delays")


def _drift(
    batch: int,
    acts: tuple[int, int],
    splitting: Float[Array, "state state"],
    readout: _Readout,
    ket: Float[Array, " a"],
    bra: Float[Array, " b"],
    doorway: Doorway,
    window: Window,
) -> Complex[Array, "delay column"]:
    """A splitting Ω of degenerate levels changes ρ(T) by -iT (Ω ρ - ρ Ω), where it `acts`."""
    change: Any = dot(splitting, doorway) if acts[0] else 0
    if acts[1]:
        change = change - dot(splitting.T, doorway.swapaxes(0, 1)).swapaxes(0, 1)
    waited = readout.delays[:, None] - (0 if readout.time_zero is None else readout.time_zero)
    return -1j * waited * _product(batch, readout, ket, bra, change, window)
