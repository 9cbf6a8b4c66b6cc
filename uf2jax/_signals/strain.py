"""Cheap signs, computed with every spectrum, that a model has left its plan's range."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Complex, Float

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._kinds.recipe import LOCAL_OSCILLATOR, Recipe
from uf2jax._propagation.sampling import Slot, components_of
from uf2jax._pulses.shapes import Pulse
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.detection import source_of
from uf2jax._signals.ensemble import WIDER_DISORDER
from uf2jax._signals.lifetimes import LiouvilleGauge, SolventGauge, echo, free_decay
from uf2jax._signals.model import Model
from uf2jax._signals.schedule import horizon_of
from uf2jax._systems.levels import Levels
from uf2jax._systems.reach import Lines


class _PulseGauge(eqx.Module):
    frequencies: Float[Array, " component"]
    beyond_span: Bool[Array, " component"]
    """Which of the times in one period of the Fourier sum lie outside the pulse's span."""

    def __call__(self, pulse: Pulse) -> tuple[Scalar, Scalar]:
        """The share of the field outside its span, and its spectrum at the band's edges."""
        spectrum: Complex[Array, " component"] = pulse._profile(self.frequencies)
        xp = namespace(spectrum)
        field, size = xp.abs(xp.fft.fft(spectrum)), xp.abs(spectrum)
        return (
            (field * self.beyond_span).sum() / (field.sum() + 1e-30),
            (size[0] + size[-1] + 1e-30) / (4 * size.max() + 1e-30),
        )


class Gauge(eqx.Module):
    """Measures, for each way to leave the range, roughly the relative error that it causes."""

    pulses: dict[str, _PulseGauge]
    lines: Float[Array, "2"]
    dephasing_time: Scalar | None
    echo_time: Scalar | None
    sigmas: Float[Array, " disorder"] | None
    """The widest disorder that a quadrature was made for."""
    relaxation: LiouvilleGauge | SolventGauge | None

    def __call__(self, model: Model, levels: Levels, lines: Lines) -> dict[str, Scalar]:
        frequencies, weights = lines
        outside = (frequencies < self.lines[0]) | (frequencies > self.lines[1])
        strains = {
            "the transitions have moved too far": dot(weights, outside.astype(weights.dtype)),
            "the basis has too few states": levels.neglected,
        }
        if self.dephasing_time is not None:
            left = free_decay(model.lineshape, levels, self.dephasing_time[None])
            strains["the lineshape is too narrow"] = left[0]
        if self.echo_time is not None:
            strains["the echo lasts too long"] = echo(
                model.lineshape, levels, self.echo_time[None]
            )[0]
        for index, planned in enumerate(() if self.sigmas is None else self.sigmas):
            growth = model.disorder[index].sigma / (planned + 1e-12)
            strains[f"disorder[{index}] is too wide"] = (
                namespace(growth).maximum(growth - WIDER_DISORDER, 0) / 20
            )
        for name, gauge in self.pulses.items():
            in_time, in_frequency = gauge(model.pulses[name])
            strains[f"pulses.{name} lasts too long"] = in_time
            strains[f"the spectrum of pulses.{name} is too wide or has moved"] = in_frequency
        return strains if self.relaxation is None else strains | self.relaxation(levels)


def gauge_of(models: Sequence[Model], recipe: Recipe, coverage: Coverage) -> Gauge:
    slots = {source_of(models[0], name): slot for name, slot in coverage.slots.items()}
    if recipe.detector == "integrator" and LOCAL_OSCILLATOR in models[0].pulses:
        slots[LOCAL_OSCILLATOR] = coverage.slots[recipe.pulses[-1]]
    times = (
        np.array(each) if each else None for each in (coverage.dephasing_time, coverage.echo_time)
    )
    sigmas = np.max([[each.sigma for each in model.disorder] for model in models], axis=0)
    by_quadrature = coverage.ensemble is not None and np.ptp(coverage.ensemble.weights) > 0
    return Gauge(
        {name: _pulse_gauge(slot) for name, slot in slots.items() if slot.band},
        np.array(coverage.lines),
        next(times),
        next(times),
        sigmas if by_quadrature else None,
        _relaxation_gauge(recipe, coverage),
    )


def _relaxation_gauge(recipe: Recipe, coverage: Coverage) -> LiouvilleGauge | SolventGauge | None:
    if coverage.memory is not None:
        return SolventGauge.of(coverage.memory)
    if (blocks := coverage.basis.blocks) is None:
        return None
    steps = [slot.step for slot in coverage.slots.values()]
    step = max(*steps, 1e-3, coverage.decay_step / 4 * (recipe.detector == "spectrometer"))
    return LiouvilleGauge(
        np.array(max(1.6 * coverage.fastest, 0.48 / step)),
        np.array(horizon_of(recipe, coverage)),
        None if blocks.links is None else np.array(blocks.links),
    )


def _pulse_gauge(slot: Slot) -> _PulseGauge:
    frequencies, period = components_of(slot)
    times = np.linspace(0, period, len(frequencies), endpoint=False)
    return _PulseGauge(frequencies, (times - slot.span[0]) % period > slot.span[1] - slot.span[0])
