"""What an open system may be asked for, and how a plan cuts up its Liouvillian."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from uf2jax._detection.heterodyne import pulses_of
from uf2jax._dynamics.liouville.dissipator import count_of
from uf2jax._dynamics.liouville.liouvillian import links_of, partitions, rates_of
from uf2jax._dynamics.settings import Settings
from uf2jax._dynamics.stepping.theory import is_open
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Experiment
from uf2jax._hamiltonian.basis import Basis, Blocks, System, manifold_sizes
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._model.aggregate import Aggregate, is_solvated
from uf2jax._model.model import Model
from uf2jax._model.pulses import FinitePulse
from uf2jax._model.relaxation import Decay, Lindblad

_MAX_STATES, _MAX_ENTRIES = 1_500, 3_000
_WORST_CONDITION = 1e5
"""A derivative loses the square of it."""


def check_relaxation(model: Model, experiment: Experiment, settings: Settings) -> None:
    system, fluorescence = model.system, experiment.detector == "fluorescence"
    if system.rotation_time is not None and experiment.gaps:
        once = all(len(each.of(experiment.pulses[-1])) == 1 for each in experiment.matchings)
        obstacles = {
            'an orientation other than "isotropic"': experiment.orientation != "isotropic",
            "fluorescence": fluorescence,
            "a last pulse that acts twice": not once,
            "a Fourier transform over the last delay": experiment.gaps[-1].is_spectral,
        }
        _refuse("system.rotation_time", obstacles)
    if not is_open(system):
        return
    dark = isinstance(system, Aggregate) and any(site.dark for site in system.sites)
    losing = dark or any(isinstance(term, Decay | Lindblad) for term in system.relaxation)
    obstacles = {
        "a signal without the rotating-wave approximation": not experiment.rotating_wave,
        "pruning": bool(settings.pruning),
        "fluorescence, if there are decays, dark states or Lindblad operators": fluorescence
        and losing,
    }
    _refuse("system.relaxation", obstacles)
    if isinstance(system, Aggregate) and is_solvated(system):
        _check_solvated(model, system, experiment)


def _check_solvated(model: Model, system: Aggregate, experiment: Experiment) -> None:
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
    _refuse("system: a bath, which the cumulant expansion treats,", obstacles, " does")


def _refuse(name: str, obstacles: Mapping[str, object], verb: str = ": does") -> None:
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(f"{name}{verb} not serve for {obstacle}. Change either of them.")


def basis_of(
    systems: Sequence[System],
    basis: Basis,
    order: int,
    settings: Settings,
    solved: Callable[[Basis], list[Levels]],
) -> Basis:
    """With its `blocks`, once the Liouvillian of each of the `systems` is known to be sound."""
    sizes, links = tuple(manifold_sizes(systems[0], basis)), None
    if sum(sizes) > _MAX_STATES:
        raise InputError(
            f"system: its manifolds need {list(sizes)} states, and density matrices take "
            f"{_MAX_STATES} in all. Use fewer modes, or put them in a bath."
        )
    if systems[0].secular:
        each = [links_of(levels_of(system, basis, np.ones(()))) for system in systems]
        links = tuple(np.any(each, axis=0).tolist())
    blocks = Blocks(order, links)
    _check_size(systems[0], sizes, blocks, settings.memory)
    levels = solved(basis := dataclasses.replace(basis, blocks=blocks))
    rates = [rates_of(each.sectors or {}) for each in levels]
    if max(each.unrest or 0 for each in levels) > 1e-6:
        raise InputError(
            "system.relaxation: changes the thermal state before any pulse has come. Give each "
            "rate among the ground states its reverse, in the ratio of their Boltzmann factors."
        )
    if max(each.condition for each in rates) > _WORST_CONDITION:
        blocks = dataclasses.replace(blocks, copies=True)
        _check_size(systems[0], sizes, blocks, settings.memory)
        basis = dataclasses.replace(basis, blocks=blocks)
        rates = [rates_of(each.sectors or {}) for each in solved(basis)]
    if (growth := max(each.growth for each in rates)) > 1e-11:
        raise InputError(
            f"system.relaxation: its Liouvillian grows, by a factor e in {1 / growth:.3g} fs. "
            "Redfield theory needs a weak bath: weaken it, or set secular to true."
        )
    return basis


def _check_size(system: System, sizes: tuple[int, ...], blocks: Blocks, memory: float) -> None:
    groups = [group for part in partitions(sizes, blocks) for group in part.groups]
    largest, numbers = max(x.shape[1] for x in groups), sum(x.size * x.shape[1] for x in groups)
    needed = 16e-9 * numbers * (count_of(system) + (16 if blocks.copies else 4))
    if largest > _MAX_ENTRIES or needed > memory:
        remedy = "Use" if system.secular else "Set secular to true, or use"
        raise InputError(
            f"system.relaxation: with manifolds of {list(sizes)} states, its Liouvillian mixes "
            f"{largest} entries and takes {needed:.3g} GB. The limits are {_MAX_ENTRIES} and "
            f"`memory`, {memory:g} GB. {remedy} fewer modes or a looser tolerance."
        )
