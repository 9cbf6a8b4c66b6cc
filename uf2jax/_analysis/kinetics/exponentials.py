"""Parallel decays and beats under Gaussian responses, with derivatives in closed form.

For c = g ∗ exp(-kt), with g a Gaussian of width σ: ∂c/∂t = g - kc, ∂c/∂σ = σ ∂²c/∂t² and
∂c/∂k = -(t - kσ²) c - σ² g. A beat has a complex k. So a Jacobian costs about one trial.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._analysis.descent import descended
from uf2jax._analysis.kinetics.sample import Sample
from uf2jax._fit.components.populations import FWHM_PER_SIGMA, Response, beats, populations
from uf2jax._fit.components.shapes import artefact
from uf2jax._fit.problem.bounds import Vector
from uf2jax._units import TWO_PI_C

APART = 1.5
"""The least ratio of two lifetimes."""

Columns = Float[np.ndarray, "column delay"]
Shapes = Float[np.ndarray, "column delay shape"]


class Timing(NamedTuple):
    """The time zero, response width, artefact and background of one map. Times are in fs."""

    time_zero: Vector
    fwhm: float
    seen: bool
    """Whether the data include the rise. If not, `time_zero` and `fwhm` are only nominal."""
    artefact: bool = False
    """Whether the map has a coherent artefact, which has the width of the response."""
    background: bool = False


class Decays(NamedTuple):
    """The nonlinear parameters of a fit: lifetimes in fs, beats, and each map's timing."""

    lifetimes: Vector
    beats: Float[np.ndarray, "beat 2"]
    """The frequency in cm⁻¹ and the damping time in fs of each beat."""
    timings: tuple[Timing, ...]


class Limits(NamedTuple):
    """The range of lifetimes in fs that the data can tell from the response and from a constant."""

    shortest: float
    longest: float

    @classmethod
    def of(cls, samples: Sequence[Sample], timings: Sequence[Timing]) -> "Limits":
        """The widest range of lifetimes that any of the `samples` resolves."""
        shortest, longest = [], []
        for sample, timing in zip(samples, timings, strict=True):
            zero = timing.time_zero[0]
            step = sample.step_at(zero)
            lag = (
                max(timing.fwhm / 2, step / 2)
                if timing.seen
                else max((sample.delays[0] - zero) / 2, step)
            )
            shortest.append(lag)
            longest.append(30 * (sample.delays[-1] - zero))
        return cls(min(shortest), max(*longest, 100 * min(shortest)))


