"""How long an open system's coherences last: for a plan, and for the check of its range."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._dynamics.cumulant.solvent import Bands
from uf2jax._dynamics.liouville.liouvillian import links_of, rates_of
from uf2jax._hamiltonian.levels import Levels
from uf2jax._model.lineshape import Lineshape, damping, dephasing
from uf2jax._model.pulses import Interval

HEADROOM = 1.3
SELF_OVERLAP = 0.7
"""Two interactions with one pulse lie within this share of its span, which has headroom."""

SHORTEST_BEATS = 20.0
"""In fs. Earlier waits cannot be interpolated in their logarithm."""

_TIMES = np.geomspace(1, 1e6, 500)

Times = Float[Array, " time"]


class Memory(NamedTuple):
    """Of a solvent. Times are in fs, and infinite where the pulses set an earlier limit."""

    first: float
    """How long the first coherence lasts, if the last one rephases it."""
    last: float
    opening: float
    """The longest first coherence that the pulses allow."""
    beats: float
    """The wait after which nothing oscillates."""
    beat_frequency: float
    """In cm⁻¹, as is the next."""
    absorbed: Interval


def free_decay(lineshape: Lineshape, levels: Levels, times: Times) -> Times:
    return damping(lineshape, times) * _surviving(levels, 0 * times, times)


def echo(lineshape: Lineshape, levels: Levels, times: Times) -> Times:
    """It dephases there and back."""
    return dephasing(lineshape, 2 * times) * _surviving(levels, times, times)


def _surviving(levels: Levels, first: Times, last: Times) -> Any:
    """What relaxation leaves of a signal with these coherence times, at the most."""
    if levels.solvent is not None:
        return Bands.of(levels).envelope(first, last)
    if levels.sectors is None:
        return 1
    return namespace(levels).exp(-rates_of(levels.sectors).slowest * (first + last))


def end_of(size: Callable[[Times], Times], cutoff: float) -> float:
    """When a `size` has fallen below `cutoff` for good, with headroom. Infinite if never."""
    last = max(np.flatnonzero(size(_TIMES) > cutoff), default=0)
    return math.inf if last == len(_TIMES) - 1 else HEADROOM * float(_TIMES[last + 1])


def memory_of(
    solved: Sequence[Levels], cutoff: float, opening: float, longest: tuple[float, float]
) -> Memory:
    """`longest` are a coherence and a wait beyond which the signal never asks."""
    each, sigmas = [Bands.of(levels) for levels in solved], math.sqrt(-2 * math.log(cutoff))
    ends = [[end_of(size, cutoff) for size in _sizes(bands, np.array(opening))] for bands in each]
    first, last, beats = (
        end if end < limit else math.inf
        for end, limit in zip(
            np.max(ends, axis=0).tolist(), np.repeat(longest, [2, 1]), strict=True
        )
    )
    lines = [bands.lines(sigmas, bands.absorbing) for bands in each]
    absorbed = np.concatenate([x.frequencies[x.weights >= cutoff * x.weights.max()] for x in lines])
    frequency = max(bands.beat_frequency(sigmas, cutoff) for bands in each)
    return Memory(
        first,
        last,
        opening,
        max(beats, SHORTEST_BEATS),
        frequency,
        (absorbed.min(), absorbed.max()),
    )


def _sizes(bands: Bands, opening: Scalar) -> list[Callable[[Times], Times]]:
    """What is left after a first coherence, after a last one, and of the beats after a wait."""
    xp = namespace(bands.solvent)

    def largest(firsts: list[Times], lasts: list[Times]) -> Times:
        sizes = bands.envelope(xp.concatenate(firsts), xp.concatenate(lasts))
        return sizes.reshape(2, -1).max(axis=0)

    return [
        lambda t: largest([t, t], [0 * t, t]),
        lambda t: largest([0 * t, xp.minimum(t, opening)], [t, t]),
        bands.beats,
    ]


class SolventGauge(eqx.Module):
    ends: tuple[Scalar | None, ...]
    """A `Memory`'s first, last and beats, where they are finite."""
    opening: Scalar

    @classmethod
    def of(cls, memory: Memory) -> "SolventGauge":
        ends = (np.array(x) if x < math.inf else None for x in (*memory[:2], memory.beats))
        return cls(tuple(ends), np.array(min(memory.opening, 1e9)))

    def __call__(self, levels: Levels) -> dict[str, Scalar]:
        causes = ("the echo outlasts its plan", "a band is too narrow", "the beats last too long")
        each = zip(causes, _sizes(Bands.of(levels), self.opening), self.ends, strict=True)
        return {
            cause: size(end * np.linspace(0.9, 1, 4)).max()
            for cause, size, end in each
            if end is not None
        }


class LiouvilleGauge(eqx.Module):
    fastest: Scalar
    """The highest rate that the time steps allow."""
    horizon: Scalar
    links: Bool[Array, " state"] | None

    def __call__(self, levels: Levels) -> dict[str, Scalar]:
        assert levels.sectors is not None and levels.unrest is not None
        xp, rates = namespace(levels), rates_of(levels.sectors)
        range_errors = {
            "relaxation is too fast": xp.maximum(rates.fastest / self.fastest - 1, 0) / 6,
            "the Liouvillian grows": rates.growth * self.horizon,
            "two rates have become equal": rates.condition * xp.finfo(rates.growth.dtype).eps,
            "relaxation changes the initial state": levels.unrest,
        }
        if self.links is not None:
            range_errors["levels have become degenerate"] = (
                1.0 * (links_of(levels, 1e-11) & ~self.links).any()
            )
        return range_errors
