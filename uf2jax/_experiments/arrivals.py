"""Sorting the points of a spectrum by the order in which the pulses come."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from uf2jax._experiments.experiment import Axis
from uf2jax._model.pulses import Interval

Cluster: TypeAlias = tuple[str, ...]
"""Pulses that overlap."""

Arrivals: TypeAlias = dict[str, Float[np.ndarray, " point"]]


def arrivals_of(pulses: Sequence[str], gaps: Sequence[Axis]) -> Arrivals:
    """For every combination of the `gaps`, when each pulse arrives. The last does at zero."""
    between = [each.ravel() for each in np.meshgrid(*gaps, indexing="ij")]
    zero = np.zeros(len(between[0]) if between else 1)
    return {name: zero - sum(reversed(between[index:])) for index, name in enumerate(pulses)}


def orderings(
    arrivals: Arrivals, spans: Mapping[str, Interval]
) -> dict[tuple[Cluster, ...], Int[np.ndarray, " point"]]:
    """The points at which the pulses form each sequence of clusters."""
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
