"""Polynomial interpolation on -1 ≤ x ≤ 1, through a series of Chebyshev polynomials:

f(x) = Σ_k c_k T_k(x),    T_k(x) = cos(k arccos x).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact, Int
from numpy.polynomial import chebyshev

from uf2jax._arrays import Array, cached, dot, namespace

Nodes = Float[np.ndarray, " node"]

STENCIL = 10
"""The number of evenly spaced samples from which a `stencil` interpolates."""


def chebyshev_nodes(count: int) -> Nodes:
    """The zeros of the Chebyshev polynomial of degree `count`, in ascending order."""
    return chebyshev.chebpts1(count)


def panel_length(nodes: int, bandwidth: float, cutoff: float) -> float:
    """The longest time in fs over which some `nodes` resolve a `bandwidth` in rad/fs.

    The first term dropped from the Chebyshev series of exp(ixy) is about (x/2)ⁿ / n!.
    """
    return 4 * (cutoff * math.factorial(nodes)) ** (1 / nodes) / bandwidth


def series_matrix(nodes: Nodes) -> Float[np.ndarray, "term node"]:
    """The matrix that takes a function's values at the `nodes` to its coefficients c_k."""
    return _inverse(tuple(nodes.tolist()))


def interpolation_weights(nodes: Nodes, x: Float[Array, "*point"]) -> Float[Array, "*point node"]:
    """The weight that each of the `nodes` has at x. Beyond -1 and 1 they stay as at those ends."""
    xp = namespace(x)
    angles = xp.arccos(xp.clip(x, -1, 1))
    return dot(xp.cos(angles[..., None] * np.arange(len(nodes))), series_matrix(nodes))


def stencil(
    x: Float[np.ndarray, "*point"], last: int
) -> tuple[Int[np.ndarray, "*point neighbour"], Float[Array, "*point neighbour"]]:
    """The neighbours of x among the whole numbers up to `last`, and their Lagrange weights.

    In the middle of its neighbours, exp(ikx) is interpolated within about (k/2)¹⁰ / 4.
    """
    first = np.clip(np.floor(x) + 1 - STENCIL // 2, 0, last + 1 - STENCIL).astype(int)
    weights = interpolation_weights(
        np.linspace(-1, 1, STENCIL), 2 * (x - first) / (STENCIL - 1) - 1
    )
    return first[..., None] + np.arange(STENCIL), weights


def summed_series(
    coefficients: Iterable[Inexact[Array, "*point"]], x: Float[Array, "*point"]
) -> Inexact[Array, "*point"]:
    """Σ c_k T_k(x) by Clenshaw's recurrence, for `coefficients` that run from the last to c_0."""
    this: Any = 0
    following: Any = 0
    twice = 2 * x
    for coefficient in coefficients:
        this, following = coefficient + twice * this - following, this
    return this - x * following


def polynomial_basis(
    panel: tuple[float, float], count: int, times: Float[np.ndarray, "*time"]
) -> tuple[Nodes, Float[Array, "*time node"]]:
    """A `count` of Chebyshev nodes in a `panel`, and the weights that they have at some `times`."""
    start, length, nodes = panel[0], panel[1] - panel[0], chebyshev_nodes(count)
    weights = interpolation_weights(nodes, 2 * (times - start) / length - 1)
    return start + length * (nodes + 1) / 2, weights


def logarithmic_basis(
    density: float, times: Float[np.ndarray, "*time"]
) -> tuple[Nodes, Float[Array, "*time node"]]:
    """Nodes that span the `times`, `density` for each factor of e, and their weights at those."""
    low, high = np.log(times.min()), np.log(times.max()) + 1e-6
    count = math.ceil(density * (high - low + 1.5)) + 1
    nodes, weights = polynomial_basis((low, high), count, np.log(times))
    return np.exp(nodes), weights


@cached
def _inverse(nodes: tuple[float, ...]) -> Float[np.ndarray, "term node"]:
    return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
