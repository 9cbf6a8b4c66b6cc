"""The one interface of a theory of the dynamics.

A theory says what it accepts, what it needs planned and what it costs, and gives a polarization.
Only `grids` and `polarization` must be written. Everything else has a default that suits a closed
system in its eigenbasis. `choice` lists the theories, and no other code asks which one it has.

A polarization has three axes:

- "sum": one spectrum for each sum of terms that was asked for. There is just one, unless the user
  wants single diagrams.
- "point": one entry for each set of arrival times of the pulses, such as each delay of a probe.
- "column": one entry for each number that the detector gives there, such as each frequency.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
from jaxtyping import Complex, Float, PyTree

from uf2jax._arrays import Array, Scalar, dot, vmap
from uf2jax._dynamics.discretization import Discretization, Settings, hull
from uf2jax._dynamics.driven_system import DrivenSystem
from uf2jax._dynamics.emission import EmissionGrid, excited_state
from uf2jax._errors import InputError
from uf2jax._experiments.arrivals import Arrivals
from uf2jax._experiments.experiment import Experiment, Terms
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._hamiltonian.basis import Basis, manifold_sizes
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._hamiltonian.manifold import evolve
from uf2jax._hamiltonian.transitions import Lines, lines_of, strong_range
from uf2jax._model.model import Model, System
from uf2jax._model.pulses import Interval

LineshapeFactor: TypeAlias = Callable[..., Float[Array, "..."]]
"""The factor on P(t), as a function `lineshape(t, echo=0, ripple=0)` of the time after the probe.
In a 2D spectrum its Gaussian is centred on the photon `echo`. See `_detection.lineshape`."""

RangeCheck: TypeAlias = Callable[[Any], dict[str, Scalar]]
"""From `Levels` to each way of leaving a plan's range, with roughly the error that it causes.
It must be a pytree, since it runs under `jit`."""

RATE = 4e9
"""The complex multiplications and additions in a second that an estimate of time assumes."""


class Request(NamedTuple):
    """What a plan is being made for."""

    systems: Sequence[System]
    """All the systems that the plan must hold for. They differ only in their values."""
    experiment: Experiment
    settings: Settings
    solved: Callable[[Basis], Sequence[Any]]
    """The `eigensystem` of each of the systems in a basis, on NumPy. It is cached."""


class Needs(NamedTuple):
    """What the time grids must resolve of the system's own dynamics."""

    lines: Interval
    """The range of the optical transitions, in cm⁻¹."""
    sizes: list[int]
    """The number of states that are propagated in each manifold."""
    typical_rate: float = 0.0
    """How fast a typical optical coherence decays, in 1/fs. It widens the lines."""
    fastest_rate: float = 0.0
    """The highest rate of decay that a time step must follow, in 1/fs."""
    step_scale: float = 1.0
    """A factor on the time steps, for a method that needs shorter ones."""
    margin: float | None = None
    """How far the lines may move while the plan holds, in cm⁻¹. None leaves it to the plan."""


class Cost(NamedTuple):
    """The time and the memory that a polarization takes on some grids."""

    evaluations: float = math.inf
    """The passes of a Python loop that it takes on NumPy. A plan compiles if they are many."""
    molecules: int = 1
    """How many molecules of an ensemble fit in memory at once."""
    operations: float = 0.0
    """About how many complex multiplications and additions it takes."""
    numbers: float = 0.0
    """About how many complex numbers it holds at once."""

    @property
    def numpy_seconds(self) -> float:
        """About how long it takes on NumPy, where each pass has some milliseconds of overhead."""
        return 0.006 * (self.evaluations + 1) + 4 * self.operations / RATE


