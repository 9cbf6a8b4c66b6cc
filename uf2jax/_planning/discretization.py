"""The ranges of time and frequency that a plan covers, and the steps that resolve them."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from uf2jax._detection.heterodyne import pulses_of, source_of
from uf2jax._dynamics.cumulant.memory import (
    HEADROOM,
    SELF_OVERLAP,
    Memory,
    echo,
    end_of,
    free_decay,
    memory_of,
)
from uf2jax._dynamics.fields import support_of
from uf2jax._dynamics.liouville.liouvillian import rates_of
from uf2jax._dynamics.settings import Resolution, Settings
from uf2jax._dynamics.uf2.nodes import PulseRange
from uf2jax._errors import located
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Experiment
from uf2jax._hamiltonian.basis import Basis, dipole_directions, manifold_sizes
from uf2jax._hamiltonian.levels import Levels
from uf2jax._model import lineshape
from uf2jax._model.model import Model
from uf2jax._model.pulses import FinitePulse, Interval, Pulse
from uf2jax._planning.ensemble import Ensemble
from uf2jax._units import TWO_PI_C

# Headroom, so that a plan goes on holding while parameters move.
_LONGER_PULSE, _WIDER_SPECTRUM, _MOVING_BANDS = 2.0, 1.15, 0.03
_MOVING_CENTER, _MOVING_LINES = 0.06, 0.2  # as shares of the detunings that the steps resolve
_COUNTER_ROTATING = 0.6
"""Shortens the step without the rotating-wave approximation, where amplitudes oscillate too."""
_TAPERED, _DECAY_PER_STEP = 0.8, 0.3
"""Likewise for the tapered step of an open system, and the most that it decays in one."""


class Discretization(NamedTuple):
    basis: Basis
    sizes: list[int]
    """Of the manifolds that are propagated."""
    directions: int
    """Of the dipole operator."""
    frame: float
    """The middle of the transitions, in cm⁻¹."""
    lines: Interval
    """The transitions that the steps resolve, in cm⁻¹."""
    spread: float
    """How far the lineshape widens them."""
    pulse_ranges: dict[str, PulseRange]
    decay_step: float
    decay_time: float
    """How long after the probe anything is detected, if there is no echo."""
    dephasing_time: float
    """How long an optical coherence lasts, or 0 if the signal needs no end to it."""
    echo_time: float
    """Likewise for one that is rephased later."""
    delay_bandwidth: float
    """How fast transient absorption can vary with the delay, in rad/fs."""
    resolution: Resolution
    numbers: float
    """How many complex ones the memory holds."""
    fastest: float = 0.0
    """The highest rate of a Liouvillian, in 1/fs."""
    modes: int = 0
    """In its largest sector."""
    memory: Memory | None = None
    ensemble: Ensemble | None = None

    @property
    def thermal(self) -> int:
        """How many initial states are propagated. A density matrix holds them all."""
        return len(self.basis.initial) if self.basis.blocks is None else 1


def discretized(
    models: Sequence[Model],
    experiment: Experiment,
    basis: Basis,
    lines: Interval,
    resolution: Resolution,
    settings: Settings,
    relaxing: Sequence[Levels] = (),
) -> Discretization:
    """What it takes to follow the `experiment` for all the `models`, which have these `lines`.

    `relaxing` are their levels, if they are open.
    """
    cutoff, probe = resolution.cutoff, experiment.pulses[-1]
    scale = resolution.step_scale * (1 if experiment.rotating_wave else _COUNTER_ROTATING)
    lines = lines if experiment.rotating_wave else (-lines[1], lines[1])
    spectrometer = experiment.columns is not None and experiment.columns.is_spectral
    detected = hull([experiment.columns.points]) if spectrometer and experiment.columns else lines
    spread = max(lineshape.spread(model.lineshape, cutoff) for model in models)

    rates = [rates_of(each.sectors) for each in relaxing if each.sectors]
    fastest = max((float(each.fastest) for each in rates), default=0.0)
    spread -= math.log(cutoff) * max((float(x.typical) for x in rates), default=0) / TWO_PI_C / 2
    scale *= _TAPERED if rates else 1

    def step(radians: float, wavenumbers: float) -> float:
        return settings.time_step or scale * radians / (TWO_PI_C * max(wavenumbers, 1.0))

    # K must keep y(t) below the Nyquist frequency. A plain sum, such as the transform of
    # P(t), is exact up to twice that.
    reach = distance(detected, lines) + spread
    pulse_ranges, beats = {}, reach + lines[1] - lines[0]
    players = [pulses_of(model, experiment.pulses, experiment.detector) for model in models]
    for name in experiment.pulses:
        shares = (
            [name, LOCAL_OSCILLATOR]
            if (name, experiment.detector) == (probe, "integrator")
            else [name]
        )
        pulses = [each[part] for each in players for part in shares]
        if not isinstance(pulses[0], FinitePulse):
            pulse_ranges[name] = PulseRange((0.0, 0.0), None, 0.0)
            continue
        with located(f"pulses.{source_of(models[0], name)}."):
            span, band = _room(pulses, cutoff)
        if settings.pulse_window:
            span = (-settings.pulse_window, settings.pulse_window)
        band = _padded(band, _MOVING_CENTER * distance(band, lines))
        emitted = max(reach, distance(detected, band) + spread)
        finest = min(step(math.pi, distance(band, lines)), step(1.5 * math.pi, emitted))
        finest = min(finest, step(_DECAY_PER_STEP / _TAPERED, fastest / TWO_PI_C))
        pulse_ranges[name] = PulseRange(span, band, finest)
        beats = max(beats, emitted) if name == probe else beats
    if pulse_ranges[first := experiment.pulses[0]].band is not None:
        # The delay enters by ε(t) ε*(t'), so only as differences of the pump's frequencies.
        bands = [_room([each[first]], math.sqrt(cutoff))[1] for each in players]
        beats = min(beats, max(high - low for low, high in bands))

    dephasing_time, echo_time = _coherence_times(models, relaxing, experiment, cutoff)
    dephasing_time = dephasing_time and (settings.decay_time or dephasing_time)
    ends = {"spectrometer": dephasing_time, "integrator": pulse_ranges[probe].span[1]}
    decay_time, memory = ends.get(experiment.detector, 0.0), None
    if relaxing and experiment.detector == "spectrometer" and not settings.decay_time:
        decay_time = _emission_time(models, experiment, pulse_ranges, dephasing_time, cutoff)
    moving = _MOVING_LINES * (reach if spectrometer else _width(pulse_ranges, lines))
    if relaxing and relaxing[0].solvent is not None:
        memory = _memory(relaxing, experiment, pulse_ranges, decay_time, cutoff)
        moving = _MOVING_BANDS * (lines[1] - lines[0])

    sizes = list(basis.pruning.counts) if basis.pruning else manifold_sizes(models[0].system, basis)
    return Discretization(
        basis,
        sizes if experiment.rotating_wave else [sum(sizes)],
        1 if experiment.orientation == "fixed" else dipole_directions(models[0].system),
        round(sum(lines) / 2),
        _padded(lines, moving),
        spread,
        pulse_ranges,
        step(1.6 * math.pi, reach),
        decay_time,
        dephasing_time,
        echo_time,
        TWO_PI_C * beats * max(experiment.order // 2, 1),
        resolution,
        settings.memory * 1e9 / 16,
        fastest,
        max(
            (len(x.energies) for each in relaxing for x in (each.sectors or {}).values()), default=0
        ),
        memory,
    )


def _coherence_times(
    models: Sequence[Model], relaxing: Sequence[Levels], experiment: Experiment, cutoff: float
) -> tuple[float, float]:
    """A discretization's `dephasing_time` and `echo_time`."""

    def longest(size: Any, closed: Any) -> float:
        pairs = zip(models, relaxing, strict=False)
        ends = (end_of(functools.partial(size, m.lineshape, x), cutoff) for m, x in pairs)
        end = max(ends, default=math.inf)
        return (
            end if end < math.inf else HEADROOM * max(closed(m.lineshape, cutoff) for m in models)
        )

    spectral = any(scan.is_spectral for scan in experiment.scans)
    echoing = any(scan.is_spectral for scan in experiment.gaps) and _rephases(experiment)
    return (
        longest(free_decay, lineshape.decay_time) if spectral else 0.0,
        longest(echo, lineshape.echo_time) if echoing else 0.0,
    )


