"""The misfit between a model and a map, with its gradient and its Jacobian."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from uf2jax._arrays import Array, Scalar
from uf2jax._fit.bounds import Vector
from uf2jax._fit.instrument import time_zero_of
from uf2jax._fit.parameters import BASELINE, SCALE, Parameters, Setup, model_of
from uf2jax._kinds.recipe import Recipe
from uf2jax._signals import admission, convergence
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.engine import Engine, engine_of, worst
from uf2jax._signals.model import Model
from uf2jax._signals.settings import Settings


class Problem(NamedTuple):
    """What stays the same through a fit."""

    setup: Setup
    parameters: Parameters
    recipe: Recipe
    """With the data's axes."""
    data: Inexact[np.ndarray, "*point"]
    """NaN where masked."""
    tolerance: float
    settings: Settings

    def planned_at(self, values: Vector) -> tuple[Coverage, "Objective"]:
        model, recipe = self._physics(values)
        # Planning for half the tolerance saves most fits from planning again at their end.
        coverage = convergence.converged([model], recipe, self.tolerance / 2, self.settings)
        admission.check_resonance(recipe, coverage)
        admission.warn_of_rounding(recipe, coverage, self.tolerance)
        movable = self.setup["instrument"].time_zero is not None
        engine = engine_of([model], self.recipe, coverage, movable_zero=movable)
        admission.check_pathways(model, recipe, engine.layout)
        known = np.isfinite(self.data)
        unit = self.data[known].std() * np.sqrt(known.sum())
        data = np.where(known, self.data / unit, 0)
        objective = Objective(self.parameters, self.setup, engine, data, known, unit)
        objective = jax.device_put(objective)
        objective.compile(values)
        return coverage, objective

    def holds_at(self, values: Vector, coverage: Coverage) -> bool:
        model, recipe = self._physics(values)
        error = convergence.error_of(coverage, model, recipe, self.tolerance, self.settings)
        return error <= self.tolerance

    def _physics(self, values: Vector) -> tuple[Model, Recipe]:
        """The model, and the recipe with its delays counted from the mean time zero."""
        setup, recipe = self.parameters.applied(self.setup, values), self.recipe
        frequencies = None if recipe.columns is None else recipe.columns.points
        if (time_zero := time_zero_of(setup["instrument"], frequencies)) is not None:
            (delays,) = recipe.gaps
            recipe = recipe._replace(
                gaps=(delays._replace(points=delays.points - time_zero.mean()),)
            )
        return admission.admitted(model_of(setup), recipe, self.settings), recipe


class Trial(NamedTuple):
    """The outcome at one set of values."""

    loss: Scalar
    """1 - R²."""
    fitted: Inexact[Array, "*point"]
    scale: Scalar
    baseline: Scalar
    strain: Scalar
    """Roughly the error from having left the plan's range."""


class Objective(eqx.Module):
    """The loss on one plan. The data are in a `unit` that makes their total variance 1."""

    parameters: Parameters = eqx.field(static=True)
    setup: Setup
    engine: Engine
    data: Inexact[Array, "*point"]
    known: Bool[Array, "*point"]
    unit: Scalar

    def trial(self, values: Float[Array, " free"]) -> Trial:
        setup = self.parameters.applied(self.setup, values)
        signal, strains = self._signal(setup)
        scale, baseline = self._amplitudes(signal, setup)
        fitted = scale * signal + baseline
        misfit = jnp.where(self.known, fitted - self.data, 0)
        loss = jnp.sum(misfit * misfit.conj()).real
        unit = self.unit
        return Trial(loss, unit * fitted, unit * scale, unit * baseline, worst(strains))

    @jax.jit
    def trial_and_gradient(self, values: Float[Array, " free"]) -> tuple[Trial, jax.Array]:
        def loss(values: jax.Array) -> tuple[Scalar, Trial]:
            trial = self.trial(values)
            return trial.loss, trial

        gradient, trial = jax.grad(loss, has_aux=True)(values)
        return trial, gradient

    def compile(self, values: Vector) -> None:
        """Compile the gradient and the Jacobian side by side, which is most of a short fit."""
        with ThreadPoolExecutor() as pool:
            gradient = pool.submit(Objective.trial_and_gradient.lower(self, values).compile)
            Objective._derivative.lower(self, values, values).compile()
            gradient.result()

    def jacobian(self, values: Vector, scale: float) -> Float[np.ndarray, "point parameter"]:
        """Of the fitted points in `unit`, by the free parameters and then the linear ones."""
        directions = np.eye(len(values)) if len(values) else np.zeros((1, 0))
        results = [self._derivative(values, direction) for direction in directions]
        signal = np.asarray(results[0][0])
        linear = {SCALE: signal, BASELINE: np.ones_like(signal)}
        columns = [scale * np.asarray(result[1]) for result in results[: len(values)]]
        columns += [linear[path] for path in self.parameters.linear]
        rows = np.stack(columns, axis=-1)[np.asarray(self.known)]
        parts = [rows.real, rows.imag] if np.iscomplexobj(rows) else [rows]
        return np.concatenate(parts).astype(float) / float(self.unit)

    @jax.jit
    def _derivative(self, values: Vector, direction: Vector) -> tuple[jax.Array, jax.Array]:
        def signal(values: jax.Array) -> Array:
            return self._signal(self.parameters.applied(self.setup, values))[0]

        return jax.jvp(signal, (values,), (direction,))

    def _signal(self, setup: Setup) -> tuple[Inexact[Array, "*point"], dict[str, Scalar]]:
        time_zero = time_zero_of(setup["instrument"], self.engine.layout.detector.frequencies)
        signals, strains = self.engine(model_of(setup), time_zero)
        return signals[0], strains

    def _amplitudes(self, signal: Inexact[Array, "*point"], setup: Setup) -> tuple[Scalar, Scalar]:
        """The scale and the baseline by linear least squares, or as the instrument fixes them."""
        instrument, linear = setup["instrument"], self.parameters.linear

        def mean(values: Array) -> Scalar:
            return jnp.mean(values.real, where=self.known)

        # The best line passes through this point.
        x, y = (
            (mean(signal), mean(self.data))
            if BASELINE in linear
            else (0, instrument.baseline / self.unit)
        )
        if SCALE in linear:
            size = jax.lax.stop_gradient(jnp.nanmax(jnp.abs(signal)))
            shape = (signal - x) / size
            scale = mean(shape.conj() * (self.data - y)) / mean(shape.conj() * shape) / size
        else:
            scale = instrument.scale / self.unit
        # At the optimum the loss does not change with them, so they need no derivative.
        return jax.lax.stop_gradient((scale, y - scale * x))