@dataclass(frozen=True)
class Theory(abc.ABC):
    """A way to get the polarization that some pulses cause in a system.

    A theory has no state. `eigensystem`, `transitions`, `coherence` and `polarization` are pure
    functions that must run both under JAX and on NumPy, on which a plan makes its trials. The other
    methods run once, when the plan is made.
    """

    method: ClassVar[str] = "uf2"
    """The value of the option `method` that leads to this theory."""
    relaxes: ClassVar[bool] = False
    """Whether its own dynamics can end a coherence, with no help from the lineshape."""
    prunes: ClassVar[bool] = False
    """Whether a plan may leave out the eigenstates that the light hardly reaches."""
    fits: ClassVar[bool] = True
    """Whether a fit may use it."""
    slow_to_compile: ClassVar[bool] = False
    """Whether a whole fit on NumPy ends before its program would have been compiled."""
    slow_to_refine: ClassVar[bool] = False
    """Whether each finer grid costs many times more, so that a plan spares the last trial."""

    # What it accepts

    def treats(self, system: System) -> bool:
        """Whether this is the theory for `system`, among those of its `method`."""
        return True

    def check(self, model: Model, experiment: Experiment, settings: Settings) -> None:  # noqa: B027
        """Raise an `InputError` for whatever it cannot compute, and name the remedy."""

    def doubt(self, model: Model, experiment: Experiment) -> str | None:
        """Why the theory may be far from the exact signal of this system, and what to use."""
        return None

    # What it needs planned

    def for_trials(self) -> "Theory":
        """The theory with which a plan tries resolutions. It must run on NumPy."""
        return self

    def can_try(self, request: Request, basis: Basis) -> bool:
        """Whether trials in this basis are affordable. If not, the plan takes a safe guess."""
        return True

    def basis(self, request: Request, basis: Basis) -> Basis:
        """The plan's `basis`, with whatever else fixes the shapes of this theory's arrays."""
        return basis

    def needs(self, request: Request, basis: Basis, cutoff: float) -> Needs:
        """What the grids must resolve, if all that is weaker than `cutoff` may be lost."""
        system, sigmas = request.systems[0], math.sqrt(-2 * math.log(cutoff))
        lines = (self.transitions(system, x, basis, sigmas) for x in request.solved(basis))
        strong = hull(strong_range(each, cutoff) for each in lines)
        return Needs(strong, manifold_sizes(system, basis))

    def adapted(self, request: Request, discretization: Discretization) -> Discretization:
        """The plan's choices, with those of the theory that depend on them."""
        return discretization

    def transitions(self, system: System, levels: Any, basis: Basis, sigmas: float) -> Lines:
        """The optical lines. A band reaches so many standard deviations to each side."""
        return lines_of(levels, basis.top)

    def coherence(
        self, levels: Any, first: Float[Array, " time"], last: Float[Array, " time"]
    ) -> Float[Array, " time"] | float:
        """The most that relaxation leaves of a signal with these first and last coherence times."""
        return 1

    def settling_time(self, discretization: Discretization) -> float:
        """The wait between two pulses after which the signal no longer oscillates."""
        return math.inf

    def range_check(
        self, experiment: Experiment, discretization: Discretization
    ) -> RangeCheck | None:
        """The theory's own signs that a model has left the plan's range, if it has any."""
        return None

    @abc.abstractmethod
    def grids(
        self,
        experiment: Experiment,
        matching: PhaseMatching,
        discretization: Discretization,
        arrivals: Arrivals,
    ) -> PyTree:
        """All that `polarization` needs for these arrivals, apart from the model's values."""

    def parted_grids(
        self,
        experiment: Experiment,
        matching: PhaseMatching,
        discretization: Discretization,
        arrivals: Arrivals,
    ) -> PyTree | None:
        """Grids for delays at which the pump ends before the probe begins, or None.

        They serve a fit with a chirped probe, in which each column has its own time zero.
        Without them, a plan computes the signal at many delays and interpolates each column.
        """
        return None

    def emission_grid(self, experiment: Experiment, discretization: Discretization) -> EmissionGrid:
        """All that `emission` needs, apart from the model's values."""
        return EmissionGrid.of(experiment, discretization)

    def is_zero(self, system: System, grids: Sequence[PyTree]) -> bool:
        """Whether it can tell that no diagram on these grids fits the system."""
        return False

    # What it costs

    def cost(self, grids: PyTree, discretization: Discretization) -> Cost:
        """The time and the memory that `polarization` takes on these grids."""
        return Cost()

    def described(self, discretization: Discretization) -> str:
        """What a printed plan says of the theory's own choices."""
        return ""

    def eigensystem_cost(self, discretization: Discretization) -> Cost:
        """The time and the memory that `eigensystem` takes."""
        sizes = discretization.diagonalized
        return Cost(1, 1, sum(1.0 * n**3 for n in sizes), sum(4.0 * n**2 for n in sizes))

    def for_upper_levels(
        self, system: System, experiment: Experiment, discretization: Discretization
    ) -> tuple[Experiment, Discretization] | None:
        """A cheaper calculation of what a lone site's undisplaced upper levels add, if any."""
        return None

    # The dynamics

    def eigensystem(self, system: System, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
        """Diagonalize the system without light, for use at times up to `horizon` fs."""
        return levels_of(system, basis, horizon)

    @abc.abstractmethod
    def polarization(
        self, driven: DrivenSystem, grids: PyTree, lineshape: LineshapeFactor
    ) -> Complex[Array, "sum point column"]:
        """The polarization as the detector takes it in, for each sum of terms and each arrival.

        For a spectrometer that is ∫ e*·P(t) lineshape(t) exp(iωt) dt, in the rotating frame and
        with t counted from the probe. An integrator has ε*(t) in place of exp(iωt). A theory does
        this sum over t as it goes, since P(t) at all delays at once need not fit in memory.
        """

    def emission(self, driven: DrivenSystem, grid: EmissionGrid) -> Complex[Array, " time"]:
        """Tr[μ⁻(t) ρ μ⁺] for the thermal state ρ of the singly excited manifold."""
        ground, excited = driven.medium.manifolds[:2]
        entering, leaving = driven.dipole_pairs
        state = dot(excited_state(driven.system, driven.medium.levels), entering)

        def at(time: Scalar) -> Complex[Array, ""]:
            ket, bra = (
                evolve(x, y[..., None], time[None], axis)
                for x, y, axis in [(excited, state, 0), (ground, leaving, 2)]
            )
            return (ket * bra.conj()).sum()

        return vmap(at, driven.xp.asarray(grid.times), max(2**20 // state.size, 1))

    def by_hand(
        self,
        model: Model,
        experiment: Experiment,
        discretization: Discretization,
        signal_of: Callable[[Terms], jax.Array],
    ) -> Any:
        """What `Plan.experiment` returns: the means to write diagrams as nested wavepackets."""
        raise InputError("model: relaxes, so it has no wavepackets. Use by_diagram instead.")


def total_of(costs: Sequence[Cost]) -> Cost:
    """The cost of parts that are computed one after the other."""
    evaluations, molecules, operations, numbers = zip(*costs or [Cost(0)], strict=True)
    return Cost(sum(evaluations), min(molecules), sum(operations), max(numbers))


def refuse(obstacles: Mapping[str, object], message: str) -> None:
    """Raise for the first of the `obstacles` that is true. Its name goes into the `message`."""
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(message.format(obstacle))