def _emission_time(
    models: Sequence[Model],
    experiment: Experiment,
    pulse_ranges: dict[str, PulseRange],
    coherence: float,
    cutoff: float,
) -> float:
    """The lineshape counts from the probe, but relaxation from whichever pulse acts last."""
    early = sum(max(-gap.points.min(), 0) for gap in experiment.gaps) * (len(experiment.gaps) > 1)
    shapes = (functools.partial(lineshape.damping, model.lineshape) for model in models)
    latest = (1 + bool(experiment.gaps)) * coherence + _duration(pulse_ranges) + early
    return min(max(end_of(each, cutoff) for each in shapes), latest)


def _memory(
    relaxing: Sequence[Levels],
    experiment: Experiment,
    pulse_ranges: dict[str, PulseRange],
    decay: float,
    cutoff: float,
) -> Memory:
    gaps = [math.inf if gap.is_spectral else abs(gap.points).max() for gap in experiment.gaps]
    opening = SELF_OVERLAP * _duration(pulse_ranges) + (gaps[0] if len(gaps) > 1 else 0)
    longest = (opening + decay + _duration(pulse_ranges), 1.2 * sum(gaps) + _duration(pulse_ranges))
    return memory_of(relaxing, cutoff, opening if gaps else 0, longest)


def _duration(pulse_ranges: dict[str, PulseRange]) -> float:
    return sum(pulse_range.span[1] - pulse_range.span[0] for pulse_range in pulse_ranges.values())


