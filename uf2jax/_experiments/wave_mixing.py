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
from uf2jax._experiments.two_dimensional import yields_of


@dataclass(frozen=True, eq=False)
class WaveMixing(Measurement):
    """The complex signal of any number of pulses, at any order.

    If the signs add up to +1 it is -i ε̃*(ω) e*·P̃(ω), or its integral if no frequencies are
    given. If they add up to 0 it is the fluorescence.

    Args:
        phase_matching: A sum over the model's pulses, in their nominal order of arrival, such as
            "-a + b + c" or "-2a + 2b + c". The order of the signal is the number of its terms.
        delays: For each pulse but the first, its delays after the one before, in fs. They make
            the axis "<pulse>_delays".
        frequencies: Of detection, in cm⁻¹.
        yields: The photons that 1, 2, ... excitations emit. One each by default.

    The other arguments are those of `TransientAbsorption`.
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
