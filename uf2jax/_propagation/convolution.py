"""Convolution with the step function: the running integral at the heart of K."""

import numpy as np
import scipy.fft
import scipy.special
from jaxtyping import Complex, Float, Real

from uf2jax._arrays import Array, dot, namespace

_LONGEST_MATRIX = 256
"""Up to this many nodes a real matrix product is faster than the FFT."""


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
