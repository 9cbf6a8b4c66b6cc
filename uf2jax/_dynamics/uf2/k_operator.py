"""Convolution with the step function: the running integral at the heart of K."""

import numpy as np
import scipy.fft
import scipy.special
from jaxtyping import Complex, Float, Real

from uf2jax._arrays import Array, dot, namespace

_LONGEST_MATRIX = 256
"""Up to this many nodes a real matrix product is faster than the FFT."""
_TAPER, _REACH = 6, 54
"""In nodes: the standard deviation of the Gaussian that ends a ripple, and where it is cut."""


def convolve_step(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """[θ ∗ y] at each node, for samples `y` that already carry their quadrature weights."""
    return by_matrix(y) if y.shape[-1] <= _LONGEST_MATRIX else by_fft(y)


def by_fft(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    fft = namespace(y).fft
    count = y.shape[-1]
    size = scipy.fft.next_fast_len(2 * count - 1, real=True)
    lags = (np.arange(size) + size // 2) % size - size // 2
    return fft.ifft(fft.fft(y, size) * np.fft.fft(step(lags)))[..., :count]


def by_matrix(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    nodes = np.arange(y.shape[-1])
    return dot(y, step(nodes - nodes[:, None]))


def step(lags: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """½ + Si(πn)/π, which integrates band-limited samples exactly.

    The sampled step would converge only as the square of the spacing.
    """
    return 0.5 + scipy.special.sici(np.pi * lags)[0] / np.pi


def by_tapered_step(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """For samples that grow by up to √e from node to node, as a decaying state's do.

    The step's slow ripple, or the rounding of an FFT, would let the late ones swamp the early.
    """
    x, weights = np.polynomial.legendre.leggauss(12)
    x = np.arange(_REACH)[:, None] + (x + 1) / 2
    pieces = np.sinc(x) * np.exp(-((x / _TAPER) ** 2) / 2) @ weights / 2
    ripple = np.append(pieces[::-1].cumsum()[::-1], 0)
    table = np.concatenate([ripple[:0:-1], 1 - ripple])
    nodes = np.arange(y.shape[-1])
    return dot(y, table[np.clip(nodes - nodes[:, None], -_REACH, _REACH) + _REACH])
