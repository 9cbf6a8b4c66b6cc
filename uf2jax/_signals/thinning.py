"""A few points that stand for a whole spectrum in a plan's trials."""

import math

import numpy as np
from jaxtyping import Float

from uf2jax._kinds.recipe import Axis, Recipe, Scan
from uf2jax._kinds.signal import axes_of
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.scans import sampling_of

_PICKS = {1: 10, 2: 4, 3: 3}
"""For each order of two pulses, by the number of gaps."""
_TIMES = {
    "double_quantum_frequencies": "delays",
    "excitation_frequencies": "coherence_times",
    "frequencies": "detection_times",
}


def representative(recipe: Recipe, coverage: Coverage) -> tuple[Recipe, Float[np.ndarray, "*axis"]]:
    """The recipe at a few times of each gap, and weights for how many each stands for.

    A transformed gap is tried in time, where by Parseval's theorem the error is the same.
    """
    gaps, weights = [], {}
    for index, scan in enumerate(recipe.gaps):
        if recipe.beats is not None and scan.name == "delays":
            gaps.append(scan)
            continue
        sampling = sampling_of(recipe, recipe.matchings[0], index, coverage)
        order = np.argsort(sampling.times)
        times, shares = sampling.times[order], sampling.weights[order]
        first, second = (coverage.slots[name].span for name in recipe.pulses[index : index + 2])
        edges = [
            first[0] - max(coverage.decay_time, second[1]),
            first[0] - second[1],
            first[1] - second[0],
        ]
        kinds = (
            np.searchsorted(edges, times)
            if first[0] < first[1] or second[0] < second[1]
            else np.sign(times)
        )
        count = _PICKS.get(len(recipe.gaps), 2)
        picks = [
            _picked(times[kinds == kind], shares[kinds == kind], count, scan.is_spectral)
            for kind in np.unique(kinds)
        ]
        name = _TIMES.get(scan.name, scan.name)
        points, weights[name] = np.concatenate(picks, axis=1)
        gaps.append(Scan(name, points))
    transformed = any(scan.is_spectral for scan in recipe.gaps)
    thinned = recipe._replace(gaps=tuple(gaps), real=recipe.real and not transformed)
    factors = np.ix_(*(weights.get(name, np.ones(1)) for name in axes_of(thinned)))
    return thinned, np.sqrt(math.prod(factors))


def _picked(times: Axis, shares: Axis, count: int, decays: bool) -> Float[np.ndarray, "2 pick"]:
    """Some of the ascending `times`, each with the `shares` of those nearest to it."""
    # Even spacing could fall in step with a beat.
    fractions = np.append(np.arange(count - 1) * (5**0.5 - 1) / 2 % 1, 1) ** (2 if decays else 1)
    picks = np.unique((fractions * (len(times) - 1)).round().astype(int))
    nearest = np.searchsorted((picks[1:] + picks[:-1]) / 2, np.arange(len(times)))
    return np.stack([times[picks], np.bincount(nearest, shares)])
