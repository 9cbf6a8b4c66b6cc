"""Placing a grid's nodes where its pulses, and the decay after them, need them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._dynamics.uf2.grid import Grid, Synthesis
from uf2jax._dynamics.uf2.time_map import Clock
from uf2jax._errors import InputError
from uf2jax._model.pulses import Interval
from uf2jax._units import TWO_PI_C

_MAX_NODES = 200_000
_MAX_WAVES = 50_000_000
_PERIOD = 1.4
"""The period of a pulse's Fourier sum, in units of its span."""


class PulseRange(NamedTuple):
    """The room that a plan keeps for one pulse."""

    span: Interval
    """In fs from its arrival."""
    band: Interval | None
    """In cm⁻¹, or None for an impulse."""
    step: float
    """In fs, between nodes while it is on."""


class Timeline(NamedTuple):
    """The nodes of a grid, before any field is put on them."""

    clock: Clock
    nodes: Float[np.ndarray, " time"]
    fade: Float[np.ndarray, " driven"]
    """Turns off, smoothly, a field that outlasts the polarization."""


def timeline(
    anchor: PulseRange,
    guest: PulseRange | None,
    decay: tuple[float, float],
    cutoff: float,
    *,
    cut: bool = False,
) -> Timeline:
    """Nodes around a pulse that arrives at t = 0.

    Args:
        anchor: That pulse.
        guest: Another, whose span covers all the times at which it can be on.
        decay: The step that the free polarization needs, and the time at which it ends.
        cutoff: The size of the errors allowed.
        cut: Whether to stop at that time even if a pulse is still on.
    """
    guest, (free_step, end) = guest or anchor, decay
    outer_step = guest.step or free_step
    clock = Clock(min(anchor.step, outer_step), cutoff)
    if anchor.band is None:
        first, last = -clock.impulse_reach, clock.impulse_reach
    else:
        first, last = (time / clock.step for time in anchor.span)
    clock = clock.coarsened(-1, first, outer_step) if guest.span[0] < 0 else clock
    clock = clock.coarsened(+1, last, outer_step)
    if guest.span[0] < anchor.span[0]:
        first = min(first, float(clock.node(guest.span[0])))
    if guest.span[1] > anchor.span[1]:
        last = max(last, float(clock.node(guest.span[1])))
    clock = clock.coarsened(+1, last, free_step)

    final = float(clock.node(end)) if end > 0 else 0.0
    fading = cut and final + clock.fade_length < last
    last = final + clock.fade_length if fading else last
    if max(last, final) - first > _MAX_NODES:
        raise InputError(
            f"pulses, lineshape: together they need {max(last, final) - first:.3g} time steps, "
            f"and the limit is {_MAX_NODES}. Check their units (cm⁻¹, fs) and that the "
            "frequencies lie near the transitions, or broaden the lineshape."
        )
    nodes = np.arange(math.floor(first), math.ceil(max(last, final)) + 1.0)
    driven = nodes[nodes <= math.ceil(last)]
    return Timeline(clock, nodes, clock.fade(driven, final) if fading else np.ones(len(driven)))


def grid_on(
    line: Timeline, pulse_ranges: Mapping[str, PulseRange], frame: float, *, decaying: bool
) -> Grid:
    syntheses = {
        name: _synthesis(line, pulse_range, frame) for name, pulse_range in pulse_ranges.items()
    }
    return Grid(line.clock.time(line.nodes), syntheses, decaying=decaying)


def components_of(pulse_range: PulseRange) -> tuple[Float[np.ndarray, " component"], float]:
    """The frequencies in cm⁻¹ of a finite pulse's Fourier sum, and its period in fs."""
    assert pulse_range.band is not None
    period = _PERIOD * (pulse_range.span[1] - pulse_range.span[0])
    spacing = 2 * math.pi / (TWO_PI_C * period)
    count = math.ceil((pulse_range.band[1] - pulse_range.band[0]) / spacing) + 1
    return sum(pulse_range.band) / 2 + spacing * (np.arange(count) - (count - 1) / 2), period


def synthesis_of(pulse_range: PulseRange, frame: float) -> Synthesis:
    """On no nodes. An impulse has one frequency."""
    frequencies = (
        np.array([frame], float) if pulse_range.band is None else components_of(pulse_range)[0]
    )
    span = np.array([-np.inf, np.inf] if pulse_range.band is None else pulse_range.span)
    return Synthesis(
        frequencies, TWO_PI_C * (frequencies - frame), np.zeros((len(frequencies), 0)), span
    )


def _synthesis(line: Timeline, pulse_range: PulseRange, frame: float) -> Synthesis:
    nodes, bare = line.nodes[: len(line.fade)], synthesis_of(pulse_range, frame)
    if pulse_range.band is None:
        return dataclasses.replace(bare, waves=line.clock.impulse(nodes)[None])
    frequencies, period = components_of(pulse_range)
    if len(frequencies) * len(nodes) > _MAX_WAVES:
        raise InputError(
            f"pulses: a pulse that lasts {pulse_range.span[1] - pulse_range.span[0]:.3g} fs needs "
            f"{len(frequencies)} frequencies at {len(nodes)} times, which is too many. "
            "Check that gdd and tod are in fs² and fs³."
        )
    weights = line.clock.rate(nodes) * line.fade / period
    waves = np.exp(-1j * bare.detunings[:, None] * line.clock.time(nodes)) * weights
    return dataclasses.replace(bare, waves=waves)
