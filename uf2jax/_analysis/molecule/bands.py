"""The relaxed spectra of one site in a solvent, and their misfit to a compressed map.

With the lineshape function g of the site's bath, the bleach is Re ∫ exp[i(ω - E)t - g(t)] dt. The
emission is its mirror image about the 0-0 line, and an upper level is a Voigt band (Mukamel,
Principles of Nonlinear Optical Spectroscopy, chapter 8). These are what the engine gives once the
pump and the solvent have settled, at a thousandth of its cost.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Float, Int

from uf2jax._analysis.descent import descended
from uf2jax._analysis.molecule.compression import Compressed
from uf2jax._fit.problem.bounds import Vector
from uf2jax._hamiltonian.correlation import correlation_of
from uf2jax._model.spectral_densities import Bath, Overdamped, Underdamped
from uf2jax._units import BOLTZMANN, TWO_PI_C

TEMPERATURE = 295.0
BLEACH, EMISSION = 0, 1
"""The indices of the first two transitions. The upper levels follow."""
ZERO, USUAL, FREE = 0, 1, 2
"""The roles of a transition in a state: absent, as strong as the site's own, or fitted."""

_NODES = 256
_RESTRAINT = 0.01
"""The penalty on a band with the area of a whole spectrum, as a fraction of `Compressed.floor`."""
_GAINS = 5
"""The factor by which a negative band's penalty is larger, so that the site gives most bleach."""

_OFFSETS = np.array([0, 0, 0, 0, 300, 0, 0, 0])
"""Offsets added to a chromophore's parameters, so that the shift can be zero on a log scale."""

Lines = Float[np.ndarray, "column transition"]


class Chromophore(NamedTuple):
    """The parameters of one site in a solvent, with at most one mode, in cm⁻¹ and fs.

    Without a mode the last three are zero.
    """

    line: float
    """The centre of the bleach's 0-0 band."""
    sigma: float
    """The static width of every band."""
    reorganization: float
    correlation_time: float
    emission_shift: float
    frequency: float = 0.0
    huang_rhys: float = 0.0
    damping: float = 0.0

    @classmethod
    def of(cls, values: Vector) -> "Chromophore":
        """The chromophore with these search `values`. This is the inverse of `values`."""
        return cls(*(values - _OFFSETS[: len(values)]).tolist())

    @property
    def values(self) -> Vector:
        """The parameters that the search varies, with offsets that make them all positive."""
        return np.add(self, _OFFSETS)[: len(self) if self.frequency else -3]

    @property
    def bath(self) -> Bath:
        """The site's Brownian oscillators: its mode if it has one, and then the solvent."""
        solvent = Overdamped(self.reorganization, self.correlation_time)
        return (Underdamped(*self[-3:]), solvent) if self.frequency else (solvent,)

    @property
    def energy(self) -> float:
        """The vertical excitation energy, line + Sω."""
        return self.line + self.frequency * self.huang_rhys

    @property
    def emitting(self) -> float:
        """The centre of the emission's 0-0 band."""
        return self.line - 2 * self.reorganization - self.emission_shift

    @property
    def width(self) -> float:
        """The standard deviation √(σ² + 2λkT) of one vibronic band, if the solvent were slow."""
        return float(np.sqrt(self.sigma**2 + 2 * self.reorganization * BOLTZMANN * TEMPERATURE))


class Molecule(NamedTuple):
    """A site with its upper levels, and the role of each transition in each state."""

    site: Chromophore
    levels: Float[np.ndarray, "level 2"]
    """The energy and the Gaussian width of each upper level, in cm⁻¹."""
    signs: Float[np.ndarray, " level"]
    """For each level, +1 for absorption, or -1 for bleach or emission that is not the site's."""
    roles: Int[np.ndarray, "transition state"]


class Absorption(NamedTuple):
    """A steady-state spectrum, which the bleach must match but for a factor."""

    frequencies: Vector
    values: Vector
    noise: float


