"""The time nodes of one passage of pulses, and the pulses' fields on them."""

import equinox as eqx
from jaxtyping import Complex, Float

from uf2jax._arrays import Array, Scalar, cis, dot
from uf2jax._pulses.shapes import Pulse, spectrum_of


class Synthesis(eqx.Module):
    """The Fourier sum that turns a pulse's spectrum into its field on a grid."""

    frequencies: Float[Array, " component"]
    """In cm⁻¹."""
    detunings: Float[Array, " component"]
    """The same in rad/fs, in the rotating frame."""
    waves: Complex[Array, "component driven"]
    """exp(-iΔt), times the quadrature weights in frequency and in time."""
    span: Float[Array, "2"]
    """The times that belong to the pulse. Beyond them the sum repeats itself."""


class Grid(eqx.Module):
    """Nodes in fs. Pulses act on the first `driven` of them; the rest are free decay."""

    times: Float[Array, " time"]
    syntheses: dict[str, Synthesis]

    @property
    def driven(self) -> int:
        return next(iter(self.syntheses.values())).waves.shape[1]

    def field(
        self, name: str, pulse: Pulse, arrival: Scalar | float = 0.0
    ) -> Complex[Array, " driven"]:
        """ε(t) dt on the driven nodes, for a pulse that arrives at `arrival`."""
        synthesis = self.syntheses[name]
        delay = cis(synthesis.detunings * arrival)
        field = dot(spectrum_of(pulse, synthesis.frequencies) * delay, synthesis.waves)
        times = self.times[: self.driven] - arrival
        return field * ((synthesis.span[0] <= times) & (times <= synthesis.span[1]))
