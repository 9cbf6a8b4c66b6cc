"""From the polarization in time to the heterodyne signal at the frequencies asked for."""

import math

import equinox as eqx
from jaxtyping import Complex, Float

from uf2jax._arrays import Array
from uf2jax._pulses.shapes import Pulse, spectrum_of
from uf2jax._signals.kinds import Quantity
from uf2jax._units import TWO_PI_C


class Spectrometer(eqx.Module):
    frequencies: Float[Array, " frequency"]
    """In cm⁻¹."""
    detunings: Float[Array, " frequency"]
    """The same in rad/fs, in the rotating frame."""
    quantity: Quantity = eqx.field(static=True)

    def signal(
        self, probe: Pulse, emitted: Complex[Array, "*delay frequency"]
    ) -> Float[Array, "*delay frequency"]:
        """S = Im[ε̃* P̃], or ωS/|ε̃|², from `emitted` = ∫ P(t) exp(iωt) dt."""
        field = spectrum_of(probe, self.frequencies)
        if self.quantity == "absorbance":
            return TWO_PI_C * self.frequencies * (emitted / field).imag
        return (field.conj() * emitted).imag / (2 * math.pi)
