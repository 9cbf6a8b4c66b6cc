"""The descent to the nearest minimum by L-BFGS, and the plans and weights that it moves on.

The loss is compiled once for each plan, and the loop runs in Python. It works in whitened
coordinates z, with u = origin + W z.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from uf2jax._arrays import working_epsilon
from uf2jax._errors import InputError
from uf2jax._fit.bounds import Vector
from uf2jax._fit.curvature import Sensitivity
from uf2jax._fit.objective import Trial
from uf2jax._fit.problem import Points, Problem
from uf2jax._fit.weights import Weights

_ROUND = 12
"""The fewest steps of L-BFGS before it is whitened afresh, which costs one for each parameter."""
_MAX_PLANS = 8
_SETTLED = 0.02
"""A minimum is found when it is expected within this many standard errors."""


class Point(NamedTuple):
    u: Vector
    values: Vector
    trial: Trial
    gradient: Vector
    """By the values."""
    slope: Vector
    """Of the values, by u."""

    @property
    def loss(self) -> float:
        finite = np.isfinite(self.trial.loss) and np.isfinite(self.gradient).all()
        return float(self.trial.loss) if finite else np.inf


class Stopped(Exception):
    """The descent cannot go on from its present point."""


class Search:
    """Moves `point` downhill, and plans again whenever it leaves the plans' range.

    `report` is told the stage and the loss after every step.
    """

    def __init__(
        self, problem: Problem, weights: Weights, report: Callable[[str, float], None]
    ) -> None:
        self.problem, self.bounds, self.weights, self.report = (
            problem,
            problem.bounds,
            weights,
            report,
        )
        self.epsilon, self.replans, self.steps = working_epsilon(), 0, 0
        self._measured: tuple[Point, Sensitivity] | None = None

    def plan(self, anchors: Points, u: Vector, batch: int = 1) -> None:
        """Plan for the `anchors`, and move to `u`."""
        self.report("Planning and compiling", np.nan)
        plans = self.problem.plans_for(anchors, batch)
        objective = self.problem.objective(plans)
        objective.compile(anchors[0], self.weights, batch)
        self.anchors, self.batch, self.plans, self.objective = anchors, batch, plans, objective
        self.point = self.at(u)

    def plan_again(self, point: Point) -> None:
        if self.replans == _MAX_PLANS - 1:
            raise Stopped(f"the parameters outran {_MAX_PLANS} plans; narrow their bounds")
        self.replans += 1
        try:
            self.plan(point.values[None], point.u)
        except InputError as error:
            raise Stopped(f"the parameters went where no plan can follow: {error}") from None

    def at(self, u: Vector) -> Point:
        values, slope, _ = self.bounds.values(u)
        trial, gradient = jax.device_get(self.objective.trial_and_gradient(values, self.weights))
        return Point(u, values, trial, gradient.astype(float), slope)

    def accept(self, point: Point, *, may_plan: bool = True) -> None:
        if may_plan and point.trial.strain > self.problem.strain:
            self.plan_again(point)
        else:
            self.point = point

    def weigh(self, weights: Weights) -> None:
        self.weights = weights
        self.point = self.at(self.point.u)

    def sensitivity(self) -> Sensitivity:
        if self._measured is None or self._measured[0] is not self.point:
            trial = self.point.trial
            jacobian = self.objective.jacobian(
                self.point.values, np.asarray(trial.amplitudes), self.weights
            )
            if not np.isfinite(jacobian).all():
                raise Stopped("the model's derivatives are NaN here; narrow the bounds")
            maps = zip(self.weights.points, trial.fitted, strict=True)
            norm = np.sqrt(sum(np.nansum(abs(weight * fitted) ** 2) for weight, fitted in maps))
            self._measured = self.point, Sensitivity(jacobian, self.bounds.size, norm, self.epsilon)
        return self._measured[1]

    def advance(self, max_steps: int, *, held: int | None = None, may_plan: bool = True) -> bool:
        """One round, whitened by the Gauss-Newton matrix at its start. False at a minimum."""
        point, bounds = self.point, self.bounds
        if point.loss == np.inf:
            raise Stopped("the model is NaN here; narrow the bounds")
        variance = point.loss / self.problem.points
        # The bend of x(u) holds a parameter at its bound. The variance is a weak prior that
        # the minimum lies between the bounds.
        bend = bounds.values(point.u)[2]
        stiffness = np.maximum(point.gradient * bend, 0) + 2 * variance * bounds.closed
        moving = np.arange(len(point.u)) != held
        whitening = self.sensitivity().whitening(point.slope * moving, stiffness)
        expected = np.sum((whitening.T @ (point.slope * point.gradient)) ** 2) / 2
        rounding = 30 * self.epsilon * (np.sqrt(variance) + point.loss + 30 * self.epsilon)
        enough = max(_SETTLED**2 * variance, rounding)
        if expected <= enough:
            return False
        if self.steps >= max_steps:
            raise Stopped(f"stopped at the limit of {max_steps} steps; raise max_steps")
        steps = min(max(_ROUND, len(point.u) // 2), max_steps - self.steps)
        finite = self._round(whitening, enough, steps, may_plan)
        if self.point is not point:
            return True
        if not finite:
            raise Stopped("the model is NaN just beyond this point; narrow the bounds")
        if expected > max(variance, 100 * rounding):  # more than a standard error is left
            raise Stopped("stalled: no step lowers the misfit, although its gradient is not zero")
        return False

    def count(self, stage: str) -> None:
        self.steps += 1
        self.report(stage, self.point.loss)

    def _round(self, whitening: np.ndarray, enough: float, steps: int, may_plan: bool) -> bool:
        """False if it ended at a point from which even the shortest step gave NaN."""
        # Optax's own line search would compile the whole pipeline twice more.
        origin, z, replans = self.point.u, np.zeros_like(self.point.u), self.replans
        state = _LBFGS.init(jnp.asarray(z))
        for _ in range(steps):
            point = self.point
            gradient = whitening.T @ (point.slope * point.gradient)
            direction, state = _lbfgs_update(gradient, state, z)
            step = -np.asarray(direction, float)
            if not -gradient @ step > enough:
                break
            step /= max(1, 2 * np.abs((whitening @ step) * self.bounds.closed).max())
            for _ in range(12):
                candidate = self.at(origin + whitening @ (z + step))
                if candidate.loss < point.loss + 1e-4 * gradient @ step:
                    break
                step /= 3
            else:
                return candidate.loss < np.inf
            z = z + step
            self.accept(candidate, may_plan=may_plan)
            self.count("Finishing")
            if self.replans != replans:
                break
        return True


_LBFGS = optax.scale_by_lbfgs(memory_size=30, scale_init_precond=False)
_lbfgs_update = jax.jit(_LBFGS.update)