class Evidence(NamedTuple):
    """The data that a molecule is fitted to: compressed maps, lifetimes and any steady state."""

    maps: Compressed
    absorption: Absorption | None
    lifetimes: Vector
    response: float
    """The FWHM of the instrument response, in fs. The solvent is taken to relax within it."""
    restraint: float
    """The penalty residual for a unit of strength. It keeps huge bands from cancelling."""

    @classmethod
    def of(
        cls, maps: Compressed, absorption: Absorption | None, lifetimes: Vector, response: float
    ) -> "Evidence":
        """Collect the data, and scale the penalty on band strengths to the spectra's size."""
        # The strength of all the bands of a typical state, if none cancelled another.
        sizes = np.linalg.norm(maps.targets, axis=1) / np.linalg.norm(maps.factors, axis=(1, 2))
        order = np.argsort(maps.frequencies)
        area = np.trapezoid(sizes[order], np.log(maps.frequencies[order]))
        return cls(
            maps, absorption, lifetimes, response, float(np.sqrt(_RESTRAINT * maps.floor) / area)
        )

    @property
    def window(self) -> tuple[float, float]:
        """The lowest and the highest frequency of the maps, in cm⁻¹."""
        return float(self.maps.frequencies.min()), float(self.maps.frequencies.max())

    @property
    def lorentzian(self) -> float:
        """The half width 1 / 2τ in cm⁻¹ that the first lifetime τ gives to every transition."""
        return float(1 / (2 * TWO_PI_C * self.lifetimes[0]))

    @property
    def first(self) -> int:
        """The index of the first state that outlasts the response, and so shows the full bleach."""
        return min(int(np.sum(self.lifetimes < 1.5 * self.response)), len(self.lifetimes) - 1)

    def ranges(self, molecule: Molecule) -> Float[np.ndarray, "parameter 2"]:
        """The bounds of the site's parameters, and then of each level's energy and width."""
        (low, high), span = self.window, np.ptp(self.window)
        site = [
            (max(low - span / 4, low / 2), high + span / 2),
            (span / 200, span / 3),
            (span / 1000, span / 2),
            (10, float(np.clip(self.response / 2, 20, 80))),
            (0, span / 3),
        ]
        site += [(400, 2500), (0.02, 3), (10, 500)] if molecule.site.frequency else []
        level = [(max(low - span / 3, low / 2), high + span / 3), (span / 200, span / 2)]
        return np.array(site + level * len(molecule.levels), float)


@functools.lru_cache(maxsize=64)
def _profile(shape: tuple[float, ...], lorentzian: float) -> tuple[Vector, Vector]:
    """The detunings from the vertical energy, and the absorption line there with unit area."""
    site = Chromophore(0, *shape)
    reach = 6 * site.width + (5 + 3 * site.huang_rhys) * site.frequency + 20 * lorentzian + 1000
    times = np.arange(_NODES) * np.pi / (TWO_PI_C * reach)
    correlation = correlation_of(site.bath, [np.array(site.sigma)], np.array(TEMPERATURE))
    g = correlation.integrals(times)[2] @ (correlation.even + 1j * correlation.odd).sum(axis=0)
    values = np.fft.hfft(np.exp(-g - TWO_PI_C * lorentzian * times).conj(), 16 * _NODES)
    detunings = np.fft.fftfreq(len(values), 1 / (2 * reach))
    return np.fft.fftshift(detunings), np.fft.fftshift(values) / (2 * reach)


def absorption_of(site: Chromophore, frequencies: Vector, lorentzian: float) -> Vector:
    """The site's absorption line at `frequencies`, with unit area.

    With the vertical energy E, the lineshape function g and the `lorentzian` half width γ,

        A(ω) ∝ Re ∫ exp[i(ω - E)t - g(t) - γt] dt, over t > 0.
    """
    detunings, values = _profile(site._replace(emission_shift=0)[1:], lorentzian)
    return np.interp(frequencies - site.energy, detunings, values, 0, 0)


def voigts(site: Chromophore, levels: Float[np.ndarray, "level 2"], evidence: Evidence) -> Lines:
    """The absorbance band of each upper level: ω times a Voigt profile of unit area."""
    frequencies = evidence.maps.frequencies[:, None]
    widths = np.hypot(levels[:, 1], site.sigma)
    shapes = scipy.special.voigt_profile(frequencies - levels[:, 0], widths, evidence.lorentzian)
    return frequencies * shapes


def site_lines(site: Chromophore, evidence: Evidence) -> Lines:
    """The site's bleach and its stimulated emission, as negative absorbance bands."""
    frequencies = evidence.maps.frequencies
    mirrored = site.line + site.emitting - frequencies
    both = [absorption_of(site, x, evidence.lorentzian) for x in (frequencies, mirrored)]
    return -frequencies[:, None] * np.transpose(both)


