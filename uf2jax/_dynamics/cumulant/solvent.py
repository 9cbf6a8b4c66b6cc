"""Electronic eigenstates whose energies fluctuate with Brownian oscillators.

A bath coordinate Q that moves the energy of site s moves that of exciton a by |⟨s|a⟩|² Q. The
cumulant expansion keeps this diagonal part. The part that mixes excitons enters only through the
rates of a `Redfield` term.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._dynamics.liouville.dissipator import dissipator_of
from uf2jax._dynamics.liouville.eigenmodes import Sector
from uf2jax._dynamics.liouville.liouvillian import modes_among
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.correlation import Correlation, correlation_of
from uf2jax._hamiltonian.levels import Levels, levels_of
from uf2jax._hamiltonian.vibrations import thermal_energy
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.chromophores import shared_strengths
from uf2jax._units import TWO_PI_C


class Solvent(NamedTuple):
    """The baths and the rates of the states of all manifolds, one after the other."""

    correlation: Correlation
    couplings: Float[Array, "state bath"]
    """The factor c with which each bath moves the energy of each state."""
    shapes: Float[Array, "4 bath"]
    """Each bath's reorganization and variance, and a vibration's variance and frequency (cm⁻¹)."""
    widths: Float[Array, "state state"]
    """The rates at which relaxation ends coherences."""
    populations: Sector | None
    """The eigenmodes of the rates among the ground and singly excited states, if there are any."""
    strengths: Float[Array, "transition state"] | None
    """A lone site's `shared_strengths`."""
    emission_shift: Scalar | None
    """A lone site's `emission_shift`, in cm⁻¹."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SolvatedLevels(Levels):
    """Electronic levels, with the baths that move their energies."""

    solvent: Solvent


def solvated(aggregate: Aggregate, basis: Basis, horizon: Scalar) -> SolvatedLevels:
    """Diagonalize the electronic Hamiltonian, and find how its eigenstates feel each bath."""
    levels = levels_of(aggregate, basis, horizon)
    xp, states = namespace(aggregate), electronic.all_configurations(aggregate, basis.top)
    densities: list[Any] = []
    dynamic, sigmas, static = [], [], []
    for s, site in enumerate(aggregate.sites):
        densities += site.bath
        dynamic += list(electronic.wells(site)[states[:, s]].T)
    for s, _, upper, level in electronic.transitions(aggregate):
        if level is not None:
            densities += level.bath
            dynamic += [states[:, s] == upper] * len(level.bath)
            if level.gaussian_sigma is not None:
                sigmas.append(level.gaussian_sigma)
                static.append(states[:, s] == upper)
    sizes = [len(each.energies) for each in levels.manifolds]
    parts = xp.split(1.0 * xp.stack(dynamic + static, axis=1), np.cumsum(sizes)[:-1])
    couplings = [
        part if vectors is None else (vectors**2).T @ part
        for part, vectors in zip(parts, levels.vectors, strict=True)
    ]
    shapes = [_shape(each, aggregate.temperature) for each in densities]
    shapes += [sigma**2 * np.array([0, 1, 0, 0]) for sigma in sigmas]

    # The cumulant has the pure dephasing of Redfield terms already.
    dissipator, populations = dissipator_of(aggregate, levels, basis, transfer_only=True), None
    kets, bras = np.indices((sum(sizes),) * 2)
    widths = -dissipator.matrix(kets[..., None], bras[..., None])[..., 0, 0].real * (kets != bras)
    if aggregate.relaxation:
        low = np.arange(sum(sizes[:2]))
        modes = modes_among(dissipator, low[None], low[None], horizon, True)
        populations = Sector((modes,), low, low, ())
    correlation = correlation_of(densities, sigmas, aggregate.temperature)
    solvent = Solvent(
        correlation,
        xp.concatenate(couplings),
        xp.stack(shapes, axis=1),
        widths,
        populations,
        shared_strengths(aggregate.sites[0]),
        aggregate.sites[0].emission_shift,
    )
    return SolvatedLevels(**vars(levels), solvent=solvent)


def _shape(density: Any, temperature: Scalar) -> Float[Array, "4"]:
    """One column of a solvent's `shapes`."""
    xp, heat = namespace(density, temperature), thermal_energy(temperature)
    vibrates = hasattr(density, "frequency")
    scale = density.frequency if vibrates else 1 / (TWO_PI_C * density.correlation_time)
    variance = density.reorganization * scale / xp.tanh(scale / (2 * heat))
    return xp.stack([density.reorganization, variance, variance * vibrates, scale * vibrates])
