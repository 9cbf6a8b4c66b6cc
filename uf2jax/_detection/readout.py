"""The times at which the emitted polarization is sampled, and how a detector sums over them.

A spectrometer takes the Fourier transform ∫ P(t) exp(iωt) dt. An integrator takes ∫ ε*(t) P(t) dt,
with the field ε of the local oscillator as its gate. A sampler reads P(t) at given times, and a
fluorescence detector reads the populations once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Complex, Float

from uf2jax._arrays import Array, cis, dot
from uf2jax._errors import InputError
from uf2jax._experiments.detector import Detector
from uf2jax._experiments.experiment import Axis, Experiment
from uf2jax._model.pulses import Interval, Pulse
from uf2jax._numerics.discretization import Discretization, distance, hull
from uf2jax._numerics.fields import Synthesis, synthesis_of
from uf2jax._numerics.quadrature import resolving_nodes
from uf2jax._pytrees import Module
from uf2jax._units import TWO_PI_C

_MAX_WAVES = 2**27


class Readout(Module):
    """The times at which a theory must give P(t), and the sum that takes those to the detector."""

    times: Float[Array, " time"]
    waves: Complex[Array, "time column"]
    """The weight of each time in each number that is detected, such as exp(iωt) dt."""
    gate: Synthesis | None = None
    """The Fourier sum for the local oscillator's field, if the detector is an integrator."""


class SampledPolarization(NamedTuple):
    """The polarization e*·P(t) in the rotating frame, at the times of a readout."""

    values: Complex[Array, "... time"]
    readout: Readout
    origins: tuple[Float[Array, "... 1"], ...] = ()
    """The readout's times count from the sum of these, and that from the probe's arrival."""
    echoes: Float[Array, "... 1"] | float = 0
    """The time of the photon echo, on which the lineshape's Gaussian factor is centred."""
    ripple: Float[Array, "... time"] | float = 0
    """The band-limited step that smooths the lineshape's kink at the probe's arrival."""

    @property
    def times(self) -> Float[Array, "... time"]:
        """The time of each sample, in fs from the probe's arrival."""
        return sum(self.origins, self.readout.times)


Detect: TypeAlias = Callable[[SampledPolarization], Complex[Array, "... column"]]
"""The linear map from samples of P(t) to what the detector takes in. The pipeline supplies it, as
a pytree."""


def gate(polarization: SampledPolarization, oscillator: Pulse) -> Any:
    """An integrator's factor ε*(t) on each sample. It is 1 for any other detector."""
    _, readout, origins, *_ = polarization
    if readout.gate is None:
        return 1
    if not origins:
        return readout.gate.field(oscillator, [readout.times]).conj()
    return readout.gate.field(oscillator, origins, readout.times).conj()


def summed_over_time(
    polarization: SampledPolarization, factor: Complex[Array, "... time"], detector: Detector
) -> Complex[Array, "... column"]:
    """The detector's sum over `factor` × P(t). For a spectrometer it is the Fourier transform."""
    total = dot(factor * polarization.values, polarization.readout.waves)
    if detector.detunings is not None:
        for origin in polarization.origins:
            total = total * cis(detector.detunings * origin)
    return total


def readout_at(
    experiment: Experiment, discretization: Discretization, times: Axis, weights: Axis
) -> Readout:
    """The readout of a spectrometer or an integrator, on these `times` and quadrature `weights`."""
    if experiment.columns is None:
        probe = discretization.pulse_ranges[experiment.pulses[-1]]
        return Readout(times, weights[:, None] + 0j, synthesis_of(probe, discretization.frame))
    _check_size(experiment, len(times))
    detunings = TWO_PI_C * (experiment.columns.points - discretization.frame)
    return Readout(times, weights[:, None] * np.exp(1j * times[:, None] * detunings))


def sampled_times(experiment: Experiment) -> Axis:
    """The times after the last pulse at which a sampler or a fluorescence detector reads."""
    return np.zeros(1) if experiment.columns is None else experiment.columns.points


def sampling_readout(
    experiment: Experiment, discretization: Discretization, skipped: int = 0
) -> Readout:
    """The readout at the `sampled_times`, after a number of `skipped` samples that it ignores."""
    times = sampled_times(experiment)
    _check_size(experiment, skipped + len(times))
    to_laboratory = np.diag(np.exp(-1j * TWO_PI_C * discretization.frame * times))
    return Readout(np.pad(times, (skipped, 0)), np.pad(to_laboratory, [(skipped, 0), (0, 0)]))


def decay_readout(experiment: Experiment, discretization: Discretization, end: float) -> Readout:
    """The readout on Gauss-Legendre nodes from the last interaction until the time `end`."""
    if experiment.detector == "sampler":
        return sampling_readout(experiment, discretization)
    if is_instant(experiment, discretization):
        # The impulse meets half of the polarization that it causes itself.
        return readout_at(experiment, discretization, np.zeros(1), np.full(1, 0.5))
    low, high = discretization.lines
    stokes = 0.0
    if experiment.observable == "emission":
        stokes = high - low  # emission may lie as far below the absorption as that is wide
    reach = distance(detected_range(experiment, discretization), (low - stokes, high))
    reach += discretization.spread
    nodes = resolving_nodes(0.0, end, reach, discretization.resolution, faint_edges=not stokes)
    return readout_at(experiment, discretization, *nodes)


def is_instant(experiment: Experiment, discretization: Discretization) -> bool:
    """Whether an impulse gates an integrator, which then reads P(t) at a single time."""
    probe = discretization.pulse_ranges[experiment.pulses[-1]]
    return experiment.detector == "integrator" and probe.band is None


def detected_range(experiment: Experiment, discretization: Discretization) -> Interval:
    """The frequencies in cm⁻¹ that reach the detector."""
    if experiment.detector == "spectrometer" and experiment.columns is not None:
        return hull([experiment.columns.points])
    return discretization.pulse_ranges[experiment.pulses[-1]].band or discretization.lines


def _check_size(experiment: Experiment, times: int) -> None:
    columns = experiment.columns
    if columns is not None and times * len(columns.points) > _MAX_WAVES:
        raise InputError(
            f"signal.{columns.name}: {len(columns.points)} of them at {times} time steps are too "
            "many. Ask for fewer or a narrower range, or broaden the lineshape."
        )