def light_of(models: Sequence[Model], experiment: Experiment) -> Interval:
    """The frequencies that the pulses can drive, in cm⁻¹."""
    pulses = [
        p for m in models for p in pulses_of(m, experiment.pulses, experiment.detector).values()
    ]
    if not all(isinstance(pulse, FinitePulse) for pulse in pulses):
        return -math.inf, math.inf
    return _room(pulses, 0.1)[1]


def hull(ranges: Iterable[Interval | np.ndarray]) -> Interval:
    values = np.concatenate(list(ranges))
    return float(values.min()), float(values.max())


def distance(a: Interval, b: Interval) -> float:
    """The greatest between a point of one interval and a point of the other."""
    return max(a[1] - b[0], b[1] - a[0])


def _rephases(experiment: Experiment) -> bool:
    return any(min(each.coherences) < 0 < max(each.coherences) for each in experiment.matchings)


def _width(pulse_ranges: dict[str, PulseRange], lines: Interval) -> float:
    """The detunings that the pulses' steps resolve. Impulses need no step, and so take any."""
    return min(
        (
            distance(pulse_range.band, lines)
            for pulse_range in pulse_ranges.values()
            if pulse_range.band
        ),
        default=1e4,
    )


def _room(pulses: Sequence[Pulse], cutoff: float) -> tuple[Interval, Interval]:
    """The span and the band of all these pulses, with headroom."""
    supports = [support_of(pulse, cutoff) for pulse in pulses if isinstance(pulse, FinitePulse)]
    return (
        _widened(hull(support.span for support in supports), _LONGER_PULSE),
        _widened(hull(support.band for support in supports), _WIDER_SPECTRUM),
    )


def _widened(interval: Interval, factor: float) -> Interval:
    return _padded(interval, (factor - 1) * (interval[1] - interval[0]) / 2)


def _padded(interval: Interval, margin: float) -> Interval:
    return interval[0] - margin, interval[1] + margin
