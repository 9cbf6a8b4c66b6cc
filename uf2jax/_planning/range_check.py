"""Cheap signs, computed with every spectrum, that a model has left its plan's range."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Complex, Float

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._detection.heterodyne import source_of
from uf2jax._dynamics.cumulant.memory import LiouvilleGauge, SolventGauge, echo, free_decay
from uf2jax._dynamics.uf2.nodes import PulseRange, components_of
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Experiment
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._model.model import Model
from uf2jax._model.pulses import Pulse
from uf2jax._planning.discretization import Discretization
from uf2jax._planning.ensemble import WIDER_DISORDER
from uf2jax._planning.layout import horizon_of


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
        range_errors = {
            "the transitions have moved too far": dot(weights, outside.astype(weights.dtype)),
            "the basis has too few states": levels.neglected,
        }
        if self.dephasing_time is not None:
            left = free_decay(model.lineshape, levels, self.dephasing_time[None])
            range_errors["the lineshape is too narrow"] = left[0]
        if self.echo_time is not None:
            range_errors["the echo lasts too long"] = echo(
                model.lineshape, levels, self.echo_time[None]
            )[0]
        for index, planned in enumerate(() if self.sigmas is None else self.sigmas):
            growth = model.disorder[index].sigma / (planned + 1e-12)
            range_errors[f"disorder[{index}] is too wide"] = (
                namespace(growth).maximum(growth - WIDER_DISORDER, 0) / 20
            )
        for name, gauge in self.pulses.items():
            in_time, in_frequency = gauge(model.pulses[name])
            range_errors[f"pulses.{name} lasts too long"] = in_time
            range_errors[f"the spectrum of pulses.{name} is too wide or has moved"] = in_frequency
        return range_errors if self.relaxation is None else range_errors | self.relaxation(levels)


def gauge_of(
    models: Sequence[Model], experiment: Experiment, discretization: Discretization
) -> Gauge:
    pulse_ranges = {
        source_of(models[0], name): pulse_range
        for name, pulse_range in discretization.pulse_ranges.items()
    }
    if experiment.detector == "integrator" and LOCAL_OSCILLATOR in models[0].pulses:
        pulse_ranges[LOCAL_OSCILLATOR] = discretization.pulse_ranges[experiment.pulses[-1]]
    times = (
        np.array(each) if each else None
        for each in (discretization.dephasing_time, discretization.echo_time)
    )
    sigmas = np.max([[each.sigma for each in model.disorder] for model in models], axis=0)
    by_quadrature = (
        discretization.ensemble is not None and np.ptp(discretization.ensemble.weights) > 0
    )
    return Gauge(
        {
            name: _pulse_gauge(pulse_range)
            for name, pulse_range in pulse_ranges.items()
            if pulse_range.band
        },
        np.array(discretization.lines),
        next(times),
        next(times),
        sigmas if by_quadrature else None,
        _relaxation_gauge(experiment, discretization),
    )


def _relaxation_gauge(
    experiment: Experiment, discretization: Discretization
) -> LiouvilleGauge | SolventGauge | None:
    if discretization.memory is not None:
        return SolventGauge.of(discretization.memory)
    if (blocks := discretization.basis.blocks) is None:
        return None
    steps = [pulse_range.step for pulse_range in discretization.pulse_ranges.values()]
    step = max(
        *steps, 1e-3, discretization.decay_step / 4 * (experiment.detector == "spectrometer")
    )
    return LiouvilleGauge(
        np.array(max(1.6 * discretization.fastest, 0.48 / step)),
        np.array(horizon_of(experiment, discretization)),
        None if blocks.links is None else np.array(blocks.links),
    )


def _pulse_gauge(pulse_range: PulseRange) -> _PulseGauge:
    frequencies, period = components_of(pulse_range)
    times = np.linspace(0, period, len(frequencies), endpoint=False)
    return _PulseGauge(
        frequencies,
        (times - pulse_range.span[0]) % period > pulse_range.span[1] - pulse_range.span[0],
    )
