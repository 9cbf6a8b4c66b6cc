"""Gauss-Newton descent for the small models from which an analysis takes its starting values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from jaxtyping import Float

from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.search.gauss_newton import gauss_newton


class Misfit(Protocol):
    """A model at one set of parameter values, with its residual and the residual's Jacobian."""

    @property
    def residual(self) -> Float[np.ndarray, " row"]: ...

    def jacobian(self) -> Float[np.ndarray, "row parameter"]: ...


_Found = TypeVar("_Found", bound=Misfit)


def descended(
    misfit: Callable[[Vector], _Found],
    start: Vector,
    bounds: tuple[Vector, Vector],
    stride: Vector,
    gain: float = 1e-3,
    steps: int = 25,
) -> _Found:
    """Minimize the squared residual of `misfit` from `start`, and return the best misfit.

    The descent ends when a step is predicted to remove less than the fraction `gain` of the sum of
    squares. No step moves a parameter by more than its `stride`.
    """
    optimizer, values = gauss_newton(1e-2), np.clip(start, *bounds)
    state, best = optimizer.init(values), misfit(values)
    here: Any = best
    for _ in range(steps):
        if (squares := here.residual @ here.residual) <= best.residual @ best.residual:
            best, jacobian = here, here.jacobian()
            gradient, curvature = 2 * here.residual @ jacobian, 2 * jacobian.T @ jacobian
        low, high = np.maximum(bounds[0], values - stride), np.minimum(bounds[1], values + stride)
        step, state = optimizer.update(
            gradient, state, values, value=squares, curvature=curvature, low=low, high=high
        )
        if not state.foreseen > gain * state.best.value:
            return best
        here = misfit(values := values + step)
    return here if here.residual @ here.residual < best.residual @ best.residual else best
