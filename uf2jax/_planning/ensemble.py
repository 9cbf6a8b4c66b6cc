"""The members of a disordered ensemble, by quadrature or by seeded sampling."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import jax
import numpy as np
import scipy.special
from jaxtyping import Float

from uf2jax._arrays import Array
from uf2jax._errors import InputError, located
from uf2jax._model.model import Model
from uf2jax._model.paths import canonical, get, rebuilt, replace
from uf2jax._numerics.discretization import Ensemble

MAX_MEMBERS = 20_000
WIDER_DISORDER = 1.15
"""The factor by which a distribution may widen before its quadrature is too coarse."""


def member(model: Model, deviations: Float[Array, " disorder"]) -> Model:
    """One molecule of the ensemble. Stored numbers are shifted as leaves, and so go unchecked."""
    (leaves, structure), changes = jax.tree.flatten(model), dict[str, Any]()
    places = _places(structure)
    for disorder, deviation in zip(model.disorder, deviations, strict=True):
        shift = disorder.sigma * deviation
        for path in disorder.parameter:
            if path in places:
                leaves[places[path]] = leaves[places[path]] + shift
            else:
                changes[canonical(path)] = changes.get(canonical(path), get(model, path)) + shift
    shifted = jax.tree.unflatten(structure, leaves)
    return replace(shifted, changes) if changes else shifted


@functools.lru_cache(maxsize=16)
def _places(structure: Any) -> dict[str, int]:
    """The index of each leaf of a model, by its path."""
    numbered = jax.tree.leaves_with_path(structure.unflatten(range(structure.num_leaves)))
    return {jax.tree_util.keystr(keys).lstrip("."): index for keys, index in numbered}


def check_members(model: Model, deviations: Float[Array, "member disorder"]) -> None:
    """Refuse an ensemble in which the furthest members are no valid models."""
    with located("disorder: in one of the molecules, "):
        for index in np.union1d(deviations.argmin(axis=0), deviations.argmax(axis=0)):
            rebuilt(member(model, deviations[index]))


def outliers(model: Model, reach: float) -> list[Model]:
    """Members `reach` standard deviations out, with all shifts alike and with them alternating."""
    count = len(model.disorder)
    patterns = [np.ones(count), (-1.0) ** np.arange(count)][: min(count, 2)]
    with located(f"disorder: {reach:.2g} standard deviations from the mean, "):
        return [rebuilt(member(model, sign * reach * x)) for x in patterns for sign in (1, -1)]


def check_disorder(model: Model) -> None:
    """Refuse disorder in anything but one real number of the model."""
    for index, disorder in enumerate(model.disorder):
        with located(f"disorder[{index}].parameter: "):
            for path in disorder.parameter:
                value = get(model, path)
                if path.startswith("disorder") or not isinstance(value, np.floating):
                    raise InputError(
                        f"{path}: is not one real number of the system, a pulse or the lineshape."
                    )


def extent(cutoff: float) -> float:
    """The standard deviations at which the distribution has fallen to `cutoff`."""
    return math.sqrt(-2 * math.log(cutoff))


def quadrature(dimensions: int, spacing: float, cutoff: float) -> Ensemble:
    """Members on even steps. Unlike Gauss-Hermite nodes, those keep up with an oscillation."""
    radius = extent(cutoff)
    steps = math.floor(radius / spacing)
    axis = spacing * np.arange(-steps, steps + 1)
    points = np.array(list(itertools.product(axis, repeat=dimensions)))
    points = points[np.linalg.norm(points, axis=1) <= radius]
    if len(points) > MAX_MEMBERS:
        raise InputError(
            f"disorder: its quadrature needs {len(points)} members, and the limit is "
            f"{MAX_MEMBERS}. Give `samples` to draw some instead, or use shorter delays."
        )
    weights = np.exp(-(points**2).sum(axis=1) / 2)
    return Ensemble(points, weights / weights.sum())


def sampled(dimensions: int, samples: int, seed: int) -> Ensemble:
    """Members from a scrambled Halton sequence, which is more even than chance."""
    uniform = halton(dimensions, samples, seed)
    return Ensemble(scipy.special.ndtri(uniform), np.full(samples, 1 / samples))


def halton(dimensions: int, count: int, seed: int) -> Float[np.ndarray, "point dimension"]:
    """Halton's sequence with randomly permuted digits (Owen, arXiv:1706.02808).

    These are the points of `scipy.stats.qmc.Halton`, whose import would add a fifth to a small job.
    """
    rng, points = np.random.default_rng(seed), np.zeros((count, dimensions))
    primes = (n for n in itertools.count(2) if all(n % m for m in range(2, math.isqrt(n) + 1)))
    for column, base in zip(points.T, primes, strict=False):
        rest, place = np.arange(count), 1.0
        for _ in range(1, math.ceil(54 / math.log2(base))):
            (rest, digits), place = np.divmod(rest, base), place / base
            column += rng.permutation(base)[digits] * place
    return points
