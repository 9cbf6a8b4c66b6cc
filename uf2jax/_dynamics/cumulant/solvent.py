"""Electronic eigenstates whose energies fluctuate with Brownian oscillators."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._dynamics.cumulant.correlation import Correlation, correlation_of
from uf2jax._dynamics.liouville.dissipator import channels_of
from uf2jax._dynamics.liouville.eigenmodes import Sector
from uf2jax._dynamics.liouville.liouvillian import modes_among
from uf2jax._hamiltonian import electronic
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.transitions import Lines, rungs_of
from uf2jax._hamiltonian.vibrations import thermal_energy
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.chromophores import shared_strengths
from uf2jax._units import TWO_PI_C


class Solvent(NamedTuple):
    """For the states of all manifolds, one after the other."""

    correlation: Correlation
    couplings: Float[Array, "state bath"]
    shapes: Float[Array, "4 bath"]
    """In cm⁻¹: the reorganization, the variance, and a vibration's variance and frequency."""
    widths: Float[Array, "state state"]
    """The rates at which relaxation ends coherences."""
    populations: Sector | None
    """Of the ground and the singly excited states. None if they never change."""
    strengths: Float[Array, "transition state"] | None
    """A lone site's `shared_strengths`."""
    emission_shift: Scalar | None
    """Its own, in cm⁻¹."""


def solvated(aggregate: Aggregate, levels: Levels, basis: Basis, horizon: Scalar) -> Levels:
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

    channels, populations = channels_of(aggregate, levels, basis), None
    kets, bras = np.indices((sum(sizes),) * 2)
    widths = -channels.dissipator(kets[..., None], bras[..., None])[..., 0, 0].real * (kets != bras)
    if aggregate.relaxation:
        low = np.arange(sum(sizes[:2]))
        modes = modes_among(channels, low[None], low[None], horizon, True)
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
    return levels._replace(solvent=solvent)


class Bands(NamedTuple):
    """The transitions between neighbouring manifolds, those from the ground state first."""

    solvent: Solvent
    lower: np.ndarray
    upper: np.ndarray
    frequencies: Float[Array, " band"]
    """In cm⁻¹, with the baths as they are in the ground state."""
    strengths: Float[Array, " band"]
    """Relative to the strongest."""

    @classmethod
    def of(cls, levels: Levels) -> "Bands":
        xp, rungs = namespace(levels), rungs_of(levels)
        starts = np.cumsum([0, *(len(each.energies) for each in levels.manifolds)])
        pairs = [
            np.indices(x.strengths.shape).reshape(2, -1) + starts[[x.upper, x.lower], None]
            for x in rungs
        ]
        upper, lower = np.concatenate(pairs, axis=1)
        frequencies = xp.concatenate([x.frequencies.ravel() for x in rungs])
        strengths = xp.concatenate([x.strengths.ravel() for x in rungs])
        return cls(levels.solvent, lower, upper, frequencies, strengths / (strengths.max() + 1e-30))

    @property
    def absorbing(self) -> int:
        """How many start from the ground state."""
        return int((self.lower == 0).sum())

    def lines(self, sigmas: float, count: int | None = None) -> Lines:
        """So many standard deviations to both sides of the first `count`, relaxed or not."""
        xp, shifts = namespace(self.solvent), self._shifts
        reorganization, variance = self.solvent.shapes[:2]
        relaxed = self.solvent.couplings[np.where(self.lower == 0, self.upper, self.lower)]
        stokes = 2 * (shifts * relaxed) @ reorganization * (count is None)
        if self.solvent.emission_shift is not None and count is None:
            stokes = stokes + self.solvent.emission_shift * (self.lower == 0)
        half = sigmas * xp.sqrt(shifts**2 @ variance + 1) + self._quantum / 2
        ends = [self.frequencies - x + side * half for x in (0, stokes) for side in (-1, 1)]
        weights = xp.tile(self.strengths[:count], 4)
        return Lines(xp.concatenate([x[:count] for x in ends]), weights / (weights.sum() + 1e-30))

    def beat_frequency(self, sigmas: float, cutoff: float) -> float:
        """The highest in cm⁻¹ at which a response oscillates between its two coherences."""
        half = sigmas * np.sqrt(self._shifts**2 @ self.solvent.shapes[2]) + self._quantum / 2
        bright = self.strengths > cutoff
        excitons = self.frequencies[bright & (self.lower == 0)]
        return float(half.max(where=bright, initial=0) + (np.ptp(excitons) if len(excitons) else 0))

    def envelope(
        self, first: Float[Array, " time"], last: Float[Array, " time"]
    ) -> Float[Array, " time"]:
        """The size of an echo after these two coherence times, with no wait between them."""
        xp, count, shifts = namespace(self.solvent, first), self.absorbing, self._shifts
        g = self.solvent.correlation.broadening(xp.concatenate([first, last, first + last]))
        before, after, both = xp.split(g, 3)
        widths = self.solvent.widths[self.upper, self.lower]
        losses = (
            (before @ shifts[:count].T ** 2 + first[:, None] * widths[:count])[..., None]
            + (after @ shifts.T**2 + last[:, None] * widths)[:, None]
            - xp.einsum("tj,aj,bj->tab", both - before - after, abs(shifts[:count]), abs(shifts))
        )
        sizes = self.strengths[:count, None] * self.strengths * xp.exp(-xp.maximum(losses, 0))
        return sizes.max(axis=(1, 2)) / (self.strengths[:count].max() + 1e-30)

    def beats(self, times: Float[Array, " time"]) -> Float[Array, " time"]:
        """The size of what still oscillates after these waits."""
        xp, (rates, even, _, cooling) = namespace(self.solvent, times), self.solvent.correlation
        count, shifts = self.absorbing, self._shifts
        swings = xp.abs(even) / (xp.abs(rates) ** 2 + 1e-20) * (rates.imag != 0)
        fading = rates.real if cooling is None else rates.real + cooling
        left = xp.exp(-times[:, None] * fading) @ swings.T
        couplings = (self.strengths[:, None] * xp.abs(shifts)).max(axis=0)
        vibrations = 2 * left @ (couplings * xp.abs(shifts[:count]).max(axis=0))
        a, b = np.triu_indices(count, 1)
        losses = self.solvent.correlation.broadening(times) @ (shifts[a] - shifts[b]).T ** 2
        losses = losses + times[:, None] * self.solvent.widths[self.upper[a], self.upper[b]]
        return vibrations + xp.exp(-losses) @ (self.strengths[a] * self.strengths[b])

    @property
    def _shifts(self) -> Float[Array, "band bath"]:
        return self.solvent.couplings[self.upper] - self.solvent.couplings[self.lower]

    @property
    def _quantum(self) -> Float[Array, " band"]:
        """The largest that each band excites. A weak progression reaches beyond its variance."""
        xp, (_, _, variance, frequency) = namespace(self.solvent), self.solvent.shapes
        weights = self._shifts**2 * variance / (frequency**2 + 1)
        return (2 * frequency * xp.minimum(300 * weights, 1)).max(axis=1)


def _shape(density: Any, temperature: Scalar) -> Float[Array, "4"]:
    xp, heat = namespace(density, temperature), thermal_energy(temperature)
    vibrates = hasattr(density, "frequency")
    scale = density.frequency if vibrates else 1 / (TWO_PI_C * density.correlation_time)
    variance = density.reorganization * scale / xp.tanh(scale / (2 * heat))
    return xp.stack([density.reorganization, variance, variance * vibrates, scale * vibrates])
