"""The misfit and its Jacobian at given values, in the way that keeps the user's wait shortest.

In float64 a fit needs one function, the signal, and takes its derivatives as differences. They are
right to six digits, and cost less than half of what JAX's do. In float32 JAX gives them. `Patience`
says whether the signal runs compiled or on NumPy. All else in a fitted map is cheap, and always
runs on NumPy in float64.
"""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl
from jaxtyping import Float

from uf2jax._arrays import working_epsilon
from uf2jax._fit.components.instrument import time_zero_of
from uf2jax._fit.components.projection import Projection
from uf2jax._fit.components.setup import Setup, model_of
from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.problem.objective import (
    Linear,
    Objective,
    Signals,
    Trial,
    linear_columns,
    rows,
    unexplained,
)
from uf2jax._fit.problem.patience import Patience
from uf2jax._fit.problem.weights import Weights
from uf2jax._model.chromophores import Level
from uf2jax._planning.compiling import quick_jit
from uf2jax._planning.engine import Engine

_MOST_THREADS = 4

Shifts = dict[int, Float[np.ndarray, " #frequency"]] | None
"""The change of the time zero in each data set that has one."""


class Evaluated(NamedTuple):
    """A trial point, with all that its Jacobian can reuse."""

    trial: Trial
    range_error: float
    """Roughly the error from having left the plans' range."""
    signals: Signals
    parts: list[Linear]
    projections: list[Projection]
    compiled: bool
    """How the signals were computed. Differences must be taken in the same way, to round alike."""


class Evaluator:
    """Computes the misfit and its Jacobian, compiled or on NumPy."""

    def __init__(self, objective: Objective, upper_levels: Sequence[Engine | None] = ()) -> None:
        """Engines for the sets' `upper_levels` alone make the derivatives by those cheap."""
        self.objective = objective
        pairs = zip(objective.terms, upper_levels, strict=False)
        self._levels = {
            n: dataclasses.replace(term, engine=x) for n, (term, x) in enumerate(pairs) if x
        }
        self._patience = Patience(objective)
        self.epsilon = working_epsilon() if self.compiled else float(np.finfo(float).eps)
        self._by_differences = self.epsilon < 1e-10
        self._placed: Objective | None = None

    @property
    def compiled(self) -> bool:
        """Whether the next point will be computed by a compiled program."""
        return self._patience.is_over

    @property
    def on_device(self) -> Objective:
        if self._placed is None:
            self._placed = jax.device_put(self.objective)
        return self._placed

    def compile(self, values: Vector, weights: Weights, batch: int) -> None:
        """Compile the programs side by side. A `batch` of starts also needs gradients."""
        calls: list[Any] = []
        if batch:
            calls.append((Objective.losses_and_gradients, np.tile(values, (batch, 1)), weights))
        if self.compiled:
            calls.append((quick_jit(Objective.signals), values))
        if not self._by_differences:
            calls.append((quick_jit(_tangents), values, values))
        with ThreadPoolExecutor() as pool:
            for job in [pool.submit(f.lower(self.on_device, *args).compile) for f, *args in calls]:
                job.result()

    @np.errstate(all="ignore")  # NaN becomes an infinite loss
    def at(self, values: Vector, weights: Weights) -> Evaluated:
        """The misfit at these values."""
        if compiled := self.compiled:
            signals, range_error = _on_host(quick_jit(Objective.signals)(self.on_device, values))
        else:
            signals, range_error = self.objective.signals(values)
            self._patience.spend(1)
        parts = self.objective.linear(self.objective.setups(values), signals)
        trial, projections = self.objective.trial(values, parts, weights)
        return Evaluated(trial, float(range_error), signals, parts, projections, compiled)

    def jacobian(
        self, values: Vector, steps: Vector, here: Evaluated, weights: Weights
    ) -> tuple[Float[np.ndarray, "row parameter"], Vector]:
        """The Jacobian of the residuals and the priors, by the free and the linear parameters.

        The amplitudes at each wavelength are held, and their directions are then projected out
        (Kaufman, BIT 15, 49, 1975). The loss's gradient by the free parameters comes second.
        """
        objective, trial, count = self.objective, here.trial, len(values)
        setups, residual = (
            objective.setups(values),
            np.concatenate(list(map(rows, trial.residuals))),
        )
        jacobian = np.zeros((len(residual) + count, count + objective.amplitudes), order="F")
        jacobian[len(residual) :, :count] = np.diag(weights.priors)
        gradient = 2 * weights.priors * weights.pulls(values)
        levels = functools.cache(lambda n: self._levels[n].signal(setups[n])[0])
        drifts: dict[int, Any] = {}

        @np.errstate(all="ignore")
        def column(index: int) -> None:
            direction, step = np.eye(count)[index], steps[index]
            moved = objective.setups(values + step * direction)
            signals = _delayed(here.signals, drifts, shifts := self._shifts(setups, moved))
            if signals is None:
                signals = self._moved(here, values, direction, step, setups, moved, levels)
                drifts.update(_drifts(here.signals, signals, shifts))
            maps = objective.maps(
                objective.linear(moved, signals), trial.amplitudes, trial.unknowns
            )
            slopes = [(new - old) / step for new, old in zip(maps, trial.fitted, strict=True)]
            gradient[index] += 2 * residual @ unexplained(slopes, [], weights)
            jacobian[: len(residual), index] = unexplained(slopes, here.projections, weights)

        _each(column, count, 1 if here.compiled else min(os.cpu_count() or 1, _MOST_THREADS))
        self._patience.spend(count)
        if objective.amplitudes:
            jacobian[: len(residual), count:] = linear_columns(
                here.parts, here.projections, weights
            )
        return jacobian, gradient

    def _shifts(self, setups: list[Setup], moved: list[Setup]) -> Shifts:
        """How far each set's time zero has moved, or None if any model has changed too."""
        shifts = {}
        for n, (term, *pair) in enumerate(zip(self.objective.terms, setups, moved, strict=True)):
            if term.engine is None or _same_signal(*pair):
                continue
            if not _same(*map(model_of, pair)):
                return None
            old, new = (time_zero_of(x["instrument"], term.frequencies) for x in pair)
            shifts[n] = np.subtract(new, old)  # type: ignore[arg-type]
        return shifts

    def _moved(
        self,
        here: Evaluated,
        values: Vector,
        direction: Vector,
        step: float,
        setups: list[Setup],
        moved: list[Setup],
        levels: Callable[[int], Any],
    ) -> Signals:
        """The signals after a `step` in this `direction`, from the `setups` to the `moved`.

        `levels` gives the upper levels' part of a set's signal before it.
        """
        signals = here.signals
        if not self._by_differences:
            slopes = _on_host(quick_jit(_tangents)(self.on_device, values, direction))
            return jax.tree.map(lambda signal, slope: signal + step * slope, signals, slopes)
        if here.compiled:
            ahead = values + step * direction
            return _on_host(quick_jit(Objective.signals)(self.on_device, ahead)[0])
        same = [x is None or _same_signal(*y) for x, *y in zip(signals, setups, moved, strict=True)]

        def changed(n: int) -> Any:
            if n in self._levels and _same_signal(
                _without_levels(setups[n]), _without_levels(moved[n])
            ):
                return signals[n] + (self._levels[n].signal(moved[n])[0] - levels(n))
            return self.objective.terms[n].signal(moved[n])[0]

        return tuple(signals[n] if kept else changed(n) for n, kept in enumerate(same))


