"""Two-dimensional spectra, and the response functions behind them."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._errors import InputError, one_of
from uf2jax._experiments.experiment import Experiment, Scan
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._experiments.signal import Measurement, order_of

_SIGNS = {"rephasing": (-1, 1, 1), "nonrephasing": (1, -1, 1), "double_quantum": (1, 1, -1)}
"""Of the pump, the second pump and the probe."""


@dataclass(frozen=True, eq=False)
class _ThreePulses(Measurement):
    delays: Numbers | None = None
    coherence_times: Numbers | None = None
    _: KW_ONLY
    excitation_frequencies: Numbers | None = None
    double_quantum_frequencies: Numbers | None = None
    pathway: str = "rephasing"

    def __post_init__(self) -> None:
        one_of("pathway", self.pathway, [*_SIGNS, "absorptive"])
        if self.double_quantum_frequencies is not None and self.pathway != "double_quantum":
            raise InputError(
                'double_quantum_frequencies: need pathway = "double_quantum". Other pathways '
                "take delays."
            )
        super().__post_init__()

    def _gaps(self) -> tuple[Scan, Scan]:
        middle = ["double_quantum_frequencies"] if self.pathway == "double_quantum" else []
        return self._scan("coherence_times", "excitation_frequencies"), self._scan(
            "delays", *middle
        )

    def _conditions(self, order: int, last: str = "") -> tuple[PhaseMatching, ...]:
        """Beyond third order, either pump may add pairs of interactions."""
        absorptive = self.pathway == "absorptive"
        pathways = ["rephasing", "nonrephasing"] if absorptive else [self.pathway]
        pairs = order // 2 - 1
        return tuple(
            PhaseMatching.parse(
                f"{a:+} pump {'+ pump - pump ' * own}"
                f"{b:+} second_pump {'+ second_pump - second_pump ' * (pairs - own)}"
                f"{c:+} probe {last}"
            )
            for a, b, c in (_SIGNS[each] for each in pathways)
            for own in range(pairs + 1)
        )


@dataclass(frozen=True, eq=False)
class TwoDimensional(_ThreePulses):
    """The complex -i ε̃*(ω) e*·P̃(ω), with pumps at -τ and 0 and the probe at T.

    The model's "second_pump" comes at 0, and is a copy of its "pump" if there is none.

    Args:
        delays: T, in fs.
        coherence_times: τ, in fs. Phases are those of the laboratory frame.
        frequencies: Of detection, in cm⁻¹.
        excitation_frequencies: In cm⁻¹, in place of τ: the Fourier transform over τ ≥ 0.
        double_quantum_frequencies: Likewise in place of T, for the double-quantum pathway.
        pathway: "rephasing", "nonrephasing", "double_quantum", or "absorptive", which is the
            sum of the first two, and against excitation frequency its real part.
        order: 3, 5 and so on, always of first order in the probe.

    The other arguments are those of `TransientAbsorption`.
    """

    frequencies: Numbers | None = None
    _: KW_ONLY
    order: int = 3

    _quantities = ("heterodyne", "absorbance", "anisotropy")

    def __post_init__(self) -> None:
        order_of("order", self.order, 3)
        super().__post_init__()

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        return self._conditions(self.order)

    def _pulse_sequence(self) -> Experiment:
        gaps, columns = self._gaps(), self._scan("frequencies")
        real = self.pathway == "absorptive" and gaps[0].is_spectral
        return Experiment(self._matchings(), gaps, "spectrometer", columns, real)


@dataclass(frozen=True, eq=False)
class Fluorescence2D(_ThreePulses):
    """The part of the fluorescence, of fourth order, that phase cycling gives for a `pathway`.

    A fourth pulse follows the probe: the model's "second_probe", or else a copy of the probe.

    Args:
        detection_times: From the probe to the fourth pulse, in fs.
        frequencies: In cm⁻¹, in place of those times: the Fourier transform over them.
        yields: The photons that a singly and a doubly excited system emit. (1, 1) stands for
            complete annihilation.

    The other arguments are those of `TwoDimensional`.
    """

    detection_times: Numbers | None = None
    _: KW_ONLY
    frequencies: Numbers | None = None
    yields: Numbers = (1, 2)

    _quantities = ()

    def __post_init__(self) -> None:
        vars(self)["yields"] = yields_of(self.yields, 2)
        super().__post_init__()

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        return self._conditions(3, "- second_probe")

    def _pulse_sequence(self) -> Experiment:
        gaps = (*self._gaps(), self._scan("frequencies", "detection_times"))
        real = self.pathway == "absorptive" and gaps[0].is_spectral and gaps[2].is_spectral
        return Experiment(
            self._matchings(), gaps, "fluorescence", None, real, yields_of(self.yields, 2)
        )


@dataclass(frozen=True, eq=False)
class ResponseFunction(_ThreePulses):
    """R(T, τ, t) = -i e*·P(t) after three unit impulses in strict order, lineshape included.

    Only the polarizations of the model's pulses count. It needs no broadening.

    Args:
        detection_times: t, in fs after the last impulse. No time may be negative.

    The other arguments are those of `TwoDimensional`.
    """

    detection_times: Numbers | None = None
    _: KW_ONLY
    order: int = 3

    _quantities = ()

    def __post_init__(self) -> None:
        order_of("order", self.order, 3)
        super().__post_init__()
        for name in ("delays", "coherence_times", "detection_times"):
            if (times := getattr(self, name)) is not None and times.min() < 0:
                raise InputError(
                    f"{name}: a response function has no negative times. For other orderings, "
                    "use TwoDimensional with impulsive pulses."
                )

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        return self._conditions(self.order)

    def _pulse_sequence(self) -> Experiment:
        columns = self._scan("detection_times")
        return Experiment(self._matchings(), self._gaps(), "sampler", columns, real=False)


def yields_of(yields: Numbers, count: int) -> tuple[float, ...]:
    if check.is_traced(yields):
        raise InputError("yields: cannot be traced by JAX. The signal is linear in them.")
    values = np.asarray(check.numbers("yields", yields, (count,)))
    if values.min() < 0 or not values.any():
        raise InputError("yields: must be zero or positive, and not all zero.")
    return tuple(values.tolist())
