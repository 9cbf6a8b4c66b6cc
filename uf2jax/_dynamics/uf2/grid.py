"""The time nodes of one passage of pulses, and the pulses' fields on them."""

import math

import equinox as eqx
from jaxtyping import Complex, Float

from uf2jax._arrays import Array, Scalar, cis, dot, namespace
from uf2jax._model.pulses import Pulse, spectrum_of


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

    def covers(self, times: Float[Array, "*time"]) -> Array:
        return (self.span[0] <= times) & (times <= self.span[1])

    def waveform(self, pulse: Pulse, arrival: Scalar | float) -> "Waveform":
        """A finite pulse between the nodes too."""
        spacing = (self.detunings[-1] - self.detunings[0]) / (len(self.detunings) - 1)
        return Waveform(self, spectrum_of(pulse, self.frequencies) * spacing / math.tau, arrival)


class Waveform(eqx.Module):
    """ε(t) in the rotating frame."""

    synthesis: Synthesis
    amplitudes: Complex[Array, " component"]
    arrival: Scalar | float

    def __call__(self, time: Scalar) -> Complex[Array, ""]:
        since = time - self.arrival
        waves = cis(-self.synthesis.detunings * since)
        return (self.amplitudes * waves).sum() * self.synthesis.covers(since)


class Grid(eqx.Module):
    """Nodes in fs. Pulses act on the first `driven` of them; the rest are free decay."""

    times: Float[Array, " time"]
    syntheses: dict[str, Synthesis]
    steps: Float[Array, "driven free"] | None = None
    """θ(free time - driven node), if some of the free times fall within the pulses."""
    decaying: bool = eqx.field(static=True, default=False)
    """Whether the states on it do."""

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
        return field * synthesis.covers(self.times[: self.driven] - arrival)

    def followed_by(self, times: Float[Array, " free"]) -> "Grid":
        """The driven nodes, and then these `times`."""
        joined = namespace(self, times).concatenate([self.times[: self.driven], times])
        return Grid(joined, self.syntheses, decaying=self.decaying)