class Projected:
    """The linear least-squares fit of one sample at each wavelength, for given decays."""

    def __init__(self, sample: Sample, timing: Timing, decays: Decays) -> None:
        self.sample, self.timing = sample, timing
        self.powers = sample.powers(len(timing.time_zero))
        self.times = sample.delays - (self.powers @ timing.time_zero)[:, None]
        self.rates = 1 / decays.lifetimes
        self.poles = 1 / decays.beats[:, 1] - 1j * TWO_PI_C * decays.beats[:, 0]
        shapes: list[Any] = [self.decays(self.rates)]
        if len(self.poles):
            self.waves = beats(self.poles, Response.gaussian(np.array(timing.fwhm)), self.times)
            shapes += [self.waves.real, self.waves.imag]
        physical = len(self.rates) + 2 * len(self.poles)
        if timing.artefact:
            shapes.append(artefact(self.times * (FWHM_PER_SIGMA / timing.fwhm)))
        if timing.background:
            shapes.append(np.ones((*self.times.shape, 1)))
        self.shapes = np.concatenate(shapes, axis=-1)
        self.weighted = sample.weights[..., None] * self.shapes
        ridge = np.where(np.arange(self.shapes.shape[-1]) < physical, 1e-9, 1e-5)
        ridge = sample.weights.max(axis=1)[:, None, None] ** 2 * np.diag(ridge)
        self.inverse = np.linalg.inv(self.weighted.swapaxes(1, 2) @ self.weighted + ridge)
        target = (sample.weights * sample.values)[..., None]
        self.spectra = self.inverse @ (self.weighted.swapaxes(1, 2) @ target)
        self.residual: Columns = (self.weighted @ self.spectra - target)[..., 0]

    def decays(self, rates: Vector) -> Shapes:
        """The exponentials exp(-rate × t), convolved with the response, at the sample's points."""
        if not len(rates):
            return np.zeros((*self.times.shape, 0))
        response = Response.gaussian(np.array(self.timing.fwhm))
        return np.asarray(populations(np.diag(-rates), np.ones(len(rates)), response, self.times))

    def unexplained(self, shapes: Shapes) -> Shapes:
        """The part of further `shapes` that the present ones cannot fit, weighted."""
        shapes = self.sample.weights[..., None] * shapes
        return shapes - self.weighted @ (self.inverse @ (self.weighted.swapaxes(1, 2) @ shapes))

    def slopes(self, timed: bool) -> tuple[Shapes, Shapes]:
        """The derivatives of the fitted map, at fixed spectra, as two arrays.

        The first is by the logarithms of the lifetimes, beat frequencies and damping times. The
        second is by the time-zero coefficients and the logarithm of the FWHM, and is empty unless
        `timed`.
        """
        times, sigma, count = (
            self.times[..., None],
            self.timing.fwhm / FWHM_PER_SIGMA,
            len(self.rates),
        )
        pump = np.exp(-np.minimum((times / sigma) ** 2, 200) / 2) / (math.sqrt(math.tau) * sigma)
        spectra, beating = self.spectra.swapaxes(1, 2), len(self.poles)
        groups: list[Any] = [(self.rates, self.shapes[..., :count], spectra[..., :count])]
        if beating:
            cosines, sines = np.split(spectra[..., count : count + 2 * beating], 2, axis=-1)
            groups.append((self.poles, self.waves, cosines - 1j * sines))
        shared, rising, widening = [], 0.0 * times, 0.0 * times
        for rates, shapes, amplitudes in groups:
            by_rate = ((rates * sigma**2 - times) * shapes - sigma**2 * pump) * amplitudes
            if np.iscomplexobj(rates):
                shared.append((by_rate * 1j * rates.imag).real)
            shared.append(-(by_rate * rates.real).real)
            if timed:
                pumped = [
                    (x * amplitudes).sum(axis=-1, keepdims=True).real * pump for x in (1, rates)
                ]
                own = (shapes @ (np.stack([rates, rates**2], 1) * amplitudes.swapaxes(1, 2))).real
                rising += pumped[0] - own[..., :1]
                widening += sigma**2 * (own[..., 1:] - pumped[1]) - times * pumped[0]
        if not timed:
            return np.concatenate(shared, axis=-1), times[..., :0]
        if self.timing.artefact:
            first, x = count + 2 * beating, times / sigma
            a, b, c = np.split(spectra[..., first : first + 3], 3, axis=-1)
            bend = (b * (1 - x**2) - a * x + c * x * (3 - x**2)) * self.shapes[..., first, None]
            rising += bend / sigma
            widening -= x * bend
        timing = np.concatenate([-rising * self.powers[:, None], widening], axis=-1)
        return np.concatenate(shared, axis=-1), timing


class Fitted:
    """The fit of all samples for given decays, with a penalty that keeps the lifetimes apart.

    Two lifetimes that merge would get huge, opposite spectra, and imitate some other shape.
    Lifetimes within the response count as alike, and so do those far beyond the last delay. If
    `timed`, the Jacobian includes the time zero and the width of the response.
    """

    def __init__(self, samples: Sequence[Sample], decays: Decays, timed: bool = False) -> None:
        self.samples, self.decays, self.timed = samples, decays, timed
        self.parts = [Projected(*x, decays) for x in zip(samples, decays.timings, strict=True)]
        misfit = np.concatenate([part.residual.ravel() for part in self.parts])
        blurred = decays.lifetimes + min(timing.fwhm for timing in decays.timings)
        rates = 1 / blurred + 1 / max(np.ptp(sample.delays) for sample in samples)
        gaps = np.diff(np.eye(len(rates))[np.argsort(rates)], axis=0)
        crowding = np.maximum(math.log(APART) - gaps @ np.log(rates), 0)
        stiffness = 2 * np.linalg.norm(misfit) * (crowding > 0)
        self.crowded = bool((gaps @ np.log(rates) < 1.05 * math.log(APART)).any())
        self._repulsion = stiffness[:, None] * gaps * decays.lifetimes / (rates * blurred**2)
        self.residual = np.concatenate([misfit, stiffness * crowding])
        self.squares = float(self.residual @ self.residual)

    def jacobian(self) -> Float[np.ndarray, "row parameter"]:
        """The derivatives of the residual, with the free spectra projected out."""
        slopes = [part.slopes(self.timed and part.timing.seen) for part in self.parts]
        count, row = slopes[0][0].shape[-1], 0
        column = count
        jacobian = np.zeros((len(self.residual), count + sum(x.shape[-1] for _, x in slopes)))
        for part, (shared, timing) in zip(self.parts, slopes, strict=True):
            own = part.unexplained(np.concatenate([shared, timing], axis=-1))
            own, rows = own.reshape(part.residual.size, -1), slice(row, row + part.residual.size)
            jacobian[rows, :count] = own[:, :count]
            jacobian[rows, column : (column := column + timing.shape[-1])] = own[:, count:]
            row = rows.stop
        jacobian[row:, : len(self.decays.lifetimes)] = self._repulsion
        return jacobian


