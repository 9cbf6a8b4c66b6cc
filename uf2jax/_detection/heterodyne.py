"""From the polarization to the signal."""

import math
from collections.abc import Iterable

import equinox as eqx
from jaxtyping import Complex, Float

from uf2jax._arrays import Array
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, STAND_INS, DetectorKind, Experiment
from uf2jax._model.model import Model
from uf2jax._model.pulses import ImpulsivePulse, Pulse, spectrum_of
from uf2jax._units import TWO_PI_C


class Detector(eqx.Module):
    kind: DetectorKind = eqx.field(static=True)
    quantity: str = eqx.field(static=True)
    yields: tuple[float, ...] = eqx.field(static=True)
    columns: int = eqx.field(static=True)
    frequencies: Float[Array, " frequency"] | None
    """A spectrometer's, in cm⁻¹."""
    detunings: Float[Array, " frequency"] | None
    """The same in rad/fs, in the rotating frame."""

    def signal(
        self, oscillator: Pulse, emitted: Complex[Array, "*point column"]
    ) -> Complex[Array, "*point column"]:
        """In a spectrometer, -i ε̃* P̃ or ω/|ε̃|² times that, from `emitted` = ∫ P exp(iωt) dt."""
        if self.frequencies is None:
            return emitted if self.kind == "fluorescence" else -1j * emitted
        field = spectrum_of(oscillator, self.frequencies)
        if self.quantity == "absorbance":
            return -1j * TWO_PI_C * self.frequencies / field * emitted
        return -1j / math.tau * field.conj() * emitted


def detector_of(wanted: Experiment, frame: float) -> Detector:
    frequencies = detunings = None
    if wanted.columns is not None and wanted.columns.is_spectral:
        frequencies = wanted.columns.points
        detunings = TWO_PI_C * (frequencies - frame)
    count = 1 if wanted.columns is None else len(wanted.columns.points)
    return Detector(wanted.detector, wanted.quantity, wanted.yields, count, frequencies, detunings)


def pulses_of(model: Model, names: Iterable[str], detector: DetectorKind) -> dict[str, Pulse]:
    """The pulse that plays each part, and the local oscillator, which is the last by default.

    Linear absorption needs no probe, and then uses an impulse.
    """
    pulses = {name: model.pulses.get(source_of(model, name), ImpulsivePulse()) for name in names}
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
    return name if name in model.pulses else STAND_INS.get(name, name)
