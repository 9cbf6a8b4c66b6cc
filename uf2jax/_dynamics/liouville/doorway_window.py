"""The doorway and the window of an open system, in the eigenmodes a of its Liouvillian:

    P(T, t) = Σ_a ρ_a exp(-iE_a T) W_a(t).

The window is the observable taken back through the probe, so no mode is propagated on its own.
"""

import functools
from typing import Any

from jaxtyping import Complex, Inexact

from uf2jax._arrays import Array, dot, exp, namespace, vmap
from uf2jax._dynamics.liouville.density_matrices import (
    LiouvilleLattice,
    coherence,
    commuted,
    transposed,
)
from uf2jax._dynamics.liouville.eigenmodes import Sector
from uf2jax._dynamics.structs import Route
from uf2jax._dynamics.uf2.propagation import Setting
from uf2jax._dynamics.uf2.wavepackets import Packets, integrate
from uf2jax._dynamics.uf2.window import Reader, Readout
from uf2jax._experiments.interactions import Interaction, PhaseMatching
from uf2jax._hamiltonian.manifold import with_splitting

Factor = Complex[Array, "mode probe emission *time"]


def reader_of(setting: Setting, route: Route, matching: PhaseMatching) -> tuple[Packets, Reader]:
    """What the earlier pulses leave, and the function that reads it."""
    (last,), past = matching.of(setting.probe), matching.of(*matching.pulses[:-1])
    propagator = setting.propagator(LiouvilleLattice, [past])
    left = propagator.prepared(route.earlier, setting.initial, route.preparation_batch)
    if past not in left:
        return left, lambda *_: 0
    sector = setting.apparatus.medium.sectors[coherence(past)]
    weights = setting.apparatus.weights_of((), past, (last,))[0]
    window = _window(setting, route, last, coherence(past))

    def read(packets: Packets, readout: Readout) -> Complex[Array, "delay column"]:
        args = (readout, sector, dot(packets[past][..., 0, 0], weights), window)
        drift = functools.partial(_drift, route.batch)
        return with_splitting(sector.groups, _product(route.batch, *args), drift, *args)

    return left, read


def _window(setting: Setting, route: Route, last: Interaction, before: int) -> Factor:
    xp, grid, dual = (
        namespace(setting.apparatus),
        route.last.grid,
        transposed(setting.apparatus.medium),
    )
    after, driven = before + last.step, grid.times[: grid.driven]
    field = grid.field(last.pulse, setting.pulses[last.pulse])
    kernel = integrate(xp.eye(grid.driven, dtype=complex), grid).T * (
        field if last.step > 0 else field.conj()
    )
    seen = dual.sectors[after].evolved(setting.apparatus.trace()[..., None], grid.times)

    def at(row: tuple[Inexact[Array, "mode emission"], Complex[Array, " driven"]]) -> Factor:
        source = dual.sectors[after].evolved(row[0][..., None], -driven) * row[1]
        moved = commuted(dual, last.conjugate(), after, source)
        return dual.sectors[before].evolved(moved, driven).sum(axis=-1)

    batch = max(route.batch // (4 * grid.driven * seen.shape[1] ** 2), 1)
    return xp.moveaxis(vmap(at, (xp.moveaxis(seen, -1, 0), kernel), batch), 0, -1)


def _product(
    batch: int, readout: Readout, sector: Sector, doorway: Factor, window: Factor
) -> Complex[Array, "delay column"]:
    xp, (delays, transform, time_zero) = namespace(doorway), readout
    paths, energies = (doorway[..., None] * window).sum(axis=(1, 2)), sector.energies
    if transform is not None:
        paths = dot(paths, transform)
    if time_zero is not None:  # before it the result is not used, but must stay finite
        paths = paths * exp(1j * energies[:, None] * (time_zero - time_zero.mean()))
        delays = xp.maximum(delays, time_zero.min()) - time_zero.mean()
    return vmap(lambda delay: dot(exp(-1j * energies * delay), paths), delays, batch, "delays")


def _drift(
    batch: int, splittings: Any, readout: Readout, sector: Sector, doorway: Factor, window: Factor
) -> Complex[Array, "delay column"]:
    change = _product(batch, readout, sector, sector.mixed(splittings, doorway), window)
    return -1j * readout.waited * change
