"""The basis and the discretization that some models need at a given resolution."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import psutil

from uf2jax._arrays import least_kept
from uf2jax._dynamics.liouville import theory as opening
from uf2jax._dynamics.settings import Resolution, Settings
from uf2jax._dynamics.stepping import hamiltonians as sites
from uf2jax._dynamics.stepping.theory import is_open, solved, transitions
from uf2jax._errors import InputError
from uf2jax._experiments import components
from uf2jax._experiments.experiment import Experiment
from uf2jax._hamiltonian import pruning, selection
from uf2jax._hamiltonian.basis import (
    Basis,
    Pruning,
    dipole_directions,
    ground_energies,
    manifold_sizes,
)
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._hamiltonian.vibrations import MAX_STATES, boltzmann, likely_quanta
from uf2jax._model.aggregate import Aggregate, all_modes, is_solvated
from uf2jax._model.model import Model
from uf2jax._model.pulses import Interval
from uf2jax._planning import ensemble
from uf2jax._planning.discretization import Discretization, discretized, hull, light_of

_UNPRUNED = 150
"""Manifolds up to this size are pruned only on request."""
_LARGEST_TRIAL = 3_000
"""The largest manifold that is diagonalized to plan for a method that needs no eigenstates."""
_MAX_CANDIDATES = 100_000
_MAX_OVERLAPS = 2**28
_MAX_WAVEPACKETS = 2_000
_FEWEST_NODES = 40


class Survey:
    """It keeps the eigenstates of the last few bases, which many trials share.

    The first resolution is expected to suffice. A `frugal` one, for a solvent's many nodes, is as
    coarse as might do, which takes more trials to plan and pays where calls are many.

    Attributes:
        tried: The models, and typical members of their ensembles.
    """

    def __init__(
        self,
        models: Sequence[Model],
        experiment: Experiment,
        tolerance: float,
        settings: Settings,
        frugal: bool = False,
    ) -> None:
        self._experiment, self._settings = experiment, settings
        self.tried = [each for model in models for each in (model, *ensemble.outliers(model, 1.5))]
        reach = ensemble.extent(tolerance / 10)
        self._models = self.tried + [each for m in models for each in ensemble.outliers(m, reach)]
        self._aggregates = [m.system for m in self._models if isinstance(m.system, Aggregate)]
        likely = zip(
            *(likely_quanta(each, tolerance / 3) for each in self._aggregates), strict=True
        )
        quanta = tuple(max(each) if settings.quanta is None else settings.quanta for each in likely)
        loss = tolerance / 300 if settings.pruning is None else settings.pruning
        self.first = Resolution(quanta, tolerance / 10, tolerance / 3, loss, tolerance / 10)
        self.frugal = frugal and is_solvated(models[0].system)
        if self.frugal:
            self.first = dataclasses.replace(self.first, cutoff=tolerance, step_scale=1.25)
        self.solved = functools.lru_cache(maxsize=2)(self._solved)
        self._selected = functools.cache(self._selection)
        self.basis = functools.cache(self._basis)

    def can_try(self, resolution: Resolution) -> bool:
        """Whether UF² can run trials, which it does for the other methods too."""
        sizes = manifold_sizes(self._models[0].system, self._whole(resolution))
        if self._settings.method == "uf2" or max(sizes) <= _LARGEST_TRIAL:
            return True
        if self._settings.quanta is None:
            raise InputError(
                f"quanta: manifolds of {sizes} states are too large for a plan to try their "
                f"truncation. Give `quanta`, such as {max(resolution.quanta)}, and compare two."
            )
        return False

    def trial(self, resolution: Resolution) -> Discretization:
        basis = self.basis(resolution)
        levels = self.solved(dataclasses.replace(basis, pruning=None))
        cutoff, system = resolution.cutoff, self._models[0].system
        sigmas = math.sqrt(-2 * math.log(cutoff))
        lines = hull(_strong(transitions(system, x, basis, sigmas), cutoff) for x in levels)
        relaxing = levels if is_open(system) else ()
        return discretized(
            self._models, self._experiment, basis, lines, resolution, self._settings, relaxing
        )

    def final(self, resolution: Resolution) -> Discretization:
        if (method := self._settings.method) == "uf2":
            return self.trial(resolution)
        basis = dataclasses.replace(self._whole(resolution), method=method)
        lines = hull(sites.line_bounds(each, basis.quanta) for each in self._aggregates)
        discretization = discretized(
            self._models, self._experiment, basis, lines, resolution, self._settings
        )
        if method == "split_operator":
            points = math.prod(sites.grid_shape(basis.quanta))
            discretization = discretization._replace(
                sizes=[n * points // discretization.sizes[0] for n in discretization.sizes]
            )
        self._check_memory(discretization.sizes)
        return discretization

    def _basis(self, resolution: Resolution) -> Basis:
        basis, system = self._whole(resolution), self._models[0].system
        sizes = manifold_sizes(system, basis)
        self._check_memory([min(size, MAX_STATES) for size in sizes])
        if self._settings.method != "uf2" or is_solvated(system):
            return basis
        if is_open(system):
            systems = [model.system for model in self._models]
            return opening.basis_of(
                systems, basis, self._experiment.order, self._settings, self.solved
            )
        if isinstance(system, Aggregate) and max(sizes) > resolution.whole:
            if max(sizes) > _MAX_CANDIDATES or (len(system.sites) * sizes[0]) ** 2 > _MAX_OVERLAPS:
                raise InputError(
                    f"system: its manifolds need {sizes} states, too many to choose among. Use "
                    "fewer sites or modes, a lower temperature or a looser tolerance."
                )
            if resolution.pruning > 0:
                basis = self._selected(basis, resolution.selection, resolution.whole)
                sizes = manifold_sizes(system, basis)
        if max(sizes) > MAX_STATES:
            raise InputError(
                f"system: its manifolds need {sizes} states, and the limit is {MAX_STATES} each. "
                "Use fewer sites or modes, a lower temperature or a looser tolerance."
            )
        smallest = _UNPRUNED if self._settings.pruning is None else 0
        if resolution.pruning == 0 or max(sizes) <= smallest:
            return basis
        light = light_of(self._models, self._experiment)
        needs = [
            [
                pruning.needed(each, resolution.pruning)
                for each in pruning.importances(levels, basis.top, light)
            ]
            for levels in self.solved(basis)
        ]
        counts = [max(each) for each in zip(*needs, strict=True)]
        return dataclasses.replace(basis, pruning=Pruning(tuple(counts), light))

    def _whole(self, resolution: Resolution) -> Basis:
        for aggregate in self._aggregates:
            _check_anharmonicity(aggregate, resolution.quanta)
        populated: set[int] = set()
        for model in self._models:
            energies = ground_energies(model.system, resolution.quanta)
            populations = boltzmann(energies, model.system.temperature)
            least = least_kept(populations, resolution.population_cutoff)
            least = 0 if is_open(model.system) else least
            populated.update(np.flatnonzero(populations >= least * (1 - 1e-9)).tolist())
        experiment, displaced = self._experiment, self._settings.method == "uf2"
        initial = tuple(sorted(populated))
        return Basis(
            experiment.top,
            resolution.quanta,
            initial,
            experiment.rotating_wave,
            displaced=displaced,
        )

    def _solved(self, basis: Basis) -> list[Levels]:
        frame = (
            sites.vertical_lines(self._aggregates[0]).frequencies.mean() if self._aggregates else 0
        )
        return [solved(each.system, basis, np.array(frame), np.zeros(())) for each in self._models]

    def _selection(self, basis: Basis, loss: float, whole: int) -> Basis:
        each = [selection.selected(system, basis, loss, whole) for system in self._aggregates]
        states = (np.unique(np.concatenate(chosen)).tolist() for chosen in zip(*each, strict=True))
        return dataclasses.replace(basis, selected=tuple(map(tuple, states)))

    def _check_memory(self, sizes: list[int]) -> None:
        experiment, interactions = self._experiment, self._experiment.matchings[0].interactions
        fixed = experiment.orientation == "fixed"
        directions = 1 if fixed else dipole_directions(self._models[0].system)
        packets = components.count_within(interactions, 1)
        numbers = components.count_within(interactions, directions) * max(sizes) * _FEWEST_NODES
        average = (
            0 if fixed else (experiment.order + 2) ** 3 * components.count(interactions, directions)
        )
        most = max(psutil.virtual_memory().total, 1e9 * self._settings.memory)
        if packets > _MAX_WAVEPACKETS or 16 * max(numbers, average) > most:
            raise InputError(
                f"signal: order {experiment.order} with manifolds of {sizes} states takes {packets} "
                f"wavepackets and {16e-9 * max(numbers, average):.3g} GB for one delay. The limits "
                f"are {_MAX_WAVEPACKETS} and {most / 1e9:.3g} GB, the larger of the machine's "
                "and of `memory`. Use a lower order, a fixed orientation, or fewer sites or modes."
            )


def _check_anharmonicity(aggregate: Aggregate, quanta: tuple[int, ...]) -> None:
    for mode, top in zip(all_modes(aggregate), quanta, strict=True):
        if (mode.anharmonicity or 0) * (top - 1) >= min(mode.frequency, mode._excited_frequency):
            raise InputError(
                f"system: the mode at {mode.frequency:g} cm⁻¹ needs {top} quanta, and with an "
                f"anharmonicity of {mode.anharmonicity:g} its levels stop rising before. Lower it."
            )


def _strong(lines: Lines, cutoff: float) -> Interval:
    """The range that holds all but `cutoff` of the transitions' strength."""
    quantiles, weights = [cutoff / 2, 1 - cutoff / 2], lines.weights + 1e-300
    low, high = np.quantile(lines.frequencies, quantiles, weights=weights, method="inverted_cdf")
    return low, high
