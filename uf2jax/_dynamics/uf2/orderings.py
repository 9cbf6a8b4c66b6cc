"""Choosing how the points that share an order of the pulses are computed, and in what batches."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from uf2jax._dynamics.structs import Route, Stage
from uf2jax._dynamics.uf2.nodes import Timeline
from uf2jax._dynamics.uf2.pulse_groups import placed, preparations_of, stage_of
from uf2jax._errors import InputError
from uf2jax._experiments import components
from uf2jax._experiments.arrivals import Arrivals, Cluster
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.interactions import PhaseMatching, excitations
from uf2jax._planning.discretization import Discretization
from uf2jax._units import TWO_PI_C

_LARGEST_BATCH = 2**19
"""The complex numbers in the largest array of a batch. More would be no faster."""
_BATCH_COPIES, _LEAST_COPIES = 40, 6
"""The memory of a call and its gradient, in units of that array: to be safe, and at the least."""
_MAX_WAVES = 2**27


def echoes_of(matching: PhaseMatching, arrivals: Arrivals) -> Float[np.ndarray, " point"]:
    return np.sum([excitations(matching.of(name)) * arrivals[name] for name in arrivals], axis=0)


class Router(NamedTuple):
    experiment: Experiment
    matching: PhaseMatching
    discretization: Discretization

    def route(
        self, clusters: tuple[Cluster, ...], arrivals: Arrivals, *, factored: bool = False
    ) -> tuple[Route, Int[np.ndarray, " point"], int]:
        """The route, each point's row in its result, and the number of those rows."""
        experiment, discretization = self.experiment, self.discretization
        echoes = echoes_of(self.matching, arrivals)
        earlier, preparations, ready = preparations_of(discretization, clusters[:-1], arrivals)
        dark = np.max(
            [times + discretization.pulse_ranges[name].span[1] for name, times in arrivals.items()],
            axis=0,
        )
        lasting = np.minimum(discretization.decay_time, dark + discretization.dephasing_time)
        ends = {
            "spectrometer": lasting + np.maximum(echoes, 0),
            "integrator": np.full(len(echoes), discretization.decay_time),
        }
        placement = placed(discretization, clusters[-1], arrivals, ends.get(experiment.detector))
        zero = arrivals[placement.anchor]
        waits = np.zeros(len(zero)) if ready is None else zero - ready
        # A method that takes steps goes on from each wait to the next longer one.
        order = np.lexsort((waits, preparations))
        sorted_arrivals = {name: times[order] for name, times in arrivals.items()}
        starts = waits[order] + placement.line.clock.time(placement.line.nodes[0])
        strides = np.where(
            np.diff(preparations[order], prepend=-1), starts, np.diff(starts, prepend=0)
        )
        last = stage_of(
            discretization, placement, sorted_arrivals, longest_wait=np.abs(strides).max()
        )
        probe_at = -zero[order] if placement.anchor != experiment.pulses[-1] else np.zeros(1)
        probe_at = probe_at if experiment.detector != "fluorescence" else np.zeros(1)
        last, waves = self._detection(last, placement.line)
        ripple = self._ripple(last, placement.line, probe_at)
        route = Route(
            earlier,
            last,
            preparations[order],
            waits[order],
            probe_at,
            echoes[order],
            ripple,
            waves,
            1,
            1,
            1,
        )

        if factored or self._worth_factoring(clusters, route):
            return self._factored(route, preparations, waits, echoes, keep_order=factored)
        return self._batched(route), np.argsort(order), len(order)

    def _detection(
        self, stage: Stage, line: Timeline
    ) -> tuple[Stage, Complex[np.ndarray, "time column"]]:
        """The stage with the times that the detector needs, and the matrix that reads them."""
        experiment, grid, frame = self.experiment, stage.grid, self.discretization.frame
        if experiment.detector == "integrator":
            return stage, np.ones((len(grid.times), 1))
        points = np.zeros(1) if experiment.columns is None else experiment.columns.points
        if (
            max(len(grid.times), len(points) * (experiment.detector == "sampler")) * len(points)
            > _MAX_WAVES
        ):
            assert experiment.columns is not None
            raise InputError(
                f"signal.{experiment.columns.name}: {len(points)} of them at {len(grid.times)} time "
                "steps are too many. Ask for fewer or a narrower range, or broaden the lineshape."
            )
        if experiment.detector == "spectrometer":
            waves = np.exp(1j * TWO_PI_C * grid.times[:, None] * (points - frame))
            return stage, line.clock.rate(line.nodes)[:, None] * waves
        if (
            self.discretization.basis.method != "uf2"
        ):  # steps cannot go back, and nothing changes now
            return stage, np.eye(len(grid.times))[:, -1:]
        waves = np.pad(np.diag(np.exp(-1j * TWO_PI_C * frame * points)), [(grid.driven, 0), (0, 0)])
        return dataclasses.replace(stage, grid=grid.followed_by(points)), waves

    def _ripple(
        self, stage: Stage, line: Timeline, probe_at: Float[np.ndarray, " point"]
    ) -> Float[np.ndarray, "point time"]:
        probe, times = self.experiment.pulses[-1], len(stage.grid.times)
        finite = self.discretization.pulse_ranges[probe].band is not None
        if finite and probe in stage.grid.syntheses and self.experiment.detector != "fluorescence":
            return line.clock.ripple(np.abs(line.nodes - line.clock.node(probe_at[:, None])))
        return np.zeros((1, times))  # P(t) is smooth, or nil, where the damping has its kink

    def _worth_factoring(self, clusters: tuple[Cluster, ...], route: Route) -> bool:
        """A window propagates every state once. Without it, each point has its own packets."""
        discretization, probe = self.discretization, self.experiment.pulses[-1]
        if not (route.earlier and clusters[-1] == (probe,) and len(self.matching.of(probe)) == 1):
            return False
        if not self.experiment.is_whole_once_parted or discretization.basis.method != "uf2":
            return False
        pumped = components.count(
            self.matching.of(*self.experiment.pulses[:-1]), discretization.directions
        )
        packets = (
            len(route.waits)
            * len(discretization.basis.initial)
            * pumped
            / discretization.directions
        )
        if (
            discretization.basis.blocks is not None
        ):  # each of its times costs about what a point does
            return 2 * len(route.waits) * pumped / discretization.directions >= len(route.waves)
        return (
            packets >= self._waiting
            and _LEAST_COPIES * self._window_numbers(route) <= discretization.numbers
        )

    def _factored(
        self,
        route: Route,
        preparations: Int[np.ndarray, " point"],
        waits: Float[np.ndarray, " point"],
        echoes: Float[np.ndarray, " point"],
        *,
        keep_order: bool,
    ) -> tuple[Route, Int[np.ndarray, " point"], int]:
        self._refuse_beyond(self._window_numbers(route))
        distinct, which = (
            (waits, np.arange(len(waits))) if keep_order else np.unique(waits, return_inverse=True)
        )
        coherence, count = self.matching.coherences[-2], preparations.max() + 1
        early = np.zeros(count)
        early[preparations] = echoes + coherence * waits
        pairs, times = self._waiting**2, len(route.waves)
        largest = max(
            pairs * times * self.discretization.directions**2, len(distinct) * max(pairs, times)
        )
        factored = dataclasses.replace(
            route,
            preparations=None,
            waits=distinct,
            echoes=early[:, None] - (coherence * distinct if coherence else 0),
            batch=max(self._batch_numbers // pairs, 1),
            preparation_batch=max(self._batch_numbers // largest, 1),
        )
        return factored, preparations * len(distinct) + which, count * len(distinct)

    def _batched(self, route: Route) -> Route:
        discretization, experiment = self.discretization, self.experiment
        thermal, largest = discretization.thermal, max(discretization.sizes)
        dense = experiment.has_diagrams or discretization.basis.blocks is not None
        packet = discretization.modes or largest * (self._waiting if dense else 1)
        packet *= len(route.waves) * components.count(
            self.matching.interactions, discretization.directions
        )
        self._refuse_beyond(packet)
        batch = max(self._batch_numbers // packet, 1)
        group = thermal if dense else math.ceil(thermal / math.ceil(thermal / batch))
        batch = batch if dense else batch // group
        return dataclasses.replace(route, batch=batch, preparation_batch=batch, thermal_batch=group)

    @property
    def _batch_numbers(self) -> int:
        return min(int(self.discretization.numbers / _BATCH_COPIES), _LARGEST_BATCH)

    @property
    def _waiting(self) -> int:
        """The size of the largest manifold below the highest that the signal reaches."""
        return max(self.discretization.sizes[: self.experiment.top])

    def _window_numbers(self, route: Route) -> int:
        discretization = self.discretization
        return (
            max(discretization.sizes)
            * self._waiting
            * discretization.directions**2
            * len(route.waves)
        )

    def _refuse_beyond(self, numbers: int) -> None:
        if _LEAST_COPIES * numbers > self.discretization.numbers:
            raise InputError(
                f"system: with manifolds of {self.discretization.sizes} states, one delay takes "
                f"{_LEAST_COPIES * numbers * 16e-9:.3g} GB. Raise `memory`, or use fewer sites or "
                "modes, a lower order, a broader lineshape or a looser tolerance."
            )
