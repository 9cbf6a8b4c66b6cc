"""Draws from the posterior by BlackJAX's NUTS, with priors that are flat between the bounds."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar
from uf2jax._errors import InputError
from uf2jax._fit.problem.bounds import Bounds, Vector
from uf2jax._fit.result import Posterior
from uf2jax._fit.search.search import Search
from uf2jax._fit.uncertainty.estimates import Precision

_CHAINS = 4


def sampler() -> Any:
    """The BlackJAX module. Raises an `InputError` if it is not installed."""
    try:
        import blackjax
    except ImportError:
        raise InputError('draws: need BlackJAX. Install it: pip install ".[nuts]".') from None
    return blackjax


def posterior_of(search: Search, precision: Precision, draws: int) -> tuple[Posterior, list[str]]:
    """Sample the posterior by NUTS, and return the draws and any warnings.

    With the variance s² of a weighted residual, and a temperature T that allows for correlated
    residuals, the density is

        p ∝ prior × exp(-Σ |weighted residual|² / (2 s² T)).

    Each chain takes `draws` draws, after half as many (at least 100) for tuning. Linear amplitudes
    take their best values at each draw.
    """
    blackjax, bounds, best = sampler(), search.bounds, search.point
    temperature = float(precision.inflation.mean())
    # The priors are not tempered.
    weights = search.weights._replace(priors=search.weights.priors * np.sqrt(temperature))
    unit = 2 * precision.variance * temperature
    curvature = search.sensitivity().curvature / unit
    origin = _inside(
        bounds, best.values, 1 / np.sqrt(curvature.diagonal() + (100 / bounds.size) ** 2)
    )
    slope = np.exp(_unbounded_to_values(bounds, jnp.asarray(origin))[1])
    whitening = np.linalg.cholesky(
        np.linalg.inv(slope[:, None] * curvature * slope + np.eye(len(slope)) / 4)
    )

    def placed(z: Array) -> tuple[Array, Array]:
        return _unbounded_to_values(bounds, origin + whitening @ z)

    @jax.jit
    def chain(objective: Any, key: jax.Array) -> tuple[jax.Array, ...]:
        def log_density(z: Array) -> Scalar:
            values, log_slopes = placed(z)
            return log_slopes.sum() - (objective.loss(values, weights) - best.loss) / unit

        def step(state: Any, key: jax.Array) -> Any:
            state, info = kernel.step(key, state)
            return state, (placed(state.position)[0], info.is_divergent)

        first, second, third = jax.random.split(key, 3)
        tuning = blackjax.window_adaptation(blackjax.nuts, log_density, max_num_doublings=7)
        (state, tuned), _ = tuning.run(
            second, jax.random.normal(first, origin.shape), max(draws // 2, 100)
        )
        kernel = blackjax.nuts(log_density, **tuned)
        return jax.lax.scan(step, state, jax.random.split(third, draws))[1]

    chains: list[tuple[np.ndarray, ...]] = []
    for key in jax.random.split(jax.random.key(search.problem.settings.seed), _CHAINS):
        search.report(f"Sampling chain {len(chains) + 1} of {_CHAINS}", np.nan)
        chains.append(jax.device_get(chain(search.evaluator.on_device, key)))
    values, divergent = (np.stack(each) for each in zip(*chains, strict=True))
    paths = [each.path for each in search.problem.parameters.free]
    halves = (values - best.values)[:, : draws // 2 * 2].reshape(2 * _CHAINS, draws // 2, -1)
    r_hat, effective = (
        dict(
            zip(
                paths,
                np.nan_to_num(np.ravel(f(halves)), nan=worst, posinf=worst).tolist(),
                strict=True,
            )
        )
        for f, worst in [
            (blackjax.diagnostics.potential_scale_reduction, 99),
            (blackjax.diagnostics.effective_sample_size, 0),
        ]
    )
    labelled = xr.DataArray(values, {"parameter": paths}, ("chain", "draw", "parameter"))
    posterior = Posterior(labelled, r_hat, effective, int(divergent.sum()), temperature)
    return posterior, _warnings(search, posterior)


def _unbounded_to_values(bounds: Bounds, y: Float[Array, " free"]) -> tuple[Array, Array]:
    """The values x for unbounded y, and log |dx/dy|.

    The search's own change of variables is periodic, which a sampler cannot use.
    """
    edge, side = bounds.edges()
    up, down = jax.nn.log_sigmoid(y), jax.nn.log_sigmoid(-y)
    cases = [bounds.closed, side != 0]
    distance = jnp.select(cases, [2 * jnp.exp(up), -side * down], y)
    return edge + bounds.size * distance, np.log(bounds.size) + jnp.select(
        cases, [np.log(2) + up + down, up], 0
    )


def _inside(bounds: Bounds, values: Vector, margin: Vector) -> Vector:
    """The unbounded y for `values`, after they are moved at least `margin` from the bounds."""
    edge, side = bounds.edges()
    distance = (np.clip(values, bounds.low + margin, bounds.high - margin) - edge) / bounds.size
    with np.errstate(all="ignore"):
        between, beyond = (
            np.log(distance / (2 - distance)),
            abs(distance) + np.log(-np.expm1(-abs(distance))),
        )
    return np.select([bounds.closed, side != 0], [between, beyond], distance)


def _warnings(search: Search, posterior: Posterior) -> list[str]:
    values = posterior.draws.values.reshape(-1, len(posterior.r_hat))
    extremes = values[np.unique([values.argmin(axis=0), values.argmax(axis=0)])]
    range_error = max(search.problem.range_error_at(each, search.plans) for each in extremes)
    faults = {
        f"{posterior.divergences} draws diverged": posterior.divergences > 0,
        "the chains disagree (R̂ above 1.05)": max(posterior.r_hat.values()) > 1.05,
        "there are under 100 effective draws": min(posterior.effective_draws.values()) < 100,
        "some draws lie outside the plan's range": range_error > search.problem.largest_range_error,
    }
    found = ", ".join(fault for fault, holds in faults.items() if holds)
    remedy = "Take more draws, or narrow the bounds or the priors."
    return [f"the posterior is not reliable: {found}. {remedy}"] if found else []
