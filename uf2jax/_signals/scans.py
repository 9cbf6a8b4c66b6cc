"""The times at which a gap between two pulses is sampled, and its Fourier transform."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from uf2jax._errors import InputError
from uf2jax._kinds.recipe import Axis, Recipe
from uf2jax._propagation.interactions import PhaseMatching
from uf2jax._signals.coverage import Coverage, distance, hull
from uf2jax._signals.quadrature import gauss_legendre, node_count
from uf2jax._units import TWO_PI_C

_MAX_NODES = 20_000


class Sampling(NamedTuple):
    times: Axis
    weights: Axis
    transform: Complex[np.ndarray, "frequency time"] | None = None


def sampling_of(
    recipe: Recipe, matching: PhaseMatching, index: int, coverage: Coverage
) -> Sampling:
    """For a spectral gap, ∫ exp(±iωt) dt / √(2π) over t ≥ 0, by Gauss-Legendre panels.

    The sign is that of the coherence, so that every pathway peaks at positive frequencies.
    """
    scan, order = recipe.gaps[index], matching.coherences[index]
    if not scan.is_spectral:
        return Sampling(scan.points, np.ones(len(scan.points)))

    slots = [coverage.slots[name] for name in recipe.pulses]
    others = [
        (gap.points, matching.coherences[other])
        for other, gap in enumerate(recipe.gaps)
        if not gap.is_spectral
    ]
    early = [max(-points.min(), 0) for points, _ in others]
    echo = coverage.echo_time if min(matching.coherences) < 0 else 0
    end = max(coverage.dephasing_time, echo) / abs(order)
    end += sum(abs(each) * time for time, (_, each) in zip(early, others, strict=True))
    # Once the pulses have parted, only the transitions' frequencies are left.
    parted = sum(early) + max(slot.span[1] for slot in slots) - min(slot.span[0] for slot in slots)
    lines = coverage.lines
    light = hull([lines, *(slot.band for slot in slots if slot.band)])
    # Impulses make the signal jump where they pass each other.
    jumps = [-points for points, _ in others] if all(slot.band is None for slot in slots) else []
    edges = np.unique(np.clip(np.concatenate([[0, parted, end], *jumps]), 0, end))

    times, weights = [], []
    for start, stop in itertools.pairwise(edges):
        low, high = light if start < parted else lines
        reach = distance(hull([scan.points]), (abs(order) * low, abs(order) * high))
        bandwidth = TWO_PI_C * (reach + abs(order) * coverage.spread)
        count = node_count(stop - start, bandwidth, coverage.resolution.cutoff / 10)
        if count > _MAX_NODES:
            raise InputError(
                f"signal.{scan.name}: need {count} times over {end:.3g} fs, and the limit is "
                f"{_MAX_NODES}. Keep them near the transitions, or broaden the lineshape."
            )
        nodes, shares = gauss_legendre(start, stop, count)
        times.append(nodes)
        weights.append(shares)
    sampled = Sampling(np.concatenate(times), np.concatenate(weights))
    waves = np.exp(1j * np.sign(order) * TWO_PI_C * scan.points[:, None] * sampled.times)
    return sampled._replace(transform=waves * sampled.weights / math.sqrt(math.tau))
