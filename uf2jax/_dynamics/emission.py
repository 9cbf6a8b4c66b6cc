"""What every theory needs for steady-state fluorescence: its times, and the states that emit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from uf2jax._arrays import Array, Scalar, cis, namespace
from uf2jax._dynamics.discretization import Discretization, distance, hull
from uf2jax._dynamics.quadrature import gauss_legendre, node_count
from uf2jax._experiments.experiment import Experiment
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.vibrations import boltzmann, thermal_energy
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.model import System
from uf2jax._units import TWO_PI_C


class EmissionGrid(NamedTuple):
    """The times at which the dipole's correlation function is sampled."""

    times: Float[Array, " time"]
    waves: Complex[Array, "time column"]
    """exp(iωt) dt."""
    own: Any = None
    """Whatever else a theory needs."""

    @classmethod
    def of(cls, experiment: Experiment, discretization: Discretization) -> "EmissionGrid":
        assert experiment.columns is not None
        frequencies, (low, high) = experiment.columns.points, discretization.lines
        resolution, end = discretization.resolution, discretization.dephasing_time
        # The emission may lie as far below the absorption as that is wide.
        reach = distance(hull([frequencies]), (2 * low - high, high)) + discretization.spread
        count = node_count(end, TWO_PI_C * reach / resolution.step_scale, resolution.cutoff)
        times, weights = gauss_legendre(0.0, end, count)
        detunings = TWO_PI_C * (frequencies - discretization.frame)
        return cls(times, weights[:, None] * cis(times[:, None] * detunings))


def emitting_states(system: System, levels: Levels) -> Float[Array, " state"]:
    """1 for each singly excited state, but 0 for those of dark states."""
    count = len(levels.manifolds[1].energies)
    if not isinstance(system, Aggregate) or not any(site.dark for site in system.sites):
        return np.ones(count)
    bright = electronic.configurations(system, 1).max(axis=1) == electronic.EXCITED
    shares, vectors = 1.0 * bright.repeat(count // len(bright)), levels.vectors[1]
    return shares if vectors is None else (shares @ vectors**2).round()


def excited_populations(
    system: System, levels: Levels, lowered: Float[Array, " state"] | Scalar | float = 0
) -> Float[Array, " state"]:
    """The Boltzmann mixture of the emitting states, whose energies are `lowered` by some cm⁻¹."""
    xp, energies = namespace(levels), levels.manifolds[1].energies / TWO_PI_C - lowered
    return boltzmann(xp.where(emitting_states(system, levels), energies, 1e9), system.temperature)


def excited_state(system: System, levels: Levels) -> Float[Array, "state state"]:
    """The same as a density matrix, whose derivative is right among degenerate states too."""
    populations, splitting = excited_populations(system, levels), levels.manifolds[1].splitting
    heat = TWO_PI_C * thermal_energy(system.temperature)
    return populations * (np.eye(len(populations)) - (0 if splitting is None else splitting / heat))
