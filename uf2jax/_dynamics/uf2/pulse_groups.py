"""Laying out the grids on which clusters of pulses pass, one after the other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from uf2jax._arrays import working_epsilon
from uf2jax._dynamics.structs import Stage
from uf2jax._dynamics.uf2.nodes import PulseRange, Timeline, grid_on, timeline
from uf2jax._errors import InputError
from uf2jax._experiments.arrivals import Arrivals, Cluster
from uf2jax._planning.discretization import Discretization, hull


class Placement(NamedTuple):
    """Nodes for a cluster, around the pulse that arrives at zero on their clock."""

    cluster: Cluster
    anchor: str
    line: Timeline


def placed(
    discretization: Discretization,
    cluster: Cluster,
    arrivals: Arrivals,
    ends: Float[np.ndarray, " point"] | None,
) -> Placement:
    """Around whichever pulse makes the shortest grid, which runs on until the times `ends`."""
    pulse_ranges = discretization.pulse_ranges
    impulses = [name for name in cluster if pulse_ranges[name].band is None]
    for name in impulses[1:]:
        if not np.allclose(arrivals[name], arrivals[impulses[0]], rtol=1e-11, atol=1e-11):
            raise InputError(
                f"pulses: the impulses {impulses[0]} and {name} come at different times during "
                "a finite pulse. Give them a short duration, or make every pulse impulsive."
            )

    def around(anchor: str) -> Placement:
        guest, zero = None, arrivals[anchor]
        if guests := [name for name in cluster if name != anchor and name not in impulses]:
            span = hull(
                arrivals[name] - zero + end for name in guests for end in pulse_ranges[name].span
            )
            guest = PulseRange(span, None, min(pulse_ranges[name].step for name in guests))
        decay = (discretization.decay_step, 0.0 if ends is None else (ends - zero).max())
        cut = guest is not None and ends is not None
        return Placement(
            cluster,
            anchor,
            timeline(pulse_ranges[anchor], guest, decay, discretization.resolution.cutoff, cut=cut),
        )

    # An impulse cannot move on a grid.
    return min(map(around, impulses[:1] or cluster[::-1]), key=lambda each: len(each.line.nodes))


def stage_of(
    discretization: Discretization,
    placement: Placement,
    arrivals: Arrivals,
    until: Float[np.ndarray, " row"] | None = None,
    longest_wait: float = 0.0,
) -> Stage:
    cluster, anchor, line = placement
    pulse_ranges, decaying = (
        {name: discretization.pulse_ranges[name] for name in cluster},
        discretization.basis.blocks is not None,
    )
    grid = grid_on(line, pulse_ranges, discretization.frame, decaying=decaying)
    _check_decay(discretization.fastest, np.abs(grid.times[: grid.driven]).max())
    guests = {
        name: arrivals[name] - arrivals[anchor]
        for name in cluster
        if name != anchor and discretization.pulse_ranges[name].band is not None
    }
    if until is not None:
        until = until - arrivals[anchor]
        longest_wait = float(max(-grid.times[0], np.abs(until - grid.times[-1]).max()))
    # They are static, so UF², which has no use for them, must not compile anew for them.
    bounds = (
        (np.diff(grid.times).max(), longest_wait)
        if discretization.basis.method == "split_operator"
        else (0, 0)
    )
    return Stage(grid, guests, until, *map(float, bounds))


def _check_decay(rate: float, time: float) -> None:
    """K takes a state's decay out and puts it back in, which must not overflow."""
    double = working_epsilon() < 1e-10
    if rate * time > (400 if double else 50):
        raise InputError(
            f"system.relaxation: something decays in {1 / rate:.3g} fs, too fast to follow through "
            f"pulses that reach over {time:.3g} fs. Check that rates are in 1/fs, or "
            + ("use shorter pulses." if double else "turn on jax_enable_x64.")
        )


def preparations_of(
    discretization: Discretization, clusters: Sequence[Cluster], arrivals: Arrivals
) -> tuple[tuple[Stage, ...], Int[np.ndarray, " point"], Float[np.ndarray, " point"] | None]:
    """The stages that have passed, each point's row in them, and the time that they run to.

    That time is the arrival of the last of their pulses, so points that differ only in later
    gaps share a row.
    """
    names = [name for name in arrivals if any(name in cluster for cluster in clusters)]
    if not names:
        return (), np.zeros(len(next(iter(arrivals.values()))), int), None
    zero = arrivals[names[-1]]
    times = np.stack([arrivals[name] - zero for name in names])
    _, first, rows = np.unique(times.round(9), axis=1, return_index=True, return_inverse=True)
    own = dict(zip(names, times[:, first], strict=True))
    placements = [placed(discretization, cluster, own, None) for cluster in clusters]
    handovers = [*(own[each.anchor] for each in placements[1:]), own[names[-1]]]
    stages = (
        stage_of(discretization, each, own, until)
        for each, until in zip(placements, handovers, strict=True)
    )
    return tuple(stages), rows.ravel(), zero
