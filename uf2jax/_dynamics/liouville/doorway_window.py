"""The doorway and the window of an open system, in the eigenmodes a of its Liouvillian:

    P(T, t) = Σ_a ρ_a exp(-iE_a T) W_a(t).

The window is the observable taken back through the probe, so no mode is propagated on its own.
"""

from __future__ import annotations

import functools
from typing import Any

from jaxtyping import Complex, Inexact

from uf2jax._arrays import Array, batched, dot, exp, namespace, vmap
from uf2jax._dynamics.liouville.density_matrices import (
    DensityMatrices,
    coherence,
    commuted,
    traces,
    transposed,
)
from uf2jax._dynamics.liouville.eigenmodes import Sector
from uf2jax._dynamics.uf2.k_operator import running_integral
from uf2jax._dynamics.uf2.orderings import PulseOrdering
from uf2jax._dynamics.uf2.propagation import Propagator
from uf2jax._dynamics.uf2.wavepackets import Packets
from uf2jax._dynamics.uf2.window import Reader, Scan
from uf2jax._experiments.driven_system import DrivenSystem
from uf2jax._experiments.interactions import Interaction, PhaseMatching
from uf2jax._hamiltonian.manifold import with_splitting

Factor = Complex[Array, "mode probe emission *time"]


def density_reader(
    driven: DrivenSystem, ordering: PulseOrdering, matching: PhaseMatching
) -> tuple[Packets, Reader]:
    """The density matrices that the earlier pulses leave, and the function that reads them."""
    (last,), past = matching.of(driven.probe), matching.of(*matching.pulses[:-1])
    levels = driven.medium.levels
    prepared = Propagator(driven.medium, driven.pulses, DensityMatrices, [past]).prepared(
        ordering.earlier, levels.initial_state, ordering.preparation_batch
    )
    if past not in prepared:
        return prepared, lambda *_: 0
    sector, weights = levels.sectors[coherence(past)], driven.weights_of((), past, (last,))[0]
    window = _window(driven, ordering, last, coherence(past))

    def read(packets: Packets, scan: Scan) -> Complex[Array, "delay column"]:
        args = (scan, sector, dot(packets[past][..., 0, 0], weights), window)
        drift = functools.partial(_drift, ordering.batch)
        return with_splitting(sector.groups, _product(ordering.batch, *args), drift, *args)

    return prepared, read


def _window(
    driven: DrivenSystem, ordering: PulseOrdering, last: Interaction, before: int
) -> Factor:
    """W_a(t) for each mode a of the sector `before` the probe."""
    xp, grid, dual = driven.xp, ordering.last.grid, transposed(driven.medium)
    sectors, after, during = dual.levels.sectors, before + last.step, grid.times[: grid.driven]
    field = grid.field(last.pulse, driven.pulses[last.pulse])
    steps = running_integral(xp.eye(grid.driven, dtype=complex), grid).T
    kernel = 1j * steps * (field if last.step > 0 else field.conj())
    seen = sectors[after].evolved(traces(driven)[..., None], grid.times)

    def at(row: tuple[Inexact[Array, "mode emission"], Complex[Array, " driven"]]) -> Factor:
        source = sectors[after].evolved(row[0][..., None], -during) * row[1]
        moved = commuted(dual, last.conjugate(), after, source)
        return sectors[before].evolved(moved, during).sum(axis=-1)

    batch = max(ordering.batch // (4 * grid.driven * seen.shape[1] ** 2), 1)
    return xp.moveaxis(vmap(at, (xp.moveaxis(seen, -1, 0), kernel), batch), 0, -1)


def _product(
    batch: int, scan: Scan, sector: Sector, doorway: Factor, window: Factor
) -> Complex[Array, "delay column"]:
    """Σ_a ρ_a exp(-iE_a T) W_a, at each delay less the time zero."""
    energies, (waits, time_zero) = sector.energies, scan.delays
    paths = (doorway[..., None] * window).sum(axis=(1, 2))
    if scan.detect is not None:
        paths = scan.detect(paths)
    if time_zero is not None:  # before it the result is not used, but must stay finite
        paths = paths * exp(1j * energies[:, None] * (time_zero - time_zero.mean()))
        waits = namespace(paths).maximum(waits, time_zero.min()) - time_zero.mean()
    return batched(lambda x: dot(exp(-1j * energies * x[:, None]), paths), waits, batch, "delays")


def _drift(
    batch: int, splittings: Any, scan: Scan, sector: Sector, doorway: Factor, window: Factor
) -> Complex[Array, "delay column"]:
    """The first-order change of `_product` when degenerate modes split."""
    change = _product(batch, scan, sector, sector.mixed(splittings, doorway), window)
    return -1j * scan.delays.waits * change
