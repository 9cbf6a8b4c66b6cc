"""The operator K, which adds one interaction with a pulse to a wavepacket.

In the eigenbasis and the interaction picture, a pulse ε turns the amplitudes c(t) into

    (K c)(t) = i [θ ∗ y](t),    y(t) = exp(iHt) μ⁺ ε(t) exp(-iHt) c(t),

where θ is the step function and ∗ a convolution. For a step down, μ⁻ε* takes the place of μ⁺ε.
Since y is zero outside the pulse, the convolution runs over the pulse alone, and free evolution
is a phase for any length of time. See Rose and Krich, doi:10.1063/1.5094062.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.special
from jaxtyping import Complex, Float, Real

from uf2jax._arrays import Array, cached, dot, namespace
from uf2jax._dynamics.uf2.grid import Grid, Timeline
from uf2jax._numerics.quadrature import gauss_legendre

_LONGEST_MATRIX = 256
"""Up to this many nodes a real matrix product is faster than the FFT."""
_TAPER, _REACH = 6, 54
"""The width in nodes of the Gaussian that ends the tapered step's ripple, and where it is cut."""

Step = Callable[[np.ndarray], np.ndarray]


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
    integral = xp.concatenate([during, later], axis=-1)
    return integral if grid.start is None else integral - during[..., grid.start, None]


def read_at(grid: Grid, timeline: Timeline, times: Float[np.ndarray, " free"]) -> Grid:
    """The grid with these `times` in place of its free decay. They may fall within its pulses."""
    nodes, at = timeline.nodes[: grid.driven], timeline.time_map.node(times)
    lags = at - nodes[:, None]
    within = _tapered(lags) if grid.decaying else step(lags)
    steps = np.where((at < nodes[0]) | (at > nodes[-1]), at > nodes[-1], within)
    return dataclasses.replace(grid.followed_by(times), steps=steps)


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
    return dot(y, _toeplitz(step, y.shape[-1]))


def step(lags: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """The band-limited step ½ + Si(πn)/π, which integrates band-limited samples exactly.

    The sampled step would converge only as the square of the spacing.
    """
    return 0.5 + scipy.special.sici(np.pi * lags)[0] / np.pi


def by_tapered_step(y: Complex[Array, "*batch node"]) -> Complex[Array, "*batch node"]:
    """θ ∗ y for samples that grow by up to √e from node to node, as a decaying state's do.

    The step's slow ripple, or the rounding of an FFT, would let the late ones swamp the early.
    """
    return dot(y, _toeplitz(_tapered, y.shape[-1]))


def _tapered(lags: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """The step with a ripple that ends. That is summed from its far end, to keep its digits."""

    def area(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        x, weights = gauss_legendre(start, stop, 12)
        return (weights * np.sinc(x) * np.exp(-((x / _TAPER) ** 2) / 2)).sum(axis=-1)

    whole, near, ripple = np.arange(_REACH), abs(lags) < _REACH, np.zeros(lags.shape)
    beyond = np.append(area(whole, whole + 1)[::-1].cumsum()[::-1], 0)
    following = np.ceil(abs(lags[near])).astype(int)
    ripple[near] = area(abs(lags[near]), following) + beyond[following]
    return np.where(lags < 0, ripple, 1 - ripple)


def _toeplitz(function: Step, count: int) -> Float[np.ndarray, "node node"]:
    nodes = np.arange(count)
    return _at_whole_lags(function, count)[nodes - nodes[:, None] + count - 1]


@cached
def _at_whole_lags(function: Step, count: int) -> Float[np.ndarray, " lag"]:
    return function(np.arange(1 - count, count))
