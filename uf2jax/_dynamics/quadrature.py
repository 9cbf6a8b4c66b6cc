"""Nodes and weights for integrals of band-limited functions."""

import math

import numpy as np
import scipy.special
from jaxtyping import Float


def node_count(length: float, bandwidth: float, cutoff: float) -> int:
    """For Gauss-Legendre over `length` fs, with frequencies up to `bandwidth` rad/fs."""
    phase, depth = bandwidth * length / 2, -math.log(cutoff)
    return math.ceil((phase + (1.5 * depth) ** (2 / 3) * (phase / 2) ** (1 / 3)) / 2) + 1


def gauss_legendre(
    start: Float[np.ndarray, "*panel"] | float,
    stop: Float[np.ndarray, "*panel"] | float,
    count: int,
) -> tuple[Float[np.ndarray, "*panel node"], Float[np.ndarray, "*panel node"]]:
    nodes, weights = scipy.special.roots_legendre(count)
    half = np.subtract(stop, start)[..., None] / 2
    return np.asarray(start)[..., None] + half * (nodes + 1), half * weights


def logarithmic_basis(
    times: Float[np.ndarray, "*time"], density: float
) -> tuple[Float[np.ndarray, " node"], Float[np.ndarray, "*time node"]]:
    """Chebyshev nodes in log t, `density` for each e-fold, and what interpolates from them."""
    low, high = np.log(times.min()), np.log(times.max()) + 1e-6
    degree, vander = math.ceil(density * (high - low + 1.5)), np.polynomial.chebyshev.chebvander
    points = np.polynomial.chebyshev.chebpts1(degree + 1)
    series = np.linalg.inv(vander(points, degree))
    basis = vander(2 * (np.log(times) - low) / (high - low) - 1, degree) @ series
    return np.exp(low + (high - low) * (points + 1) / 2), basis
