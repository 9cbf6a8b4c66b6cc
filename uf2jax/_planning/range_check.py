"""Cheap signs, computed with every spectrum, that a model has left its plan's range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Complex, Float

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._dynamics.theory import RangeCheck
from uf2jax._experiments.detector import source_of
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Experiment
from uf2jax._hamiltonian.levels import Levels
from uf2jax._model.model import Model
from uf2jax._model.pulses import Pulse
from uf2jax._numerics.discretization import Discretization, PulseRange
from uf2jax._numerics.fields import components_of
from uf2jax._pipeline import Layout
from uf2jax._planning.ensemble import WIDER_DISORDER
from uf2jax._planning.sampling import echo_decay, free_decay
from uf2jax._pytrees import Module


class _PulseCheck(Module):
    """The signs that a pulse has outgrown the times or the frequencies that were planned."""

    frequencies: Float[Array, " component"]
    beyond_span: Bool[Array, " component"]
    """Which of the times in one period of the Fourier sum lie outside the pulse's span."""

    @classmethod
    def of(cls, allowed: PulseRange) -> "_PulseCheck":
        (frequencies, period), (start, stop) = components_of(allowed), allowed.span
        times = np.linspace(0, period, len(frequencies), endpoint=False)
        return cls(frequencies, (times - start) % period > stop - start)

    def __call__(self, pulse: Pulse) -> tuple[Scalar, Scalar]:
        """The share of the field outside its span, and its spectrum at the band's edges."""
        spectrum: Complex[Array, " component"] = pulse._profile(self.frequencies)
        xp = namespace(spectrum)
        field, size = (xp.sqrt(x.real**2 + x.imag**2) for x in (xp.fft.fft(spectrum), spectrum))
        return (
            (field * self.beyond_span).sum() / (field.sum() + 1e-30),
            (size[0] + size[-1] + 1e-30) / (4 * size.max() + 1e-30),
        )


class ModelCheck(Module):
    """Measures, for each way to leave a plan's range, roughly the relative error that it causes."""

    pulses: dict[str, _PulseCheck]
    lines: Float[Array, "2"]
    dephasing_time: Scalar | None
    echo_time: Scalar | None
    sigmas: Float[Array, " disorder"] | None
    """The widest disorder that a quadrature was made for."""
    own: RangeCheck | None
    """The theory's own check."""

    @classmethod
    def of(
        cls, models: Sequence[Model], experiment: Experiment, discretization: Discretization
    ) -> "ModelCheck":
        planned, ensemble = discretization.pulse_ranges, discretization.ensemble
        ranges = {source_of(models[0], name): each for name, each in planned.items()}
        if experiment.detector == "integrator" and LOCAL_OSCILLATOR in models[0].pulses:
            ranges[LOCAL_OSCILLATOR] = planned[experiment.pulses[-1]]
        sigmas = np.max([[each.sigma for each in model.disorder] for model in models], axis=0)
        return cls(
            {name: _PulseCheck.of(each) for name, each in ranges.items() if each.band},
            np.array(discretization.lines),
            np.array(discretization.dephasing_time) if discretization.dephasing_time else None,
            np.array(discretization.echo_time) if discretization.echo_time else None,
            sigmas if ensemble is not None and np.ptp(ensemble.weights) > 0 else None,
            discretization.theory.range_check(experiment, discretization),
        )

    def __call__(
        self, layout: Layout, model: Model, eigensystem: Levels, levels: Levels
    ) -> dict[str, Scalar]:
        frequencies, weights = eigensystem.lines(layout.basis.top, 2.5)
        outside = (frequencies < self.lines[0]) | (frequencies > self.lines[1])
        errors = {
            "the transitions have moved too far": dot(weights, outside.astype(weights.dtype)),
            "the basis has too few states": levels.neglected,
        }
        for cause, decay, end in [
            ("the lineshape is too narrow", free_decay, self.dephasing_time),
            ("the echo lasts too long", echo_decay, self.echo_time),
        ]:
            if end is not None:
                errors[cause] = decay(model.lineshape, levels, end[None])[0]
        for index, planned in enumerate(() if self.sigmas is None else self.sigmas):
            excess = model.disorder[index].sigma / (planned + 1e-12) - WIDER_DISORDER
            errors[f"disorder[{index}] is too wide"] = namespace(excess).maximum(excess, 0) / 20
        for name, check in self.pulses.items():
            in_time, in_frequency = check(model.pulses[name])
            errors[f"pulses.{name} lasts too long"] = in_time
            errors[f"the spectrum of pulses.{name} is too wide or has moved"] = in_frequency
        return errors if self.own is None else errors | self.own(levels)
