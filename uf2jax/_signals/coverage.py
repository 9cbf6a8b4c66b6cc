"""The ranges of time and frequency that a plan covers, and the steps that resolve them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array
from uf2jax._errors import InputError, located
from uf2jax._propagation.sampling import Slot
from uf2jax._pulses.shapes import FinitePulse, Interval, Pulse
from uf2jax._pulses.support import support_of
from uf2jax._signals import lineshape
from uf2jax._signals.kinds import Signal, axes_of
from uf2jax._signals.model import Model
from uf2jax._signals.pipeline import pulses_of
from uf2jax._systems.levels import Basis, ground_energies, levels_of, manifold_sizes, transitions
from uf2jax._systems.vibrations import MAX_STATES, boltzmann
from uf2jax._units import TWO_PI_C

# Headroom, so that a plan goes on holding while parameters move.
_LONGER_PULSE, _WIDER_SPECTRUM, _SLOWER_DECAY = 2.0, 1.15, 1.3
_MOVING_CENTER, _MOVING_LINES = 0.06, 0.2  # as shares of the detunings that the steps resolve


@dataclass(frozen=True)
class Overrides:
    """An expert's choices. See `plan`."""

    quanta: int | None = None
    time_step: float | None = None
    pulse_window: float | None = None
    decay_time: float | None = None


@dataclass(frozen=True)
class Resolution:
    """The knobs that a plan turns until the spectrum stops changing."""

    quanta: tuple[int, ...]
    population_cutoff: float
    """The thermal population that may be left out."""
    cutoff: float
    """The relative size below which fields, transitions and the polarization count as over."""
    step_scale: float = 1.0


class Coverage(NamedTuple):
    basis: Basis
    sizes: list[int]
    """Of the manifolds."""
    components: int
    """Of the dipole operator."""
    frame: float
    """The middle of the transitions, in cm⁻¹."""
    lines: Interval
    """The transitions that the steps resolve, in cm⁻¹."""
    slots: dict[str, Slot]
    decay_step: float
    decay_time: float
    delay_bandwidth: float
    """How fast the signal can vary with the delay, in rad/fs."""
    cutoff: float


def coverage_of(
    models: Sequence[Model], signal: Signal, resolution: Resolution, overrides: Overrides
) -> Coverage:
    """What it takes to give `signal` for every one of the `models`."""
    cutoff, basis = resolution.cutoff, basis_of(models, signal, resolution)
    levels = [levels_of(model.system, basis, np.array(0.0), np.array(0.0)) for model in models]
    lines = _hull(_strong_lines(*transitions(each), cutoff) for each in levels)
    detected = _hull([axes_of(signal)["frequencies"]])
    spread = max(lineshape.spread(model.lineshape, cutoff) for model in models)
    end = max(lineshape.decay_time(model.lineshape, cutoff) for model in models)

    def step(radians: float, wavenumbers: float) -> float:
        return overrides.time_step or resolution.step_scale * radians / (TWO_PI_C * wavenumbers)

    # K must keep y(t) below the Nyquist frequency. A plain sum, such as the transform of
    # P(t), is exact up to twice that.
    reach = _reach(detected, lines) + spread
    slots, beats = {}, reach + lines[1] - lines[0]
    for name in signal._pulses:
        pulses = [pulses_of(model, [name])[name] for model in models]
        if not isinstance(pulses[0], FinitePulse):
            slots[name] = Slot((0.0, 0.0), None, 0.0)
            continue
        with located(f"pulses.{name}."):
            span, band = _room(pulses, cutoff)
        if overrides.pulse_window:
            span = (-overrides.pulse_window, overrides.pulse_window)
        band = _padded(band, _MOVING_CENTER * _reach(band, lines))
        emitted = max(reach, _reach(detected, band) + spread)
        finest = min(step(math.pi, _reach(band, lines)), step(1.5 * math.pi, emitted))
        slots[name] = Slot(span, band, finest)
        beats = max(beats, emitted) if name == "probe" else beats
    if "pump" in slots and slots["pump"].band is not None:
        # The delay enters by ε(t) ε*(t'), so only as differences of the pump's frequencies.
        bands = [_room([model.pulses["pump"]], math.sqrt(cutoff))[1] for model in models]
        beats = min(beats, max(high - low for low, high in bands))

    return Coverage(
        basis,
        manifold_sizes(models[0].system, basis),
        len(levels[0].directions) if signal.orientation == "isotropic" else 1,
        round(sum(lines) / 2),
        _padded(lines, _MOVING_LINES * reach),
        slots,
        step(1.6 * math.pi, reach),
        overrides.decay_time or _SLOWER_DECAY * end,
        TWO_PI_C * beats,
        cutoff,
    )


def basis_of(models: Sequence[Model], signal: Signal, resolution: Resolution) -> Basis:
    populated: set[int] = set()
    for model in models:
        energies = ground_energies(model.system, resolution.quanta)
        populations = boltzmann(energies, model.system.temperature)
        ranked = np.sort(populations)
        least = ranked[np.searchsorted(ranked.cumsum(), resolution.population_cutoff)]
        populated.update(np.flatnonzero(populations >= least * (1 - 1e-9)).tolist())
    basis = Basis(signal._top, resolution.quanta, tuple(sorted(populated)))
    sizes = manifold_sizes(models[0].system, basis)
    if max(sizes) > MAX_STATES:
        raise InputError(
            f"system: its manifolds need {sizes} states, and the limit is {MAX_STATES} each. "
            "Use fewer sites or modes, a lower temperature or a looser tolerance."
        )
    return basis


def _room(pulses: Sequence[Pulse], cutoff: float) -> tuple[Interval, Interval]:
    """The span and the band of all these pulses, with headroom."""
    supports = [support_of(pulse, cutoff) for pulse in pulses if isinstance(pulse, FinitePulse)]
    return (
        _widened(_hull(support.span for support in supports), _LONGER_PULSE),
        _widened(_hull(support.band for support in supports), _WIDER_SPECTRUM),
    )


def _strong_lines(
    frequencies: Float[Array, " line"], weights: Float[Array, " line"], cutoff: float
) -> Interval:
    """The range in cm⁻¹ that holds all but `cutoff` of the transitions' strength."""
    quantiles = [cutoff / 2, 1 - cutoff / 2]
    low, high = np.quantile(frequencies, quantiles, weights=weights + 1e-300, method="inverted_cdf")
    return low / TWO_PI_C, high / TWO_PI_C


def _hull(ranges: Iterable[Interval | np.ndarray]) -> Interval:
    values = np.concatenate(list(ranges))
    return float(values.min()), float(values.max())


def _widened(interval: Interval, factor: float) -> Interval:
    return _padded(interval, (factor - 1) * (interval[1] - interval[0]) / 2)


def _padded(interval: Interval, margin: float) -> Interval:
    return interval[0] - margin, interval[1] + margin


def _reach(a: Interval, b: Interval) -> float:
    """The greatest distance between a point of one interval and a point of the other."""
    return max(a[1] - b[0], b[1] - a[0])
