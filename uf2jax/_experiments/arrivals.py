"""When the pulses arrive at each point of a spectrum, and in which order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from uf2jax._experiments.experiment import Axis
from uf2jax._experiments.interactions import PhaseMatching, excitations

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
    arrivals: Arrivals, partings: Mapping[tuple[str, str], float]
) -> dict[tuple[Cluster, ...], Int[np.ndarray, " point"]]:
    """For each sequence of overlapping pulses, the points at which they come in that way.

    `partings` holds, for two pulses, the delay beyond which the first passes before the second.
    """
    names = list(arrivals)
    times = np.stack(list(arrivals.values()))
    least = np.array([[partings[a, b] for b in names] for a in names])
    slack = 1e-12 * np.abs(times).max(axis=0)  # impulses that coincide but for rounding do overlap
    passed = times - times[:, None] > least[..., None] + slack

    # A pulse joins those that have not passed before it, and through them any others.
    joined = ~passed.swapaxes(0, 1)
    for middle in range(len(names)):
        joined |= joined[:, middle, None] & joined[middle]
    earlier_pulses = (~joined).sum(axis=1)
    kinds, which = np.unique(earlier_pulses, axis=1, return_inverse=True)
    return {
        tuple(
            tuple(name for name, count in zip(names, kind, strict=True) if count == place)
            for place in np.unique(kind)
        ): np.flatnonzero(which.ravel() == index)
        for index, kind in enumerate(kinds.T)
    }