class Match:
    """A molecule with the non-negative strengths that fit best."""

    def __init__(self, evidence: Evidence, molecule: Molecule, lines: Lines | None = None) -> None:
        self.evidence, self.molecule, maps = evidence, molecule, evidence.maps
        if lines is None:
            levels = molecule.signs * voigts(molecule.site, molecule.levels, evidence)
            lines = np.hstack([site_lines(molecule.site, evidence), levels])
        self.lines, (transitions, states) = lines, np.nonzero(molecule.roles == FREE)
        usual = maps.factors @ (lines @ (molecule.roles == USUAL))[..., None]
        free = maps.factors[:, :, states] * lines[:, None, transitions]
        design = np.concatenate([usual, free], axis=-1).reshape(maps.targets.size, -1)
        gains = np.r_[False, False, molecule.signs < 0][transitions]
        counts = np.r_[(molecule.roles == USUAL).sum(), np.where(gains, _GAINS, 1)]
        design = np.vstack([design, np.diag(evidence.restraint * np.sqrt(counts))])
        design /= (norms := np.linalg.norm(design, axis=0))
        targets = np.pad(maps.targets.ravel(), (0, len(norms)))
        gram = design.T @ design + 1e-12 * np.eye(len(norms))
        lower = np.linalg.cholesky(gram)
        target = np.linalg.solve(lower, targets @ design)
        amounts = scipy.optimize.nnls(lower.T, target, maxiter=50 * len(norms))[0]
        self.scale = amounts[0] / norms[0]
        self.strengths = self.scale * (molecule.roles == USUAL)
        self.strengths[transitions, states] = (amounts / norms)[1:]
        self._amounts, self._norms = amounts, norms
        self._used = design[:, amounts > 0], gram[amounts > 0][:, amounts > 0]
        misfit = design @ amounts - targets
        # The floor is a row too, so that gains count against all that is left of the map.
        self.residual = np.r_[misfit, self._steady(molecule.site), np.sqrt(maps.floor)]
        self.squares = float(self.residual @ self.residual)

    @property
    def values(self) -> Vector:
        """The nonlinear parameters: those of the site, then each level's energy and width."""
        return np.r_[self.molecule.site.values, self.molecule.levels.ravel()]

    @property
    def parameters(self) -> int:
        """The number of fitted parameters, including the free strengths that are not zero."""
        return len(self.values) + int(((self.molecule.roles == FREE) & (self.strengths > 0)).sum())

    def costs(self) -> list[tuple[float, int, int, int]]:
        """The rise of the sum of squares if a free strength were fixed at zero or the site's own.

        Each entry holds the rise, the transition, the state and the new role.
        """
        used, inverse = self._amounts > 0, np.linalg.inv(self._used[1])
        covariance = np.zeros((len(used), len(used)))
        covariance[np.ix_(used, used)] = inverse / np.outer(self._norms[used], self._norms[used])
        found: list[Any] = []
        for index, place in enumerate(np.argwhere(self.molecule.roles == FREE).tolist(), 1):
            strength, own = self.strengths[*place], covariance[index, index]
            found.append((strength**2 / own if strength else 0.0, *place, ZERO))
            if place[0] in (BLEACH, EMISSION) and strength:
                spread = own + covariance[0, 0] - 2 * covariance[0, index]
                found.append(((strength - self.scale) ** 2 / spread, *place, USUAL))
        return found

    def unexplained(self, maps: Float[np.ndarray, "row any"]) -> Float[np.ndarray, "row any"]:
        """The part of each column of `maps` that a change of the strengths cannot fit."""
        design, gram = self._used
        maps = np.pad(maps, [(0, len(design) - len(maps)), (0, 0)])
        return maps - design @ np.linalg.solve(gram, design.T @ maps)

    def jacobian(self) -> Float[np.ndarray, "row parameter"]:
        """The derivatives of the residual by the logarithms of `values`."""
        (site, levels, signs, _), evidence, step = self.molecule, self.evidence, 1e-5
        slopes, steady = [], []
        for name, change in zip(site._fields, np.diag(step * site.values), strict=False):
            moved = Chromophore.of(site.values + change)
            bands = (
                signs * voigts(moved, levels, evidence) if name == "sigma" else self.lines[:, 2:]
            )
            lines = np.hstack([site_lines(moved, evidence), bands])
            slopes.append((lines - self.lines) @ self.strengths)
            steady.append(self._steady(moved) - self._steady(site))
        changes = [
            signs * voigts(site, levels * x, evidence) - self.lines[:, 2:]
            for x in 1 + step * np.eye(2)
        ]
        slopes += [
            np.outer(x[:, n], self.strengths[2 + n]) for n in range(len(levels)) for x in changes
        ]
        maps = (evidence.maps.factors @ np.stack(slopes, axis=-1)).reshape(-1, len(slopes))
        below = np.pad(np.transpose(steady), [(0, 1), (0, levels.size)])
        return np.vstack([self.unexplained(maps), below]) / step

    def _steady(self, site: Chromophore) -> Vector:
        if (measured := self.evidence.absorption) is None:
            return np.zeros(0)
        frequencies = measured.frequencies
        line = frequencies * absorption_of(site, frequencies, self.evidence.lorentzian)
        return (
            line * (line @ measured.values) / (line @ line + 1e-300) - measured.values
        ) / measured.noise


def matched(evidence: Evidence, molecule: Molecule, gain: float = 2e-3, steps: int = 25) -> Match:
    """Refine a molecule to the nearest minimum of its misfit."""
    start, count = Match(evidence, molecule).values, len(molecule.site.values)

    def misfit(logarithms: Vector) -> Match:
        values: Any = np.exp(logarithms)
        site = Chromophore.of(values[:count])
        return Match(evidence, molecule._replace(site=site, levels=values[count:].reshape(-1, 2)))

    stride = np.full(len(start), 0.5)
    stride[[0, *range(count, len(start), 2)]] = (
        np.ptp(evidence.window) / np.sum(evidence.window) / 5
    )
    low, high = np.log(
        evidence.ranges(molecule).T + np.pad(_OFFSETS[:count], (0, len(start) - count))
    )
    return descended(misfit, np.log(start), (low, high), stride, gain, steps)
