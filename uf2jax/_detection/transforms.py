"""The times at which a gap between two pulses is sampled, and its Fourier transform."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from uf2jax._dynamics.quadrature import gauss_legendre, node_count
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Axis, Experiment
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._planning.discretization import Discretization, distance, hull
from uf2jax._units import TWO_PI_C

_MAX_NODES = 20_000


class Sampling(NamedTuple):
    times: Axis
    weights: Axis
    transform: Complex[np.ndarray, "frequency time"] | None = None


def sampling_of(
    experiment: Experiment, matching: PhaseMatching, index: int, discretization: Discretization
) -> Sampling:
    """For a spectral gap, ∫ exp(±iωt) dt / √(2π) over t ≥ 0, by Gauss-Legendre panels.

    The sign is that of the coherence, so that every pathway peaks at positive frequencies.
    """
    scan, order = experiment.gaps[index], matching.coherences[index]
    if not scan.is_spectral:
        return Sampling(scan.points, np.ones(len(scan.points)))

    pulse_ranges = [discretization.pulse_ranges[name] for name in experiment.pulses]
    others = [
        (gap.points, matching.coherences[other])
        for other, gap in enumerate(experiment.gaps)
        if not gap.is_spectral
    ]
    early = [max(-points.min(), 0) for points, _ in others]
    echo = discretization.echo_time if min(matching.coherences) < 0 else 0
    end = max(discretization.dephasing_time, echo) / abs(order)
    end += sum(abs(each) * time for time, (_, each) in zip(early, others, strict=True))
    # Once the pulses have parted, only the transitions' frequencies are left.
    parted = (
        sum(early)
        + max(pulse_range.span[1] for pulse_range in pulse_ranges)
        - min(pulse_range.span[0] for pulse_range in pulse_ranges)
    )
    lines = discretization.lines
    light = hull([lines, *(pulse_range.band for pulse_range in pulse_ranges if pulse_range.band)])
    # Impulses make the signal jump where they pass each other.
    jumps = (
        [-points for points, _ in others]
        if all(pulse_range.band is None for pulse_range in pulse_ranges)
        else []
    )
    edges = np.unique(np.clip(np.concatenate([[0, parted, end], *jumps]), 0, end))

    times, weights = [], []
    for start, stop in itertools.pairwise(edges):
        low, high = light if start < parted else lines
        reach = distance(hull([scan.points]), (abs(order) * low, abs(order) * high))
        bandwidth = TWO_PI_C * (reach + abs(order) * discretization.spread)
        count = node_count(stop - start, bandwidth, discretization.resolution.cutoff / 10)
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
