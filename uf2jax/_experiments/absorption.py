"""Linear and transient absorption."""

from dataclasses import dataclass

from uf2jax._checks import Numbers
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._experiments.signal import Measurement, order_of


@dataclass(frozen=True, eq=False)
class LinearAbsorption(Measurement):
    """The first-order signal of the pulse "probe", or of an impulse if the model has none.

    Takes the arguments of `TransientAbsorption`, bar the delays and the order.
    """

    frequencies: Numbers | None = None

    _fitted_quantity = "absorbance"

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        return (PhaseMatching.parse("probe"),)

    def _pulse_sequence(self) -> Experiment:
        return Experiment(
            self._matchings(), (), "spectrometer", self._scan("frequencies"), real=True
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _PumpProbe(Measurement):
    order: int = 3

    def __post_init__(self) -> None:
        order_of("order", self.order, 3)
        super().__post_init__()

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        pairs = self.order // 2
        return (PhaseMatching.parse(f"{pairs} pump - {pairs} pump + probe"),)


@dataclass(frozen=True, eq=False)
class TransientAbsorption(_PumpProbe):
    """S(T, ω) = Im[ε̃*(ω) e*·P̃(ω)], of first order in the probe.

    Every time ordering counts. Absorption is positive and bleach negative.

    Args:
        delays: Of the probe after the pump, in fs, in any order and with any spacing.
        frequencies: Of detection, in cm⁻¹. A fit takes the axes from its data.
        order: 3, 5, 7 and so on. The signal is the term of that order alone.
        orientation: "isotropic" for the exact average, "fixed", or `Orientations`.
        quantity: "heterodyne" is S, and "absorbance" is ωS/|ε̃|², proportional to ΔA. By default
            a simulation gives the first and a fit uses the second. "anisotropy" is
            (S∥ - S⊥)/(S∥ + 2S⊥), whatever the polarizations in the model.
        part: Only "bleach", "emission" or "excited_state_absorption", or only some `diagrams`.
            "sequential" keeps those in which the pulses act in their nominal order.
        rotating_wave: Whether to make the rotating-wave approximation.
    """

    delays: Numbers | None = None
    frequencies: Numbers | None = None

    _fitted_quantity = "absorbance"
    _quantities = ("heterodyne", "absorbance", "anisotropy")

    def _pulse_sequence(self) -> Experiment:
        gaps, columns = (self._scan("delays"),), self._scan("frequencies")
        return Experiment(self._matchings(), gaps, "spectrometer", columns, real=True)


@dataclass(frozen=True, eq=False)
class IntegratedTransientAbsorption(_PumpProbe):
    """∫ S(T, ω) dω = Im ∫ ε*(t) e*·P(t) dt, as a photodiode sees it. It needs no broadening.

    Takes the arguments of `TransientAbsorption`, bar the frequencies and the absorbance.
    """

    delays: Numbers | None = None

    _quantities = ("heterodyne", "anisotropy")

    def _pulse_sequence(self) -> Experiment:
        return Experiment(self._matchings(), (self._scan("delays"),), "integrator", None, real=True)
