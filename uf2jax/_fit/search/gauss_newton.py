"""Damped Gauss-Newton steps within bounds, as an Optax transformation.

A step d minimizes gᵀd + dᵀ(H + μD)d / 2, for the gradient g, the Gauss-Newton matrix H and its
diagonal D. The damping μ follows how well the last step's gain was foreseen (Marquardt, J. SIAM
11, 431, 1963; Nielsen, report IMM-REP-1999-05).
"""

from typing import Any, NamedTuple

import numpy as np
import optax
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar, namespace

Vector = Float[Array, " parameter"]
Matrix = Float[Array, "parameter parameter"]

FIRST_DAMPING = 1e-4

_BOX_ROUNDS = 8
_LEAST_DAMPING = 1e-9
"""The least damping. With less, rounding errors would move parameters that the data do not fix."""


class Local(NamedTuple):
    """A quadratic model of the loss around a point, and the bounds on a step from there."""

    params: Vector
    value: Scalar
    gradient: Vector
    curvature: Matrix
    low: Vector
    high: Vector

    def step(self, damping: Any = _LEAST_DAMPING) -> tuple[Vector, Scalar]:
        """The best damped step within the bounds, and the predicted decrease of the loss."""
        xp = namespace(self, damping)
        diagonal = xp.diag(self.curvature)
        scale = (diagonal > 0) / xp.sqrt(xp.where(diagonal > 0, diagonal, 1))
        unit = np.eye(len(scale))
        damped = scale[:, None] * self.curvature * scale + damping * unit
        slope = scale * self.gradient
        low, high = (
            xp.where(scale > 0, end - self.params, 0) / xp.where(scale > 0, scale, 1)
            for end in (self.low, self.high)
        )
        # Those that the slope presses onto the box are held, and the others solved for. Where
        # that leaves the box, the better of clipping and of stopping short is taken.
        step = xp.zeros_like(slope)
        for _ in range(_BOX_ROUNDS):
            now = slope + damped @ step
            moving = ~((step <= low) & (now > 0) | (step >= high) & (now < 0))
            among = xp.where(moving & moving[:, None], damped, unit)
            newton = -xp.linalg.solve(among, moving * now)
            trials = xp.clip(step + 0.5 ** np.arange(12)[:, None] * newton, low, high)
            trials = xp.vstack([step, trials])
            step = trials[xp.argmin(trials @ slope + ((trials @ damped) * trials).sum(axis=1) / 2)]
        step = scale * step
        return step, -(self.gradient @ step + step @ self.curvature @ step / 2)


class State(NamedTuple):
    """The state of the damped Gauss-Newton optimizer."""

    best: Local
    """The lowest point so far, from which every step starts."""
    damping: Scalar
    growth: Scalar
    """Half of the factor by which the damping rises if the next step fails."""
    foreseen: Scalar
    """The decrease of the loss that is predicted for the step on trial, or zero at the start."""


def gauss_newton(damping: float = FIRST_DAMPING) -> optax.GradientTransformationExtraArgs:
    """A Levenberg-Marquardt optimizer for a vector of parameters, on NumPy or under JAX.

    `update` takes the loss as `value` and its Gauss-Newton matrix as `curvature`, and may take
    `low` and `high` bounds for the parameters. If the loss has risen, the update returns to the
    best point and takes a shorter step from there. The new gradient and curvature are then unused.
    """

    def init(params: Any) -> State:
        xp = namespace(params)
        zero, nowhere = xp.zeros_like(params), xp.asarray(np.inf, params.dtype)
        best = Local(params, nowhere, zero, xp.outer(zero, zero), params, params)
        return State(best, *(xp.asarray(x, params.dtype) for x in (damping, 2, 0)))

    def update(
        gradient: Any,
        state: Any,
        params: Any = None,
        *,
        value: Any,
        curvature: Any,
        low: Any = -np.inf,
        high: Any = np.inf,
        **_: Any,
    ) -> tuple[Vector, State]:
        xp, better = namespace(params, gradient), value <= state.best.value
        here = Local(params, value, gradient, curvature, low + 0 * params, high + 0 * params)
        best = Local(*(xp.where(better, x, y) for x, y in zip(here, state.best, strict=True)))
        judged = state.foreseen > 0
        gain = xp.where(judged & better, state.best.value, 0) - xp.where(judged & better, value, 0)
        ratio = xp.minimum(gain / xp.where(judged, state.foreseen, 1), 1)
        factor = xp.where(better, xp.maximum(1 - (2 * ratio - 1) ** 3, 0.1), 2 * state.growth)
        damping = xp.maximum(state.damping * xp.where(judged, factor, 1), _LEAST_DAMPING)
        step, foreseen = best.step(damping)
        growth = xp.where(better, 2.0, 2 * state.growth)
        return best.params + step - params, State(best, damping, growth, foreseen)

    return optax.GradientTransformationExtraArgs(init, update)
