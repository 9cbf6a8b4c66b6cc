"""The signal of any phase-matching condition."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._errors import InputError, located, one_of
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Axis, Experiment, Scan
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._experiments.signal import Measurement, axis, radiating
from uf2jax._experiments.signals.two_dimensional import yields_of


@dataclass(frozen=True, eq=False)
class WaveMixing(Measurement):
    """The complex signal in any phase-matched direction, for any number of pulses.

    If the signs of the phase-matching condition add up to +1, the signal is

        S(ω) = -i ε̃*(ω) e*·P̃(ω),

    or its integral over ω if no frequencies are given. Here P is the polarization, and ε and e are
    the field and the polarization vector of the detecting pulse. If the signs add up to 0, the
    signal is the fluorescence.

    Args:
        phase_matching: A sum over the model's pulses, in their nominal order of arrival, such as
            "-a + b + c" or "-2a + 2b + c". The order of the signal is the number of interactions: 3
            and 5 in these two.
        delays: For each pulse but the first, its delays after the one before, in fs. They make the
            axis `<pulse>_delays`.
        frequencies: The detection frequencies ω, in cm⁻¹.
        yields: For fluorescence, the number of photons that a system with 1, 2, ... excitations
            emits. By default it is one for each excitation.
        orientation: "isotropic" for the exact average over molecular orientations, "fixed" for no
            average, or an `Orientations`.
        quantity: "heterodyne" for S, the default, or "absorbance" for ωS/|ε̃|². Fluorescence takes
            neither.
        part: Keeps only some Feynman diagrams: "bleach", "emission", "excited_state_absorption", or
            a list from `diagrams`. "sequential" keeps those in which the pulses act in their
            nominal order.
        rotating_wave: Whether to make the rotating-wave approximation.

    Example:
        >>> system = uf2jax.Aggregate([uf2jax.Site(12000, [1, 0, 0])])
        >>> pulses = dict.fromkeys("abc", uf2jax.ImpulsivePulse())
        >>> model = uf2jax.Model(system, pulses, uf2jax.Lineshape(50))
        >>> signal = uf2jax.WaveMixing("-a + b + c", {"b": [20, 40], "c": [100]}, [12000])
        >>> uf2jax.simulate(model, signal).dims
        ('b_delays', 'c_delays', 'frequencies')
    """

    phase_matching: str
    delays: Mapping[str, Any] = field(default_factory=dict)
    frequencies: Numbers | None = None
    _: KW_ONLY
    yields: Numbers | None = None

    def __post_init__(self) -> None:
        (matching,) = self._matchings()
        if LOCAL_OSCILLATOR in matching.pulses:
            raise InputError(f"phase_matching: {LOCAL_OSCILLATOR} only detects. Leave it out.")
        check.instance("delays", self.delays, Mapping)
        for name in self.delays:
            one_of("delays", name, matching.pulses[1:])
        vars(self)["delays"] = {
            name: axis(f"delays.{name}", each) for name, each in self.delays.items()
        }
        if matching.coherences[-1] != 0:
            self._refuse("yields", "only fluorescence has them")
        else:
            self._refuse("frequencies", "the signs add up to 0, and fluorescence is not dispersed")
            self._refuse("quantity", "the signs add up to 0, so the signal is fluorescence")
            if not self.rotating_wave:
                raise InputError("rotating_wave: fluorescence needs it. Leave it true.")
            self._yields()
        super().__post_init__()

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        with located("phase_matching: "):
            return (radiating(self.phase_matching, rotating_wave=self.rotating_wave),)

    def _pulse_sequence(self) -> Experiment:
        matchings = self._matchings()
        for name in matchings[0].pulses[1:]:
            if name not in self.delays:
                raise InputError(f"signal.delays.{name}: is missing. Give that pulse's delays.")
        gaps = tuple(Scan(f"{name}_delays", self.delays[name]) for name in matchings[0].pulses[1:])
        if matchings[0].coherences[-1] == 0:
            return Experiment(matchings, gaps, "fluorescence", None, False, self._yields())
        if self.frequencies is not None:
            return Experiment(
                matchings, gaps, "spectrometer", self._scan("frequencies"), real=False
            )
        if self.quantity == "absorbance":
            raise InputError("signal.frequencies: is missing, and absorbance needs them.")
        return Experiment(matchings, gaps, "integrator", None, real=False)

    def _for_data(self, axes: Mapping[str, Axis]) -> Self:
        delays = {
            name.removesuffix("_delays"): axes[name] for name in axes.keys() - {"frequencies"}
        }
        with located("data: their axes do not suit the signal: "):
            return dataclasses.replace(self, delays=delays, frequencies=axes.get("frequencies"))

    def _yields(self) -> tuple[float, ...]:
        top = self._matchings()[0].order // 2
        return yields_of(list(range(1, top + 1)) if self.yields is None else self.yields, top)

    def _refuse(self, name: str, reason: str) -> None:
        if getattr(self, name) is not None:
            raise InputError(f"{name}: {reason}. Leave it out.")
