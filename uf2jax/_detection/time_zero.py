"""The signal at any delay near zero, from its values on Chebyshev panels.

A time zero that varies with frequency asks for every frequency at its own delays. Once the
pulses have parted that is a phase, and before then it is this interpolation.
"""

import math

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, namespace

_DEGREE = 16
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)


def panel_length(bandwidth: float, cutoff: float) -> float:
    """The longest panel, in fs, on which frequencies up to `bandwidth` rad/fs are resolved.

    The first term dropped from the Chebyshev series of exp(ixy) is about (x/2)ⁿ / n!.
    """
    terms = _DEGREE + 1
    return 4 * (cutoff * math.factorial(terms)) ** (1 / terms) / bandwidth


def sample_points(edges: Float[np.ndarray, " edge"]) -> Float[np.ndarray, " sample"]:
    """The delays to compute. They stay just inside their panel: impulses jump at its edge."""
    fractions = (1 + _POINTS * (1 - 1e-9)) / 2
    return (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()


def interpolate(
    edges: Float[Array, " edge"],
    samples: Float[Array, "sample frequency"],
    delays: Float[Array, "delay frequency"],
) -> Float[Array, "delay frequency"]:
    """Each frequency at its own `delays`, which are first clipped to the panels."""
    xp = namespace(samples, delays)
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, _DEGREE))
    series = to_series @ samples.reshape(len(edges) - 1, _DEGREE + 1, -1)

    delays = xp.clip(delays, edges[0], edges[-1])
    panel = xp.searchsorted(edges[1:-1], delays, side="right")
    x = 2 * (delays - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
    terms = series[panel, :, np.arange(samples.shape[1])]
    this, following = 0, 0  # Clenshaw's recurrence
    for order in range(_DEGREE, 0, -1):
        this, following = terms[..., order] + 2 * x * this - following, this
    return terms[..., 0] + x * this - following
