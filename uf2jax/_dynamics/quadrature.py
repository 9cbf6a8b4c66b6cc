"""Nodes and weights for integrals of band-limited functions."""

from __future__ import annotations

import math

import numpy as np
import scipy.special
from jaxtyping import Float


def node_count(length: float, bandwidth: float, cutoff: float) -> int:
    """How many Gauss-Legendre nodes integrate `length` fs with a `bandwidth` in rad/fs."""
    phase, depth = bandwidth * length / 2, -math.log(cutoff)
    return math.ceil((phase + (1.5 * depth) ** (2 / 3) * (phase / 2) ** (1 / 3)) / 2) + 1


def gauss_legendre(
    start: Float[np.ndarray, "*panel"] | float,
    stop: Float[np.ndarray, "*panel"] | float,
    count: int,
) -> tuple[Float[np.ndarray, "*panel node"], Float[np.ndarray, "*panel node"]]:
    """The nodes and the weights of the Gauss-Legendre rule on each panel."""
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


def ripple_of(distance: Float[np.ndarray, "*shape"], cutoff: float) -> Float[np.ndarray, "*shape"]:
    """The value of a band-limited step so many nodes before it, tapered so that it ends soon."""
    taper = math.sqrt(-math.log(cutoff))
    reach = math.sqrt(2) * taper**2
    points, weights = np.polynomial.legendre.leggauss(math.ceil(2 * reach) + 10)
    near = distance < reach
    x = distance[near][:, None] * (points + 1) / 2
    ripple = np.zeros(distance.shape)
    integrand = np.sinc(x) * np.exp(-((x / taper) ** 2) / 2)
    ripple[near] = 0.5 - distance[near] / 2 * (integrand @ weights)
    return ripple
