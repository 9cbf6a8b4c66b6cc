"""The weighted misfit between a model and its data sets, with its gradient and its Jacobian."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, Scalar, full_precision, vmap
from uf2jax._fit.bounds import Vector
from uf2jax._fit.compiling import quick_jit
from uf2jax._fit.instrument import time_zero_of
from uf2jax._fit.parameters import BASELINE, SCALE, Setup, model_of
from uf2jax._fit.sharing import Share
from uf2jax._fit.weights import Weights
from uf2jax._signals.engine import Engine, worst

Map = Inexact[Array, "*point"]

ARTEFACT_SHAPES = 3


class Trial(NamedTuple):
    """The outcome at one set of values."""

    loss: Scalar
    """About 1 - R²."""
    residuals: tuple[Map, ...]
    """Model minus data, weighted."""
    fitted: tuple[Map, ...]
    amplitudes: Float[Array, " linear"]
    strain: Scalar
    """Roughly the error from having left the plans' range."""


class _Linear(NamedTuple):
    """A set's model, as `fixed` + `columns` @ amplitudes."""

    fixed: Map
    columns: Inexact[Array, "*point linear"]
    artefact: Callable[[Map], Any]
    """The part of a difference between data and model that the artefact can explain."""
    strain: Scalar


class Term(eqx.Module):
    """One data set."""

    setup: Setup
    engine: Engine
    data: Map
    """Zero where it is not known."""
    delays: Float[Array, " delay"] | None

    def linear(self, share: Share, values: Array, weights: Array, count: int) -> _Linear:
        setup = share.applied(self.setup, values)
        instrument = setup["instrument"]
        time_zero = time_zero_of(instrument, self.engine.layout.detector.frequencies)
        (signal,), strains = self.engine(model_of(setup), time_zero)
        shapes = {SCALE: signal, BASELINE: jnp.ones_like(signal)}
        columns = jnp.zeros((*signal.shape, count), signal.dtype)
        for path, source, factor, _ in share.linear:
            columns += shapes.pop(path)[..., None] * factor * np.eye(count)[source]
        given = {SCALE: instrument.scale, BASELINE: instrument.baseline}
        fixed = sum((given[path] * shape for path, shape in shapes.items()), jnp.zeros_like(signal))
        if instrument.artefact_fwhm is None:
            return _Linear(fixed, columns, lambda _: 0, worst(strains))
        assert self.delays is not None
        late = self.delays[:, None] - (0 if time_zero is None else time_zero)
        return _Linear(
            fixed, columns, _artefact(late / instrument.artefact_fwhm, weights), worst(strains)
        )


