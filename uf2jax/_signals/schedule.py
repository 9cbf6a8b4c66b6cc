"""Sorting delays by the order of the pulses, and laying out a grid for each order."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from uf2jax._errors import InputError
from uf2jax._propagation.sampling import Timeline, grid_on, timeline
from uf2jax._signals import interpolation
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.detection import Spectrometer
from uf2jax._signals.kinds import Axis, Signal, axes_of
from uf2jax._signals.pipeline import Layout, Passage
from uf2jax._units import TWO_PI_C

_BATCH_NUMBERS = 2**21
"""The complex numbers in the largest array of one batch."""
_WINDOW_NUMBERS = 2**24
"""Beyond this many in the window, separated delays are propagated one by one."""
_MAX_NUMBERS = 2**27

SILENT, PROBE_FIRST, OVERLAPPING, PUMP_FIRST = range(4)


def orderings(coverage: Coverage, delays: Axis) -> Int[np.ndarray, " delay"]:
    """How the pulses meet at each delay. It is silent if the pump misses the polarization."""
    silent, probe_first, pump_first = _boundaries(coverage)
    return np.select(
        [delays < silent, delays < probe_first, delays > pump_first],
        [SILENT, PROBE_FIRST, PUMP_FIRST],
        OVERLAPPING,
    )


def layout_of(signal: Signal, coverage: Coverage, *, movable_zero: bool = False) -> Layout:
    """The grids for `signal`. With `movable_zero` they serve any time zero."""
    axes = axes_of(signal)
    detunings = TWO_PI_C * (axes["frequencies"] - coverage.frame)
    builder = _Builder(coverage, detunings)
    delays = axes.get("delays", np.zeros(1))
    panels = None
    if "delays" not in axes:
        passages, separated = [builder.passage(["probe"], {"probe": delays})], None
        rows = np.array(1)
    elif movable_zero:
        panels = _panels(coverage)
        passages, _, rows = builder.sorted(interpolation.sample_points(panels))
        separated = builder.passage(["probe"], _arrivals("probe", delays), factored=True)
    else:
        passages, separated, rows = builder.sorted(delays)
    return Layout(
        coverage.basis,
        signal.orientation,
        np.array(coverage.frame, float),
        np.abs(delays).max() + coverage.decay_time,
        Spectrometer(axes["frequencies"], detunings, signal.quantity or "heterodyne"),
        {
            name: grid_on(
                builder.timeline([name], {name: np.zeros(1)}), {name: slot}, coverage.frame
            )
            for name, slot in coverage.slots.items()
        },
        tuple(passages),
        separated,
        rows,
        panels,
    )


def _boundaries(coverage: Coverage) -> tuple[float, float, float]:
    """The delays below which nothing is seen, and between which the pulses overlap."""
    pump, probe = coverage.slots["pump"].span, coverage.slots["probe"].span
    silent, probe_first = pump[0] - coverage.decay_time, pump[0] - probe[1]
    if probe_first - silent < (pump[1] - pump[0]) / 2:  # too few to compile a passage for
        probe_first = silent
    return silent, probe_first, pump[1] - probe[0]


def _panels(coverage: Coverage) -> Float[np.ndarray, " edge"]:
    """Edges from where the signal begins to where the pulses have parted, with one at 0."""
    first, _, last = _boundaries(coverage)
    length = interpolation.panel_length(coverage.delay_bandwidth, coverage.cutoff)
    sides = [np.linspace(0, end, math.ceil(abs(end) / length) + 1) for end in (first, last)]
    return np.unique(np.concatenate(sides))


def _arrivals(anchor: str, delays: Axis) -> dict[str, Axis]:
    """When the pulses arrive, on the clock of the one that arrives at zero."""
    probe = delays if anchor == "pump" else np.zeros(len(delays))
    return {"pump": probe - delays, "probe": probe}


class _Builder(NamedTuple):
    coverage: Coverage
    detunings: Float[np.ndarray, " frequency"]

    def sorted(self, delays: Axis) -> tuple[list[Passage], Passage | None, np.ndarray]:
        """The passages, the factored delays if any, and each delay's row in their results."""
        ordering = orderings(self.coverage, delays)
        passages, separated = [], None
        if len(chosen := delays[ordering == PROBE_FIRST]):
            passages.append(self.passage(["pump"], _arrivals("pump", chosen)))
        if len(chosen := delays[ordering == OVERLAPPING]):
            passages.append(self._overlapping(chosen))
        if len(chosen := delays[ordering == PUMP_FIRST]):
            arrivals = _arrivals("probe", chosen)
            if self._worth_factoring(arrivals):
                separated = self.passage(["probe"], arrivals, factored=True)
            else:
                passages.append(self.passage(["probe"], arrivals))
        rank = np.argsort(np.argsort(ordering, kind="stable"))
        return passages, separated, np.maximum(rank + 1 - np.sum(ordering == SILENT), 0)

    def timeline(self, driven: list[str], arrivals: Mapping[str, Axis]) -> Timeline:
        """Nodes for the `driven` pulses, of which the first arrives at zero."""
        coverage, guest = self.coverage, None
        for name in driven[1:]:
            start, stop = coverage.slots[name].span
            span = (start + arrivals[name].min(), stop + arrivals[name].max())
            guest = coverage.slots[name]._replace(span=span)
        end = arrivals["probe"].max() + coverage.decay_time if "probe" in arrivals else 0.0
        anchor, decay = coverage.slots[driven[0]], (coverage.decay_step, end)
        return timeline(anchor, guest, decay, coverage.cutoff, cut=guest is not None)

    def passage(
        self, driven: list[str], arrivals: dict[str, Axis], *, factored: bool = False
    ) -> Passage:
        coverage, line = self.coverage, self.timeline(driven, arrivals)
        if len(line.nodes) * len(self.detunings) > _MAX_NUMBERS:
            raise InputError(
                f"signal.frequencies: {len(self.detunings)} of them at {len(line.nodes)} time "
                "steps are too many. Ask for fewer or a narrower range, or broaden the lineshape."
            )
        grid = grid_on(line, {name: coverage.slots[name] for name in driven}, coverage.frame)
        waves = line.clock.rate(line.nodes)[:, None] * np.exp(
            1j * grid.times[:, None] * self.detunings
        )
        probe_at = arrivals["probe"][: 1 if driven[0] == "probe" else None, None]
        if "probe" in driven and coverage.slots["probe"].band is not None:
            ripple = line.clock.ripple(np.abs(line.nodes - line.clock.node(probe_at)))
        else:  # the polarization is smooth, or nil, where the damping has its kink
            ripple = np.zeros((1, len(line.nodes)))

        thermal = len(coverage.basis.initial)
        if factored:
            self._refuse_beyond(self._window_numbers(len(line.nodes)))
            batch = _BATCH_NUMBERS // max(coverage.sizes[:2]) ** 2
            return Passage(grid, driven[0], arrivals, ripple, waves, max(batch, 1), thermal)
        packet = max(coverage.sizes) * coverage.components ** (2 * len(arrivals) - 1)
        self._refuse_beyond(packet * len(line.nodes))
        batch = max(_BATCH_NUMBERS // (packet * len(line.nodes)), 1)
        thermal_batch = math.ceil(thermal / math.ceil(thermal / batch))
        return Passage(
            grid, driven[0], arrivals, ripple, waves, batch // thermal_batch, thermal_batch
        )

    def _overlapping(self, delays: Axis) -> Passage:
        """Around whichever pulse makes the shorter grid. An impulse cannot move on a grid."""
        options = [
            ([anchor, guest], _arrivals(anchor, delays))
            for anchor, guest in (("probe", "pump"), ("pump", "probe"))
            if self.coverage.slots[anchor].band is None
            or self.coverage.slots[guest].band is not None
        ]
        return self.passage(*min(options, key=lambda option: len(self.timeline(*option).nodes)))

    def _worth_factoring(self, arrivals: dict[str, Axis]) -> bool:
        """A window propagates every state once. Without it, each delay has its own packets."""
        coverage = self.coverage
        packets = len(arrivals["probe"]) * len(coverage.basis.initial) * coverage.components
        window = self._window_numbers(len(self.timeline(["probe"], arrivals).nodes))
        return packets >= coverage.sizes[1] and window <= _WINDOW_NUMBERS

    def _window_numbers(self, times: int) -> int:
        sizes = self.coverage.sizes
        return max(sizes) * max(sizes[:2]) * self.coverage.components**2 * times

    def _refuse_beyond(self, numbers: int) -> None:
        if numbers > _MAX_NUMBERS:
            raise InputError(
                f"system: with manifolds of {self.coverage.sizes} states, one array would take "
                f"{numbers * 16e-9:.3g} GB. Use fewer sites or modes, a broader lineshape or a "
                "looser tolerance."
            )
