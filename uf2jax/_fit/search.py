"""The descent: an Optax optimizer to approach the minimum, and L-BFGS to finish.

The loss is compiled once for each plan, and the loops run in Python. They work in scaled or
whitened coordinates z, with u = origin + W z.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from uf2jax._arrays import working_epsilon
from uf2jax._errors import InputError
from uf2jax._fit.bounds import Bounds, Vector
from uf2jax._fit.curvature import Sensitivity
from uf2jax._fit.objective import Objective, Problem, Trial

_ROUND = 12
"""Steps of L-BFGS before it is whitened afresh."""
_MAX_PLANS = 8
_STRAIN = 0.01
"""Beyond this the descent plans again at once, instead of when it has ended."""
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


class Outcome(NamedTuple):
    point: Point
    sensitivity: Sensitivity
    converged: bool
    message: str
    steps: int


class _Stopped(Exception):
    """The descent cannot go on from its present point."""


class Search:
    """Moves `point` downhill, and plans again whenever it leaves the plan's range.

    `report` is told the stage and the loss after every step.
    """

    def __init__(
        self, problem: Problem, bounds: Bounds, start: Vector, report: Callable[[str, float], None]
    ) -> None:
        self.problem, self.bounds, self.report = problem, bounds, report
        self.epsilon = working_epsilon()
        self.plans = self.steps = 0
        self._plan(bounds.coordinates(start))
        if self.point.loss == np.inf:
            raise InputError(
                "model: at its starting values it gives no signal on the data's axes. Check "
                "the data's units, the pulses' colours and the dipoles."
            )

    def run(
        self, optimizer: optax.GradientTransformation, approach_steps: int, max_steps: int
    ) -> Outcome:
        try:
            if len(self.point.u):
                self._approach(optimizer, min(approach_steps, max_steps))
            self._finish(max_steps)
            while not self.problem.holds_at(self.point.values, self.coverage):
                self._plan_again(self.point.u)
                self._finish(max_steps)
            converged, message = True, "converged"
        except _Stopped as reason:
            converged, message = False, str(reason)
        return Outcome(self.point, self._sensitivity(), converged, message, self.steps)

    def _approach(self, optimizer: optax.GradientTransformation, steps: int) -> None:
        """Leaves `point` at the best one met. A unit of z changes the map by about itself."""
        if steps == 0:
            return
        point, sensitivity = self.point, self._sensitivity()
        norms = sensitivity.norms[: len(point.u)]
        scale = (norms > 0) / np.maximum(norms * np.abs(point.slope) / sensitivity.norm, 1)
        origin, z = point.u, np.zeros_like(point.u)
        optimizer = optax.with_extra_args_support(optimizer)

        @jax.jit
        def update(objective: Objective, z: Any, state: Any, value: Any, grad: Any) -> Any:
            def value_fn(z: jax.Array) -> Any:
                return objective.trial(self.bounds.values(origin + scale * z)[0]).loss

            step, state = optimizer.update(
                grad, state, z, value=value, grad=grad, value_fn=value_fn
            )
            return optax.apply_updates(z, step), state

        state = optimizer.init(jnp.asarray(z))
        for _ in range(steps):
            gradient = scale * point.slope * point.gradient
            z, state = update(self.objective, z, state, point.trial.loss, gradient)
            point = self._at(origin + scale * np.asarray(z, float))
            if point.loss == np.inf:
                return
            if point.loss < self.point.loss:
                point = self._accept(point)
            self._count("Approaching")

    def _finish(self, max_steps: int) -> None:
        """Rounds of L-BFGS, each whitened by the Gauss-Newton matrix at its start."""
        while True:
            point, bounds = self.point, self.bounds
            variance = point.loss / np.isfinite(self.problem.data).sum()
            # The bend of x(u) holds a parameter at its bound. The variance is a weak prior
            # that the minimum lies between the bounds.
            bend = bounds.values(point.u)[2]
            stiffness = np.maximum(point.gradient * bend, 0) + 2 * variance * bounds.closed
            whitening = self._sensitivity().whitening(point.slope, stiffness)
            expected = np.sum((whitening.T @ (point.slope * point.gradient)) ** 2) / 2
            rounding = 30 * self.epsilon * (np.sqrt(variance) + point.loss + 30 * self.epsilon)
            enough = max(_SETTLED**2 * variance, rounding)
            if expected <= enough:
                return
            if self.steps >= max_steps:
                raise _Stopped(f"stopped at the limit of {max_steps} steps; raise max_steps")
            self._round(whitening, enough, min(_ROUND, max_steps - self.steps))
            if self.point is point:
                if expected <= max(variance, 100 * rounding):  # less than a standard error is left
                    return
                raise _Stopped("no step lowers the misfit, although its gradient is not zero")

    def _round(self, whitening: np.ndarray, enough: float, steps: int) -> None:
        # Optax's own line search would compile the whole pipeline twice more.
        origin, z, plans = self.point.u, np.zeros_like(self.point.u), self.plans
        state = _LBFGS.init(jnp.asarray(z))
        for _ in range(steps):
            point = self.point
            gradient = whitening.T @ (point.slope * point.gradient)
            direction, state = _lbfgs_update(gradient, state, z)
            step = -np.asarray(direction, float)
            if not -gradient @ step > enough:
                return
            step /= max(1, 2 * np.abs((whitening @ step) * self.bounds.closed).max())
            for _ in range(12):
                candidate = self._at(origin + whitening @ (z + step))
                if candidate.loss < point.loss + 1e-4 * gradient @ step:
                    break
                step /= 3
            else:
                return
            z = z + step
            self._accept(candidate)
            self._count("Finishing")
            if self.plans != plans:
                return

    def _accept(self, point: Point) -> Point:
        if point.trial.strain > _STRAIN:
            self._plan_again(point.u)
        else:
            self.point = point
        return self.point

    def _plan_again(self, u: Vector) -> None:
        if self.plans == _MAX_PLANS:
            raise _Stopped(f"the parameters outran {_MAX_PLANS} plans; narrow their bounds")
        try:
            self._plan(u)
        except InputError as error:
            raise _Stopped(f"the parameters went where no plan can follow: {error}") from None

    def _plan(self, u: Vector) -> None:
        self.report("Planning and compiling", self.point.loss if self.plans else np.nan)
        self.coverage, self.objective = self.problem.planned_at(self.bounds.values(u)[0])
        self.plans += 1
        self.point = self._at(u)
        self._measured: tuple[Point, Sensitivity] | None = None

    def _at(self, u: Vector) -> Point:
        values, slope, _ = self.bounds.values(u)
        trial, gradient = jax.device_get(self.objective.trial_and_gradient(values))
        return Point(u, values, trial, gradient.astype(float), slope)

    def _sensitivity(self) -> Sensitivity:
        if self._measured is None or self._measured[0] is not self.point:
            trial, objective = self.point.trial, self.objective
            jacobian = objective.jacobian(self.point.values, float(trial.scale))
            norm = float(np.linalg.norm(trial.fitted - trial.baseline) / objective.unit)
            self._measured = self.point, Sensitivity(jacobian, self.bounds.size, norm, self.epsilon)
        return self._measured[1]

    def _count(self, stage: str) -> None:
        self.steps += 1
        self.report(stage, self.point.loss)


_LBFGS = optax.scale_by_lbfgs(scale_init_precond=False)
_lbfgs_update = jax.jit(_LBFGS.update)
