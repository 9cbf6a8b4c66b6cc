"""The detector of an experiment, and the pulses of a model that take part in it."""

from __future__ import annotations

from collections.abc import Iterable

import equinox as eqx
from jaxtyping import Float

from uf2jax._arrays import Array
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, STAND_INS, DetectorKind, Experiment
from uf2jax._experiments.interactions import History, Interaction
from uf2jax._model.model import Model
from uf2jax._model.pulses import ImpulsivePulse, Pulse
from uf2jax._pytrees import Module
from uf2jax._units import TWO_PI_C

_IMPULSE = ImpulsivePulse()


class Detector(Module):
    """What is measured, and at which frequencies. It is a pytree, so `jit` can take it."""

    kind: DetectorKind = eqx.field(static=True)
    quantity: str = eqx.field(static=True)
    yields: tuple[float, ...] = eqx.field(static=True)
    """The fluorescence yields. Without them the detector sees the polarization."""
    columns: int = eqx.field(static=True)
    """How many numbers it gives at each delay."""
    frequencies: Float[Array, " frequency"] | None
    """A spectrometer's frequencies, in cm⁻¹."""
    detunings: Float[Array, " frequency"] | None
    """The same frequencies in the rotating frame, in rad/fs."""

    @property
    def emission(self) -> History:
        """The last factor μ of the signal, as an interaction. Fluorescence has none."""
        return () if self.yields else (Interaction(LOCAL_OSCILLATOR, -1),)


def detector_of(experiment: Experiment, frame: float) -> Detector:
    """The experiment's detector, in a frame that rotates at `frame` cm⁻¹."""
    columns, frequencies, detunings = experiment.columns, None, None
    if columns is not None and columns.is_spectral:
        frequencies = columns.points
        detunings = TWO_PI_C * (frequencies - frame)
    count = 1 if columns is None else len(columns.points)
    return Detector(
        experiment.detector, experiment.quantity, experiment.yields, count, frequencies, detunings
    )


def pulses_of(model: Model, names: Iterable[str], detector: DetectorKind) -> dict[str, Pulse]:
    """The model's pulse for each name, and the local oscillator: by default the last pulse.

    Linear absorption needs no probe, and then uses an impulse.
    """
    pulses = {name: model.pulses.get(source_of(model, name), _IMPULSE) for name in names}
    pulses[LOCAL_OSCILLATOR] = model.pulses.get(LOCAL_OSCILLATOR, list(pulses.values())[-1])
    if detector != "sampler":
        return pulses
    return {
        name: ImpulsivePulse(
            polarization=each.polarization, polarization_imag=each.polarization_imag
        )
        for name, each in pulses.items()
    }


def source_of(model: Model, name: str) -> str:
    """The name under which the model has the pulse that the experiment calls `name`."""
    return name if name in model.pulses else STAND_INS.get(name, name)
