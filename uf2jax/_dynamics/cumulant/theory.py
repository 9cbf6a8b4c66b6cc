"""The cumulant expansion as a theory: what it accepts, what it needs planned and what it costs."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Complex

from uf2jax._arrays import Array, Scalar
from uf2jax._dynamics.cumulant.bands import Bands
from uf2jax._dynamics.cumulant.blocks import Quadrature, QuadratureGrid
from uf2jax._dynamics.cumulant.cost import all_paths, grid_cost
from uf2jax._dynamics.cumulant.interpolation import factoring_for
from uf2jax._dynamics.cumulant.memory import (
    SELF_OVERLAP,
    SHORTEST_BEATS,
    Memory,
    MemoryCheck,
    memory_of,
)
from uf2jax._dynamics.cumulant.pathways import StateGraph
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
    total_of,
)
from uf2jax._errors import InputError
from uf2jax._experiments.arrivals import Arrivals
from uf2jax._experiments.detector import pulses_of
from uf2jax._experiments.diagrams import Diagram
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._hamiltonian.basis import Basis, manifold_sizes
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._model.aggregate import all_levels, is_solvated
from uf2jax._model.model import Model, System
from uf2jax._model.pulses import FinitePulse

_MOVING_BANDS = 0.03
"""How far the bands may move while a plan holds, as a share of their range."""
_MANY_SITES = 3
"""From so many sites on, the response is factored. Fewer have only some dozens of pathways."""
_PER_PATHWAY = 1_500
"""The bytes that listing and weighing one pathway takes."""
_LAXER = 3
"""The hardest pathway may err by so many cutoffs. A whole signal errs about ten times less."""


class _Planned(NamedTuple):
    """The cumulant expansion's own part of a discretization."""

    memory: Memory
    graph: StateGraph
    solved: Sequence[SolvatedLevels]
    """The systems whose baths the nodes of a factored response must follow."""


class Cumulant(Theory):
    """Electronic eigenstates whose energies fluctuate with baths. `response` has the equation."""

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

    def basis(self, request: Request, basis: Basis) -> Basis:
        sizes, memory = manifold_sizes(request.systems[0], basis), request.settings.memory
        count = 4 * sizes[1] ** 2 * sum(sizes[2:])
        if len(request.systems[0].sites) > 1 and count * _PER_PATHWAY > 1e9 * memory:  # type: ignore[union-attr]
            raise InputError(
                f"system: its {sizes[1]} excitons have about {count:.2g} pathways, which take "
                f"{count * _PER_PATHWAY / 1e9:.2g} GB. Raise `memory`, or use fewer sites."
            )
        return basis

    def needs(self, request: Request, basis: Basis, cutoff: float) -> Needs:
        needs = super().needs(request, basis, cutoff)
        return needs._replace(margin=_MOVING_BANDS * (needs.lines[1] - needs.lines[0]))

    def adapted(self, request: Request, discretization: Discretization) -> Discretization:
        pulses = total_span(discretization.pulse_ranges)
        gaps = [math.inf if x.is_spectral else abs(x.points).max() for x in request.experiment.gaps]
        first = SELF_OVERLAP * pulses + (gaps[0] if len(gaps) > 1 else 0)
        longest = (first + discretization.decay_time + pulses, 1.2 * sum(gaps) + pulses)
        solved, cutoff = request.solved(discretization.basis), discretization.resolution.cutoff
        memory = memory_of(solved, cutoff, first * bool(gaps), longest)
        system: Any = request.systems[0]
        many = len(system.sites) >= _MANY_SITES and request.experiment.order == 3
        own = _Planned(
            memory, StateGraph.of(system, discretization.basis.top), solved if many else ()
        )
        return _remembering(discretization._replace(own=own), memory)

    def transitions(
        self, system: System, levels: SolvatedLevels, basis: Basis, sigmas: float
    ) -> Lines:
        return Bands.of(levels).lines(sigmas)

    def coherence(self, levels: SolvatedLevels, first: Times, last: Times) -> Times:
        return Bands.of(levels).envelope(first, last)

    def range_check(self, experiment: Experiment, discretization: Discretization) -> RangeCheck:
        return MemoryCheck.of(discretization.own.memory, discretization.own.solved)

    def grids(
        self,
        experiment: Experiment,
        matching: PhaseMatching,
        discretization: Discretization,
        arrivals: Arrivals,
    ) -> Quadrature:
        quadrature = quadrature_grids(experiment, matching, discretization, arrivals)
        grids = (_factored(each, discretization) for each in quadrature.grids)
        return dataclasses.replace(quadrature, grids=tuple(grids))

    def cost(self, grids: Quadrature, discretization: Discretization) -> Cost:
        return total_of([grid_cost(each, discretization.own.graph) for each in grids.grids])

    def for_upper_levels(
        self, system: Any, experiment: Experiment, discretization: Discretization
    ) -> tuple[Experiment, Discretization] | None:
        """Where the pump acts first and the levels do not feel the site's bath, they never beat."""
        levels, terms = all_levels(system), experiment.terms
        if terms is None or not terms.sequential:
            return None
        if len(system.sites) > 1 or not levels or any(x.displacement is not None for x in levels):
            return None
        own = (x for x in terms.sums[0] if Diagram(x[0]).group == "excited_state_absorption")
        terms = terms._replace(sums=(tuple(own),), sequential=False)
        memory = discretization.own.memory._replace(beats=SHORTEST_BEATS, beat_frequency=0)
        return experiment._replace(terms=terms), _remembering(discretization, memory)

    def eigensystem(self, system: Any, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
        return solvated(system, basis, horizon)

    def polarization(
        self, driven: DrivenSystem, grids: Quadrature, lineshape: LineshapeFactor
    ) -> Complex[Array, "sum point column"]:
        return integrated(driven, grids, lineshape)


def _remembering(discretization: Discretization, memory: Memory) -> Discretization:
    phase_time = memory.first + memory.beats + memory.last
    own = discretization.own._replace(memory=memory)
    return discretization._replace(own=own, settling_time=memory.beats, phase_time=phase_time)


def _factored(grid: QuadratureGrid, discretization: Discretization) -> QuadratureGrid:
    """The grid with nodes for the bath's memory, if that makes it cheaper and fits in memory."""
    _, graph, solved = discretization.own
    if not solved or (paths := all_paths(grid, graph)) is None:
        return grid
    times = [np.asarray(each) for each in (grid.blocks.first, grid.blocks.second, grid.last)]
    factoring = factoring_for(solved, paths, times, _LAXER * discretization.resolution.cutoff)
    factored = dataclasses.replace(grid, factoring=factoring)
    cost = grid_cost(factored, graph)
    cheaper = cost.operations < grid_cost(grid, graph).operations
    return factored if cheaper and cost.numbers <= discretization.numbers else grid