class Objective(eqx.Module):
    """The loss on one plan for each set. Other data, bounds or starts do not recompile it."""

    shares: tuple[Share, ...] = eqx.field(static=True)
    amplitudes: int = eqx.field(static=True)
    terms: tuple[Term, ...]

    @full_precision()
    def trial(self, values: Float[Array, " free"], weights: Weights) -> Trial:
        parts = self._linear(values, weights)
        matrix, target = self._system(parts, weights)
        # At their optimum the loss does not change with them, so they need no derivative.
        amplitudes = _solved(*jax.lax.stop_gradient((matrix, target)))
        fitted, residuals = [], []
        for term, part, weight in zip(self.terms, parts, weights.points, strict=True):
            model = part.fixed + (part.columns * amplitudes).sum(axis=-1)
            fitted.append(model + part.artefact(term.data - model))
            residuals.append(jnp.where(weight > 0, weight * (fitted[-1] - term.data), 0))
        loss = sum(jnp.sum(x * x.conj()).real for x in (*residuals, weights.pulls(values)))
        strain = jnp.stack([part.strain for part in parts]).max()
        return Trial(jnp.asarray(loss), tuple(residuals), tuple(fitted), amplitudes, strain)

    def trial_and_gradient(self, values: Vector, weights: Weights) -> tuple[Trial, jax.Array]:
        return quick_jit(Objective._gradient)(self, values, weights)

    def _gradient(self, values: Vector, weights: Weights) -> tuple[Trial, jax.Array]:
        def loss(values: jax.Array) -> tuple[Scalar, Trial]:
            trial = self.trial(values, weights)
            return trial.loss, trial

        gradient, trial = jax.grad(loss, has_aux=True)(values)
        return trial, gradient

    @jax.jit
    def losses_and_gradients(
        self, starts: Float[np.ndarray, "start free"], weights: Weights
    ) -> tuple[Float[Array, " start"], Float[Array, "start free"]]:
        loss = jax.value_and_grad(lambda values: self.trial(values, weights).loss)
        return vmap(loss, starts, len(starts), "starts")

    def compile(self, values: Vector, weights: Weights, batch: int) -> None:
        """Compile side by side, since that is most of a short fit."""
        amplitudes = np.zeros(self.amplitudes)
        calls: list[Any] = [
            (quick_jit(Objective._gradient), values, weights),
            (quick_jit(Objective._derivative), values, amplitudes, weights, values),
        ]
        if batch > 1:
            calls.insert(0, (Objective.losses_and_gradients, np.tile(values, (batch, 1)), weights))
        with ThreadPoolExecutor() as pool:
            for job in [pool.submit(f.lower(self, *args).compile) for f, *args in calls]:
                job.result()

    def jacobian(
        self, values: Vector, amplitudes: Vector, weights: Weights
    ) -> Float[np.ndarray, "row parameter"]:
        """Of the residuals as `rows` and then the priors, by the free and the linear parameters."""
        directions = np.eye(len(values)) if len(values) else np.zeros((1, 0))
        amplitudes = np.asarray(amplitudes, float)
        derivative = quick_jit(Objective._derivative)
        results = [derivative(self, values, amplitudes, weights, each) for each in directions]
        columns = [np.asarray(result[1])[:, None] for result in results[: len(values)]]
        priors = weights.priors[:, None] * np.eye(len(values), len(values) + len(amplitudes))
        return np.vstack([np.hstack([*columns, results[0][2]]), priors]).astype(float)

    @full_precision()
    def _derivative(
        self, values: Vector, amplitudes: Vector, weights: Weights, direction: Vector
    ) -> Any:
        def residual(values: jax.Array) -> tuple[Array, Array]:
            matrix, target = self._system(self._linear(values, weights), weights)
            return (matrix * amplitudes).sum(axis=1) - target, matrix

        return jax.jvp(residual, (values,), (direction,), has_aux=True)

    def _linear(self, values: Array, weights: Weights) -> list[_Linear]:
        each = zip(self.terms, self.shares, weights.points, strict=True)
        return [term.linear(share, values, weight, self.amplitudes) for term, share, weight in each]

    def _system(
        self, parts: list[_Linear], weights: Weights
    ) -> tuple[Float[Array, "row linear"], Float[Array, " row"]]:
        """The linear problem for the amplitudes, less what artefacts can explain."""
        blocks = []
        for term, part, weight in zip(self.terms, parts, weights.points, strict=True):
            maps = [*jnp.unstack(part.columns, axis=-1), term.data - part.fixed]
            weighted = (jnp.where(weight > 0, weight * (x - part.artefact(x)), 0) for x in maps)
            blocks.append(jnp.stack([rows(each) for each in weighted], axis=1))
        system = jnp.concatenate(blocks)
        return system[:, :-1], system[:, -1]


def rows(values: Map) -> Float[Array, " row"]:
    """Its real parts, and then its imaginary parts if it has any."""
    xp = jnp if isinstance(values, jax.Array) else np
    return (
        xp.stack([values.real, values.imag]).ravel() if xp.iscomplexobj(values) else values.ravel()
    )


def _solved(
    matrix: Float[Array, "row linear"], target: Float[Array, " row"]
) -> Float[Array, " linear"]:
    sizes = jnp.abs(matrix).max(axis=0)
    return (
        jnp.linalg.solve((matrix / sizes).T @ (matrix / sizes), target @ (matrix / sizes)) / sizes
    )


def _artefact(late: Float[Array, " delay #column"], weights: Map) -> Callable[[Map], Map]:
    """Least squares in each column, for a Gaussian in `late` of FWHM 1 and two derivatives."""
    x = late * math.sqrt(8 * math.log(2))
    shapes = jnp.exp(-(x**2) / 2)[..., None] * jnp.stack([x**0, x, x**2 - 1], axis=-1)
    squares = (weights / weights.max()).reshape(len(x), -1, 1) ** 2
    weighted = squares * shapes
    # The ridge lets the artefact fade where no delay falls within it.
    gram = (weighted[..., None] * shapes[..., None, :]).sum(axis=0)
    inverse = jnp.linalg.inv(
        gram + 1e-5 * (squares.max(axis=0)[..., None] + 1e-9) * np.eye(ARTEFACT_SHAPES)
    )

    def explained(difference: Map) -> Map:
        known = jnp.where(weights > 0, difference, 0).reshape(len(x), -1, 1)
        amplitudes = (inverse * (weighted * known).sum(axis=0)[:, None]).sum(axis=-1)
        return (shapes * amplitudes).sum(axis=-1).reshape(difference.shape)

    return explained
