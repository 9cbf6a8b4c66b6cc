"""The operator K, which adds one interaction with a pulse to a wavepacket.

In the eigenbasis and the interaction picture, a pulse ε turns the amplitudes c(t) into

    (K c)(t) = i [θ ∗ y](t),    y(t) = exp(iHt) μ⁺ ε(t) exp(-iHt) c(t),

where θ is the step function and ∗ a convolution. For a step down, μ⁻ε* takes the place of μ⁺ε.
Since y is zero outside the pulse, the convolution runs over the pulse alone, and free evolution
is a phase for any length of time. See Rose and Krich, doi:10.1063/1.5094062.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.special
from jaxtyping import Complex, Float, Real

from uf2jax._arrays import Array, cached, dot, namespace
from uf2jax._dynamics.uf2.grid import Grid

_LONGEST_MATRIX = 256
"""Up to this many nodes a real matrix product is faster than the FFT."""
_TAPER, _REACH = 6, 54
"""The width in nodes of the Gaussian that ends the tapered step's ripple, and where it is cut."""


def K(
    source: Complex[Array, "*state driven"],
    evolve: Callable[[Array, Float[Array, " time"]], Array],
    grid: Grid,
) -> Complex[Array, "*state time"]:
    """The amplitudes i [θ ∗ y](t) that one interaction creates, in the interaction picture.

    Args:
        source: μ ε(t) ψ(t) dt, on the nodes at which the pulses are on.
        evolve: Applies exp(-iHt) to states, at each of the times t along their last axis.
        grid: The nodes. The result is given on all of them.
    """
    y = evolve(source, -grid.times[: grid.driven])
    return 1j * running_integral(y, grid)


def running_integral(
    y: Complex[Array, "*batch driven"], grid: Grid
) -> Complex[Array, "*batch time"]:
    """[θ ∗ y](t), the integral of y up to each of a grid's times. After the pulses it stays."""
    xp = namespace(y)
    if grid.steps is None:
        free = (*y.shape[:-1], len(grid.times) - y.shape[-1])
        later = xp.broadcast_to(y.sum(axis=-1, keepdims=True), free)
    else:
        later = dot(y, grid.steps)
    during = by_tapered_step(y) if grid.decaying else convolve_step(y)
    return xp.concatenate([during, later], axis=-1)


def convolve_step(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """[θ ∗ y] at each node, for samples `y` that already carry their quadrature weights."""
    return by_matrix(y) if y.shape[-1] <= _LONGEST_MATRIX else by_fft(y)


def by_fft(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """θ ∗ y by the convolution theorem, with zeros appended so that it does not wrap around."""
    fft = namespace(y).fft
    count = y.shape[-1]
    size = scipy.fft.next_fast_len(2 * count - 1, real=True)
    lags = (np.arange(size) + size // 2) % size - size // 2
    return fft.ifft(fft.fft(y, size) * np.fft.fft(step(lags)))[..., :count]


def by_matrix(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """θ ∗ y as a product with the Toeplitz matrix of the step."""
    return dot(y, _step_matrix(y.shape[-1]))


@cached
def _step_matrix(count: int) -> Float[np.ndarray, "node node"]:
    nodes = np.arange(count)
    return step(np.arange(1 - count, count))[nodes - nodes[:, None] + count - 1]


def step(lags: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """The band-limited step ½ + Si(πn)/π, which integrates band-limited samples exactly.

    The sampled step would converge only as the square of the spacing.
    """
    return 0.5 + scipy.special.sici(np.pi * lags)[0] / np.pi


def by_tapered_step(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """θ ∗ y for samples that grow by up to √e from node to node, as a decaying state's do.

    The step's slow ripple, or the rounding of an FFT, would let the late ones swamp the early.
    """
    nodes = np.arange(y.shape[-1])
    return dot(y, _tapered_step()[np.clip(nodes - nodes[:, None], -_REACH, _REACH) + _REACH])


@cached
def _tapered_step() -> Float[np.ndarray, " lag"]:
    x, weights = np.polynomial.legendre.leggauss(12)
    x = np.arange(_REACH)[:, None] + (x + 1) / 2
    pieces = np.sinc(x) * np.exp(-((x / _TAPER) ** 2) / 2) @ weights / 2
    ripple = np.append(pieces[::-1].cumsum()[::-1], 0)
    return np.concatenate([ripple[:0:-1], 1 - ripple])
