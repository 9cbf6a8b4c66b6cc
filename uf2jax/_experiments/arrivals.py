"""When the pulses arrive at each point of a spectrum, and in which order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from uf2jax._experiments.experiment import Axis
from uf2jax._experiments.interactions import PhaseMatching, excitations
from uf2jax._model.pulses import Interval

Cluster: TypeAlias = tuple[str, ...]
"""The names of pulses that overlap in time."""

Arrivals: TypeAlias = dict[str, Float[np.ndarray, " point"]]
"""The time in fs at which each pulse arrives, at each point of a spectrum."""


def arrivals_of(pulses: Sequence[str], gaps: Sequence[Axis]) -> Arrivals:
    """For every combination of the `gaps`, when each pulse arrives. The last does at zero."""
    between = [each.ravel() for each in np.meshgrid(*gaps, indexing="ij")]
    zero = np.zeros(len(between[0]) if between else 1)
    return {name: zero - sum(reversed(between[index:])) for index, name in enumerate(pulses)}


def echoes_of(matching: PhaseMatching, arrivals: Arrivals) -> Float[np.ndarray, " point"]:
    """When the optical phases gathered between the pulses cancel: the time of the photon echo."""
    return np.sum([excitations(matching.of(name)) * arrivals[name] for name in arrivals], axis=0)


def orderings(
    arrivals: Arrivals, spans: Mapping[str, Interval]
) -> dict[tuple[Cluster, ...], Int[np.ndarray, " point"]]:
    """For each sequence of overlapping pulses, the points at which they come in that way."""
    names = list(arrivals)
    starts, stops = (
        np.stack([arrivals[name] + spans[name][end] for name in names]) for end in (0, 1)
    )
    by_start = np.argsort(starts, axis=0, kind="stable")
    starts, stops = (np.take_along_axis(each, by_start, axis=0) for each in (starts, stops))
    # Impulses that coincide but for rounding do overlap.
    apart = starts[1:] > np.maximum.accumulate(stops, axis=0)[:-1] + 1e-12 * np.abs(starts).max(
        axis=0
    )
    ranks = np.zeros(starts.shape, int)
    np.put_along_axis(ranks, by_start[1:], apart.cumsum(axis=0), axis=0)
    kinds, which = np.unique(ranks, axis=1, return_inverse=True)
    return {
        tuple(
            tuple(name for name, rank in zip(names, kind, strict=True) if rank == place)
            for place in range(kind.max() + 1)
        ): np.flatnonzero(which.ravel() == index)
        for index, kind in enumerate(kinds.T)
    }