def shortest_beat(frequency: float, timings: Sequence[Timing]) -> float:
    """The least damping time of a beat: it must turn by 4 radians and outlast the response."""
    return max(4 / (TWO_PI_C * frequency), 1.5 * min(timing.fwhm for timing in timings))


def refined(
    samples: Sequence[Sample],
    decays: Decays,
    gain: float,
    *,
    timed: bool = False,
    tuned: bool = False,
    steps: int = 25,
) -> Fitted:
    """Refine `decays` to the nearest minimum of the misfit.

    The timings move only if `timed`, and the beats only if `tuned`.
    """
    limits, rows = Limits.of(samples, decays.timings), []
    rows += [(np.log(x), *np.log(limits), 1) for x in decays.lifetimes]
    rows += [
        (np.log(x), np.log(0.7 * x), np.log(1.4 * x), 0.05 * tuned) for x in decays.beats[:, 0]
    ]
    for frequency, time in decays.beats:
        shortest = shortest_beat(frequency, decays.timings) if tuned else time
        rows.append((*np.log([time, shortest, max(limits.longest, time)]), 0.7 * tuned))
    moving = [timed and timing.seen for timing in decays.timings]
    for sample, timing, moves in zip(samples, decays.timings, moving, strict=True):
        if moves:
            step = sample.step_at(timing.time_zero[0])
            sizes = abs(sample.powers(len(timing.time_zero))).max(axis=0)
            rows += [
                (x, -np.inf, np.inf, (timing.fwhm + step) / size)
                for x, size in zip(timing.time_zero, sizes, strict=True)
            ]
            rows.append((*np.log([timing.fwhm, *response_range(sample, timing)]), 0.5))
    if not rows:
        return Fitted(samples, decays)

    def misfit(values: Vector) -> Fitted:
        left = iter(values)

        def take(count: int) -> Vector:
            return np.fromiter(left, float, count)

        lifetimes, waves = np.exp(take(len(decays.lifetimes))), np.exp(take(decays.beats.size))
        timings = (
            x._replace(
                time_zero=take(len(x.time_zero)),
                fwhm=math.exp(next(left)),
            )
            if moves
            else x
            for x, moves in zip(decays.timings, moving, strict=True)
        )
        return Fitted(samples, Decays(lifetimes, waves.reshape(2, -1).T, tuple(timings)), timed)

    start, low, high, stride = np.transpose(rows)
    return descended(misfit, start, (low, high), stride, gain, steps)


def response_range(sample: Sample, timing: Timing) -> tuple[float, float]:
    """The least and the largest FWHM of the response that a sample's delays allow, in fs."""
    step = sample.step_at(timing.time_zero[0])
    return step / 2, max(np.ptp(sample.delays) / 4, step)


def is_significant(before: Fitted, after: Fitted, shapes: float, worth: float = 0.02) -> bool:
    """Whether adding this many `shapes` lowers the sum of squares enough to keep them.

    With k shapes, ν degrees of freedom in a trace and m independent traces, the test is

        before / after > 1 + max(worth, [k + 4 √(2k / m) + 8 / m] / ν).

    Noise that is common to the wavelengths makes them count as fewer independent traces.
    """
    traces = 0.0
    for part in after.parts:
        steps = np.diff(part.residual, axis=1)
        covariance = steps @ steps.T
        traces += max(float(np.trace(covariance) ** 2 / (np.sum(covariance**2) + 1e-300)), 1)
    freedom = np.mean([x.shapes.shape[1] - x.shapes.shape[2] for x in after.parts])
    chance = (shapes + 4 * np.sqrt(2 * shapes / traces) + 8 / traces) / max(freedom, 1)
    return bool(before.squares > after.squares * (1 + max(chance, worth)))
