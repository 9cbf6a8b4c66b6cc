"""Cheap signs, computed with every spectrum, that a model has left its plan's range."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Complex, Float

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._propagation.sampling import Slot, components_of
from uf2jax._pulses.shapes import Pulse
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.lineshape import damping
from uf2jax._signals.model import Model
from uf2jax._systems.levels import Levels, transitions
from uf2jax._units import TWO_PI_C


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
    decay_time: Scalar

    def __call__(self, model: Model, levels: Levels) -> dict[str, Scalar]:
        frequencies, weights = transitions(levels)
        outside = (frequencies < self.lines[0]) | (frequencies > self.lines[1])
        strains = {
            "the transitions have moved too far": dot(weights, outside.astype(weights.dtype)),
            "the basis has too few states": levels.neglected,
            "the lineshape is too narrow": damping(model.lineshape, self.decay_time),
        }
        for name, gauge in self.pulses.items():
            in_time, in_frequency = gauge(model.pulses[name])
            strains[f"pulses.{name} lasts too long"] = in_time
            strains[f"the spectrum of pulses.{name} is too wide or has moved"] = in_frequency
        return strains


def gauge_of(coverage: Coverage) -> Gauge:
    pulses = {name: _pulse_gauge(slot) for name, slot in coverage.slots.items() if slot.band}
    lines = TWO_PI_C * (np.array(coverage.lines) - coverage.frame)
    return Gauge(pulses, lines, np.array(coverage.decay_time))


def _pulse_gauge(slot: Slot) -> _PulseGauge:
    frequencies, period = components_of(slot)
    times = np.linspace(0, period, len(frequencies), endpoint=False)
    return _PulseGauge(frequencies, (times - slot.span[0]) % period > slot.span[1] - slot.span[0])
