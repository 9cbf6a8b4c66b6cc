"""Where a fit starts from, and the Optax stage that takes all its starts downhill at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.special
from jaxtyping import Float

from uf2jax._errors import InputError, located
from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.problem.objective import Objective
from uf2jax._fit.problem.problem import Points, Problem
from uf2jax._fit.problem.weights import Weights
from uf2jax._fit.search.search import Search
from uf2jax._planning.ensemble import halton

_BATCH = 4
"""The number of starts that one device evaluates at once."""
_ANCHORS = 5


class StartBatch(NamedTuple):
    """The state of all starts during the Optax stage.

    Each start is at u = origin + scale × z. A unit step in z changes the maps by about their size.
    """

    scale: Vector
    z: Points
    optimizer: Any
    best: Points
    """The best point of each start so far, in the unbounded coordinates u."""
    losses: Float[np.ndarray, " start"]
    """The loss at the best point of each start."""


def starts_of(problem: Problem, start: Vector, count: int) -> Points:
    """The starting points: the user's, then a Halton sequence within the bounds or priors."""
    if count == 1:
        return start[None]
    bounds, free = problem.bounds, problem.parameters.free
    means, sigmas = np.array([[x.prior_mean, x.prior_sigma] for x in free]).reshape(-1, 2).T
    if not (bounds.closed | np.isfinite(sigmas)).any():
        raise InputError("starts: are spread between bounds. Give some parameters a min and a max.")
    shares = halton(len(start), count - 1, problem.settings.seed)
    even = np.where(bounds.closed, bounds.low + 2 * shares * bounds.size, start)
    likely = np.clip(means + sigmas * scipy.special.ndtri(shares), bounds.low, bounds.high)
    return np.vstack([start, np.where(np.isfinite(sigmas), likely, even)])


def batch_for(count: int) -> int:
    """The number of starts to evaluate at once on all devices, out of `count`."""
    devices = jax.sharding.get_abstract_mesh().shape.get("starts", 1)
    return 1 if count == 1 else devices * min(_BATCH, -(-count // devices))


def anchors_for(problem: Problem, starts: Points) -> Points:
    """A few of the starts, chosen so that plans made for them also hold for the others."""
    anchors = starts[:1]
    while len(anchors) < min(_ANCHORS, len(starts)):
        with located("starts: between these bounds, " if len(anchors) > 1 else ""):
            plans = problem.plans_for(anchors)
        range_errors = [problem.range_error_at(each, plans) for each in starts]
        if max(range_errors) <= problem.largest_range_error:
            break
        anchors = np.vstack([anchors, starts[np.argmax(range_errors)]])
    return anchors


def batch_at(
    search: Search, origins: Points, optimizer: optax.GradientTransformation
) -> StartBatch:
    """The first state of the Optax stage, for starts at the coordinates `origins`."""
    point, sensitivity = search.point, search.sensitivity()
    norms = sensitivity.norms[: len(point.u)]
    slope = np.abs(search.bounds.values(point.u)[1]) if len(origins) == 1 else search.bounds.size
    scale = (norms > 0) / np.maximum(norms * slope / sensitivity.norm, 1)
    z = np.zeros_like(origins)
    return StartBatch(
        scale, z, jax.vmap(optimizer.init)(jnp.asarray(z)), origins, np.full(len(z), np.inf)
    )


def approach(
    search: Search,
    origins: Points,
    batch: StartBatch,
    optimizer: optax.GradientTransformation,
    steps: int,
) -> Iterator[StartBatch]:
    """Take Optax steps from all starts at once, and yield their state after each step.

    With a single start `search.point` follows it, which may lead to new plans.
    """
    optimizer, scale, bounds = optax.with_extra_args_support(optimizer), batch.scale, search.bounds

    @jax.jit
    def update(objective: Objective, weights: Weights, *starts: Any) -> Any:
        def one(origin: Any, z: Any, state: Any, value: Any, grad: Any) -> Any:
            def value_fn(z: jax.Array) -> Any:
                return objective.loss(bounds.values(origin + scale * z)[0], weights)

            step, state = optimizer.update(
                grad, state, z, value=value, grad=grad, value_fn=value_fn
            )
            return optax.apply_updates(z, step), state

        return jax.vmap(one)(*starts)

    while True:
        u = origins + scale * batch.z
        losses, gradients = _evaluated(search, u)
        better = losses < batch.losses
        batch = batch._replace(
            best=np.where(better[:, None], u, batch.best), losses=np.minimum(losses, batch.losses)
        )
        if search.steps >= steps or np.isinf(losses).all():
            yield batch
            return
        z, state = update(
            search.evaluator.on_device,
            search.weights,
            origins,
            batch.z,
            batch.optimizer,
            losses,
            scale * gradients,
        )
        batch = batch._replace(z=np.asarray(z, float), optimizer=state)
        search.steps += 1
        search.report("Approaching", np.nan)
        yield batch


def _evaluated(search: Search, u: Points) -> tuple[Float[np.ndarray, " start"], Points]:
    """The losses at the points `u`, with infinity in place of NaN, and their gradients by u."""
    if len(u) == 1 and np.isfinite(u).all() and (point := search.at(u[0])).loss < search.point.loss:
        search.accept(point)
    values, slopes, _ = np.stack([search.bounds.values(each) for each in u], axis=1)
    batches = np.resize(values, (-(-len(u) // search.batch), search.batch, u.shape[1]))
    objective = search.evaluator.on_device
    results = [objective.losses_and_gradients(each, search.weights) for each in batches]
    losses, gradients = (
        np.concatenate(x)[: len(u)].astype(float) for x in zip(*results, strict=True)
    )
    return np.where(np.isfinite(losses + gradients.sum(axis=1)), losses, np.inf), slopes * gradients
