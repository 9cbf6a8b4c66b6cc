"""Propagation through the stages of a route, point by point."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Complex, Float

from uf2jax._arrays import Array, Scalar, cis, dot, namespace, row_of, vmap
from uf2jax._detection.heterodyne import Detector
from uf2jax._dynamics.driven_system import Apparatus
from uf2jax._dynamics.medium import Medium, Wavepacket
from uf2jax._dynamics.stepping.equations import Equations, Stepper
from uf2jax._dynamics.structs import Route, Stage
from uf2jax._dynamics.uf2.grid import Grid
from uf2jax._dynamics.uf2.polarization import polarizations, wanted_by
from uf2jax._dynamics.uf2.wavepackets import Finished, Lattice, Lookup, Packets
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Terms
from uf2jax._experiments.interactions import History
from uf2jax._model.lineshape import Lineshape, damping
from uf2jax._model.pulses import Pulse

Arrivals = Mapping[str, Scalar]


class Propagator(NamedTuple):
    """Takes the wavepackets that are `wanted` through the pulses."""

    medium: Medium
    pulses: Mapping[str, Pulse]
    stepper: Stepper | None
    lattice: type[Lattice]
    wanted: Iterable[History]

    def prepared(
        self, stages: Sequence[Stage], initial: Float[Array, "ground thermal"], batch: int
    ) -> dict[History, Array]:
        """What the `stages` leave behind, with a row for each preparation."""
        origin: dict[History, Wavepacket] = {(): self.lattice.origin(initial)}

        def prepare(cues: list[tuple[Arrivals, Scalar]]) -> Packets:
            packets, passed = origin, set[str]()
            for stage, (arrivals, until) in zip(stages, cues, strict=True):
                passed |= stage.grid.syntheses.keys()
                pasts = dict.fromkeys(self.lattice.up_to(past, passed) for past in self.wanted)
                packets = self._replace(wanted=pasts)._left(stage, arrivals, until, packets)
            return packets

        if not stages:
            return {(): origin[()][None]}
        cues = [(stage.arrivals, stage.until) for stage in stages]
        return vmap(prepare, cues, batch)

    def during(
        self, stage: Stage, arrivals: Arrivals, before: Packets, wait: Scalar | None
    ) -> Lookup:
        """The wavepackets at all of a stage's times. Stepping starts at the first of them."""
        grid = stage.grid
        if self.stepper is None:
            return self.lattice(self.medium, grid, self.fields(grid, arrivals), before, wait)
        waveforms = {
            name: synthesis.waveform(self.pulses[name], arrivals.get(name, 0.0))
            for name, synthesis in grid.syntheses.items()
        }
        equations = Equations(self.medium, self.lattice, waveforms)
        packets = equations.completed(before, self.wanted)
        return Finished(self.stepper.advanced(equations, packets, grid.times, stage.longest_step))

    def fields(self, grid: Grid, arrivals: Arrivals) -> dict[str, Complex[Array, " driven"]]:
        """A field that is the same at every point is computed once, not once for each."""
        return {
            name: grid.field(name, self.pulses[name], arrivals.get(name, 0.0))
            for name in grid.syntheses
        }

    def _left(
        self, stage: Stage, arrivals: Arrivals, until: Scalar, before: Packets
    ) -> dict[History, Wavepacket]:
        """From zero on the stage's clock to the time `until`."""
        times = stage.grid.times
        if self.stepper is None:
            stage = dataclasses.replace(stage, grid=stage.grid.followed_by(until[None]))
        else:
            before = self.stepper.waited(self.medium, before, times[0], stage.longest_wait)
        packets = self.during(stage, arrivals, before, None).get
        left = {past: psi[..., -1:] for past in self.wanted if (psi := packets(past)) is not None}
        if self.stepper is None:
            return left
        return self.stepper.waited(self.medium, left, until - times[-1], stage.longest_wait)


class Setting(NamedTuple):
    """A model, as the routes of one branch meet it."""

    apparatus: Apparatus
    initial: Float[Array, "ground thermal"]
    pulses: Mapping[str, Pulse]
    lineshape: Lineshape
    detector: Detector
    stepper: Stepper | None
    probe: str
    """The last pulse."""

    def propagator(self, lattice: type[Lattice], wanted: Iterable[History]) -> Propagator:
        return Propagator(self.apparatus.medium, self.pulses, self.stepper, lattice, wanted)

    def gate(self, grid: Grid, arrival: Scalar | float) -> Any:
        """The factor on P(t) that an integrating detector has: ε*(t) dt of the local oscillator."""
        if self.detector.kind != "integrator":
            return 1
        field = grid.field(self.probe, self.pulses[LOCAL_OSCILLATOR], arrival)
        return namespace(field).pad(field.conj(), (0, len(grid.times) - len(field)))


def one_by_one(setting: Setting, route: Route, terms: Terms) -> Complex[Array, "sum point column"]:
    """What is emitted, with the wavepackets of each point propagated on their own."""
    stage, xp = route.last, namespace(setting.apparatus)
    propagator = setting.propagator(terms.lattice, wanted_by(terms))

    def seen(initial: Float[Array, "ground thermal"]) -> Complex[Array, "point sum time"]:
        left, rows = (
            propagator.prepared(route.earlier, initial, route.preparation_batch),
            route.preparations,
        )
        assert rows is not None
        if setting.stepper is not None:
            waits = route.waits + stage.grid.times[0]
            left = setting.stepper.waited_in_turn(
                propagator.medium, left, rows, waits, stage.longest_wait
            )
            rows = xp.arange(len(rows))
        shared = all(len(each) == 1 for each in left.values())

        def at(point: tuple[Arrivals, Array, Scalar]) -> Complex[Array, "sum time"]:
            arrivals, row, wait = point
            before = row_of(left, 0 if shared else row)
            packets = propagator.during(stage, arrivals, before, wait if route.earlier else None)
            total = polarizations(terms, packets, setting.apparatus, len(stage.grid.times))
            return total * setting.gate(stage.grid, arrivals.get(setting.probe, 0.0))

        return vmap(at, (stage.arrivals, rows, route.waits), route.batch, "delays")

    padded = xp.pad(setting.initial, [(0, 0), (0, -setting.initial.shape[1] % route.thermal_batch)])
    groups = padded.reshape(len(padded), -1, route.thermal_batch).swapaxes(0, 1)
    total = vmap(seen, groups, 1).sum(axis=0).swapaxes(0, 1)

    probe_at = route.probe_at[:, None]
    since = stage.grid.times - probe_at
    emitted = dot(
        total * damping(setting.lineshape, since, route.echoes[:, None], route.ripple), route.waves
    )
    detunings = setting.detector.detunings
    return emitted if detunings is None else emitted * cis(-detunings * probe_at)
