"""Nodes and weights for integrals of band-limited functions."""

from __future__ import annotations

import math

import numpy as np
import scipy.special
from jaxtyping import Float

from uf2jax._errors import InputError
from uf2jax._numerics.discretization import Resolution
from uf2jax._units import TWO_PI_C

MAX_NODES = 20_000
"""The most nodes of one Gauss-Legendre rule."""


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


def resolved_bandwidth(reach: float, resolution: Resolution, *, faint_edges: bool = True) -> float:
    """The bandwidth in rad/fs that nodes must resolve, for detunings up to `reach` cm⁻¹.

    If the spectrum has `faint_edges`, it is enough to resolve most of it.
    """
    return (0.8 if faint_edges else 1) * TWO_PI_C * reach / resolution.step_scale


def resolving_nodes(
    start: Float[np.ndarray, "*panel"] | float,
    stop: Float[np.ndarray, "*panel"] | float,
    reach: float,
    resolution: Resolution,
    *,
    faint_edges: bool = True,
) -> tuple[Float[np.ndarray, "*panel node"], Float[np.ndarray, "*panel node"]]:
    """The Gauss-Legendre rule on each panel, with enough nodes for detunings up to `reach` cm⁻¹."""
    length = float(np.max(stop - start))
    bandwidth = resolved_bandwidth(reach, resolution, faint_edges=faint_edges)
    count = node_count(length, bandwidth, resolution.cutoff)
    if count > MAX_NODES:
        raise InputError(
            f"system: its response needs {count} times in one interval of {length:.3g} fs. Give "
            "each band a homogeneous width or damp the modes, keep the frequencies near the bands, "
            "or loosen the tolerance."
        )
    return gauss_legendre(start, stop, count)


def ripple_of(distance: Float[np.ndarray, "*shape"], cutoff: float) -> Float[np.ndarray, "*shape"]:
    """A band-limited step at a `distance` in nodes before it. It is tapered to end soon."""
    taper = math.sqrt(-math.log(cutoff))
    reach = math.sqrt(2) * taper**2
    points, weights = np.polynomial.legendre.leggauss(math.ceil(2 * reach) + 10)
    near = distance < reach
    x = distance[near][:, None] * (points + 1) / 2
    ripple = np.zeros(distance.shape)
    integrand = np.sinc(x) * np.exp(-((x / taper) ** 2) / 2)
    ripple[near] = 0.5 - distance[near] / 2 * (integrand @ weights)
    return ripple