def _tangents(objective: Objective, values: Vector, direction: Vector) -> Signals:
    return jax.jvp(lambda values: objective.signals(values)[0], (values,), (direction,))[1]


def _delayed(signals: Signals, drifts: dict[int, Any], shifts: Shifts) -> Signals | None:
    """The signals after these `shifts` of time zero, or None if their `drifts` are not known."""
    if shifts is None or shifts.keys() - drifts.keys():
        return None
    return tuple(x + drifts[n] * shifts[n] if n in shifts else x for n, x in enumerate(signals))


def _drifts(old: Signals, new: Any, shifts: Shifts) -> dict[int, Any]:
    """The signals' slopes by time zero, which all its coefficients share, from an even shift."""
    even = {n: x for n, x in (shifts or {}).items() if np.ptp(x) < abs(x).min()}
    return {n: (new[n] - old[n]) / shift for n, shift in even.items()}


def _same_signal(one: Setup, other: Setup) -> bool:
    return _same(
        *(
            (model_of(x), x["instrument"].time_zero, x["instrument"].reference_wavelength)
            for x in (one, other)
        )
    )


def _same(*trees: Any) -> bool:
    pairs = zip(*map(jax.tree.leaves, trees), strict=True)
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


def _without_levels(setup: Setup) -> Setup:
    """The setup without its undisplaced levels. The others cancel in a difference by those."""

    def is_level(node: Any) -> bool:
        return isinstance(node, Level) and node.displacement is None

    return jax.tree.map(lambda x: None if is_level(x) else x, setup, is_leaf=is_level)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, np.promote_types(x.dtype, float)), tree)


def _each(function: Callable[[int], None], count: int, threads: int) -> None:
    if threads == 1:  # JAX's mesh and precision belong to the thread that set them
        for index in range(count):
            function(index)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpoolctl.threadpool_limits(1, "blas"):  # or its threads would fight with these
            list(pool.map(function, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)
