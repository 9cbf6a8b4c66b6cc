"""The cumulant expansion as a theory: what it accepts, what it needs planned and what it costs."""

import math
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Complex

from uf2jax._arrays import Array, Scalar
from uf2jax._dynamics.cumulant.bands import Bands
from uf2jax._dynamics.cumulant.blocks import Quadrature
from uf2jax._dynamics.cumulant.memory import (
    SELF_OVERLAP,
    SHORTEST_BEATS,
    Memory,
    MemoryCheck,
    memory_of,
)
from uf2jax._dynamics.cumulant.polarization import integrated
from uf2jax._dynamics.cumulant.quadrature_grids import quadrature_grids
from uf2jax._dynamics.cumulant.solvent import SolvatedLevels, solvated
from uf2jax._dynamics.discretization import Discretization, Settings, Times, total_span
from uf2jax._dynamics.driven_system import DrivenSystem
from uf2jax._dynamics.liouville.liouvillian import links_of
from uf2jax._dynamics.liouville.theory import check_open
from uf2jax._dynamics.theory import (
    Cost,
    LineshapeFactor,
    Needs,
    RangeCheck,
    Request,
    Theory,
    refuse,
)
from uf2jax._experiments.arrivals import Arrivals
from uf2jax._experiments.detector import pulses_of
from uf2jax._experiments.diagrams import Diagram
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._model.aggregate import is_solvated
from uf2jax._model.model import Model, System
from uf2jax._model.pulses import FinitePulse

_MOVING_BANDS = 0.03
"""How far the bands may move while a plan holds, as a share of their range."""


class Cumulant(Theory):
    """Electronic eigenstates whose energies fluctuate with baths. `response` has the equation.

    Its `own` part of a discretization is a `Memory`.
    """

    relaxes: ClassVar[bool] = True
    slow_to_compile: ClassVar[bool] = True

    def treats(self, system: System) -> bool:
        return is_solvated(system)

    def check(self, model: Model, experiment: Experiment, settings: Settings) -> None:
        system: Any = model.system
        check_open(system, experiment, settings)
        pulses = pulses_of(model, experiment.pulses, experiment.detector)
        finite = [isinstance(pulses[name], FinitePulse) for name in experiment.pulses]
        twice = any(len(each.of(experiment.pulses[-1])) > 1 for each in experiment.matchings)
        excitons = levels_of(system, Basis(1, (), (0,)), np.ones(()))
        obstacles = {
            "orders other than 1 and 3": experiment.order not in (1, 3),
            "an impulse beside finite pulses, unless it is the last and acts once": any(finite)
            and (not all(finite[:-1]) or (twice and not finite[-1])),
            "degenerate excitons": system.couplings.any() and links_of(excitons).any(),
        }
        refuse(
            obstacles,
            "system: a bath calls for the cumulant expansion, which cannot treat {}. Change that, "
            "or describe the bath by a Redfield term.",
        )

    def needs(self, request: Request, basis: Basis, cutoff: float) -> Needs:
        needs = super().needs(request, basis, cutoff)
        return needs._replace(margin=_MOVING_BANDS * (needs.lines[1] - needs.lines[0]))

    def adapted(self, request: Request, discretization: Discretization) -> Discretization:
        pulses = total_span(discretization.pulse_ranges)
        gaps = [math.inf if x.is_spectral else abs(x.points).max() for x in request.experiment.gaps]
        first = SELF_OVERLAP * pulses + (gaps[0] if len(gaps) > 1 else 0)
        longest = (first + discretization.decay_time + pulses, 1.2 * sum(gaps) + pulses)
        solved, cutoff = request.solved(discretization.basis), discretization.resolution.cutoff
        return _remembering(discretization, memory_of(solved, cutoff, first * bool(gaps), longest))

    def transitions(
        self, system: System, levels: SolvatedLevels, basis: Basis, sigmas: float
    ) -> Lines:
        return Bands.of(levels).lines(sigmas)

    def coherence(self, levels: SolvatedLevels, first: Times, last: Times) -> Times:
        return Bands.of(levels).envelope(first, last)

    def range_check(self, experiment: Experiment, discretization: Discretization) -> RangeCheck:
        return MemoryCheck.of(discretization.own)

    def grids(
        self,
        experiment: Experiment,
        matching: PhaseMatching,
        discretization: Discretization,
        arrivals: Arrivals,
    ) -> Quadrature:
        return quadrature_grids(experiment, matching, discretization, arrivals)

    def cost(self, grids: Quadrature, discretization: Discretization) -> Cost:
        counts = [len(each.blocks.points) for each in grids.grids]
        molecules = (each.batch // n for each, n in zip(grids.grids, counts, strict=True))
        return Cost(sum(counts), min(molecules, default=1))

    def for_upper_levels(
        self, system: Any, experiment: Experiment, discretization: Discretization
    ) -> tuple[Experiment, Discretization] | None:
        """Where the pump acts first and the levels do not feel the site's bath, they never beat."""
        levels, terms = system.sites[0].upper, experiment.terms
        if terms is None or not terms.sequential:
            return None
        if len(system.sites) > 1 or not levels or any(x.displacement is not None for x in levels):
            return None
        own = (x for x in terms.sums[0] if Diagram(x[0]).group == "excited_state_absorption")
        terms = terms._replace(sums=(tuple(own),), sequential=False)
        memory = discretization.own._replace(beats=SHORTEST_BEATS, beat_frequency=0)
        return experiment._replace(terms=terms), _remembering(discretization, memory)

    def eigensystem(self, system: Any, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
        return solvated(system, basis, horizon)

    def polarization(
        self, driven: DrivenSystem, grids: Quadrature, lineshape: LineshapeFactor
    ) -> Complex[Array, "sum point column"]:
        return integrated(driven, grids, lineshape)


def _remembering(discretization: Discretization, memory: Memory) -> Discretization:
    phase_time = memory.first + memory.beats + memory.last
    return discretization._replace(own=memory, settling_time=memory.beats, phase_time=phase_time)
