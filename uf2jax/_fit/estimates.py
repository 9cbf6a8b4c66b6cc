"""From the end of a descent to parameters with errors, flags and warnings."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from uf2jax._fit.bounds import Vector
from uf2jax._fit.covariance import Covariances, covariances_of
from uf2jax._fit.curvature import Sensitivity
from uf2jax._fit.descent import Outcome
from uf2jax._fit.parameters import SCALE, model_of
from uf2jax._fit.result import Estimate, FitResult, FittedSet, Minimum, covariance_matrix
from uf2jax._fit.search import Search, Stopped
from uf2jax._paths import get, replace


class Precision(NamedTuple):
    """What profiles and sampling need to know of the errors."""

    variance: float
    """By how much the loss rises at one standard error, for independent residuals."""
    inflation: Vector
    """Of each free parameter's variance, from that kind of error to the one that is shown."""
    errors: Vector
    """NaN if flagged."""


def result_of(outcome: Outcome, errors: str) -> tuple[FitResult, Precision]:
    search, problem = outcome.search, outcome.search.problem
    parameters, point, bounds = problem.parameters, search.point, problem.bounds
    tied = [problem.parts[index].prefix + path for index, path in parameters.tied]
    paths, count = [*(x.path for x in parameters.free), *parameters.linear, *tied], len(point.u)
    values = [*point.values, *point.trial.amplitudes, *_tied(search, point.values)]
    balance = problem.scales.balanced(jax.device_get(point.trial.fitted))
    sensitivity = None
    with contextlib.suppress(Stopped):
        sensitivity = search.sensitivity()
    if sensitivity is None:
        held, blank = np.zeros(count, bool), np.full((len(paths),) * 2, np.nan)
        found = Covariances(blank, blank, np.ones(len(paths), bool), [])
    else:
        held = _at_bounds(search, sensitivity)
        gradients = np.eye(len(paths), len(paths) - len(tied))
        if tied and count:
            gradients[-len(tied) :, :count] = jax.jit(jax.jacfwd(lambda x: _tied(search, x)))(
                point.values
            )
        # A descent that was cut short has not yet taken on the weights that its residuals give.
        balance = balance._replace(
            variance=balance.variance * _ratio(search, balance.weights.points)
        )
        all_held = np.pad(held, (0, len(parameters.linear)))
        residuals = jax.device_get(point.trial.residuals)
        found = covariances_of(
            gradients, sensitivity, residuals, balance, all_held, problem.tolerance
        )

    covariance = getattr(found, errors)
    stderr = np.sqrt(covariance.diagonal())
    flagged = found.lost | (
        stderr > np.pad(bounds.high - bounds.low, (0, len(paths) - count), constant_values=np.inf)
    )
    flags = {
        path: "at_bound" if index < count and held[index] else "undetermined"
        for index, path in enumerate(paths)
        if flagged[index]
    }
    estimates = {
        path: Estimate(float(value), None if path in flags else float(error))
        for path, value, error in zip(paths, values, stderr, strict=True)
    }
    plain = found.independent.diagonal()[:count]
    inflation = np.where(
        flagged[:count], np.nan, stderr[:count] ** 2 / np.where(plain > 0, plain, np.inf)
    )
    usual = np.median(inflation[np.isfinite(inflation)]) if np.isfinite(inflation).any() else 1
    inflation = np.maximum(np.nan_to_num(inflation, nan=usual), 1)
    minima = () if sensitivity is None else _minima(outcome, sensitivity, balance.variance)
    sets = _sets(search)
    warnings = _warnings(search, sets, flags, minima, 9 * usual * balance.variance)
    result = FitResult(
        estimates,
        flags,
        errors,
        covariance_matrix(np.where(flagged | flagged[:, None], np.nan, covariance), paths),
        sets,
        outcome.converged,
        outcome.message,
        search.steps,
        tuple(warnings),
        minima,
        record={"blocks": dict(zip(sets, map(list, found.blocks), strict=False))},
    )
    return result, Precision(balance.variance, inflation, np.where(flagged, np.nan, stderr)[:count])


def _ratio(search: Search, weights: tuple[np.ndarray, ...]) -> float:
    """Of the squared residuals with the search's weights to those with these."""
    trial, parts = search.point.trial, search.problem.parts
    maps = zip(weights, trial.fitted, parts, strict=True)
    other = sum(np.nansum(abs(w * (fitted - part.data.values)) ** 2) for w, fitted, part in maps)
    return (
        float(sum(np.linalg.norm(each) ** 2 for each in trial.residuals) / other) if other else 1.0
    )


def _tied(search: Search, values: Vector) -> Float[np.ndarray, " tied"]:
    setups, xp = search.problem.setups(values), jnp if isinstance(values, jax.Array) else np
    return xp.array([get(setups[index], path) for index, path in search.problem.parameters.tied])


def _sets(search: Search) -> dict[str, FittedSet]:
    problem, trial, sets = search.problem, search.point.trial, {}
    setups = problem.setups(search.point.values)
    for part, share, setup, values in zip(
        problem.parts, problem.parameters.shares, setups, trial.fitted, strict=True
    ):
        setup = replace(setup, {x.path: x.scale * trial.amplitudes[x.source] for x in share.linear})
        fitted = part.data.reset_coords(drop=True).copy(data=np.asarray(values, part.data.dtype))
        fitted = fitted.assign_attrs(quantity=part.recipe.label)
        sets[part.name or "data"] = FittedSet(
            model_of(setup), setup["instrument"], part.data, fitted
        )
    return sets


def _at_bounds(search: Search, sensitivity: Sensitivity) -> Bool[np.ndarray, " free"]:
    """Those that the gradient presses onto a bound, which they are all but touching."""
    point, bounds = search.point, search.bounds
    gap = np.where(point.gradient > 0, point.values - bounds.low, bounds.high - point.values)
    curvature = 2 * sensitivity.norms[: len(gap)] ** 2
    newton_step = np.abs(point.gradient) / np.where(curvature > 0, curvature, np.inf)
    return (gap < newton_step) & (gap < 1e-3 * bounds.size)


def _minima(outcome: Outcome, sensitivity: Sensitivity, variance: float) -> tuple[Minimum, ...]:
    """Two are one if the way between them would hardly change the maps."""
    search, (points, losses, converged) = outcome.search, outcome.rivals
    paths, projected = [each.path for each in search.problem.parameters.free], sensitivity.projected
    groups: list[tuple[Vector, list[int]]] = []
    for index in np.argsort(losses)[: np.isfinite(losses).sum()]:
        values = search.bounds.values(points[index])[0]
        near = max(25 * variance, 1e-2 * losses[index], 1e-6)
        if same := [x for x in groups if np.sum((projected @ (values - x[0])) ** 2) < near]:
            same[0][1].append(index)
        else:
            groups.append((values, [index]))
    return tuple(
        Minimum(
            dict(zip(paths, values.tolist(), strict=True)),
            float(losses[members[0]]),
            len(members),
            bool(converged[members].any()),
        )
        for values, members in groups
    )


def _warnings(
    search: Search,
    sets: dict[str, FittedSet],
    flags: dict[str, str],
    minima: tuple[Minimum, ...],
    close: float,
) -> Iterator[str]:
    for free in search.problem.parameters.free:
        if flags.get(free.path) == "at_bound":
            yield f"{free.path} is at a bound, so it has no standard error."
        elif free.path in flags:
            yield f"{free.path} is not determined by the data. Fix it, tie it or give it a prior."
    for part, fitted in zip(search.problem.parts, sets.values(), strict=True):
        where, label = f"in {part.prefix[:-1]}, " if part.name else "", part.recipe.label
        if (stated := part.data.attrs.get("quantity", label)) != label:
            yield (
                f"{where}the data are the {stated} signal, but {label} was fitted. "
                f'Set the signal\'s quantity to "{stated}".'
            )
        if fitted.r_squared < 0.5:
            yield (
                f"{where}the model explains less than half of the data's variance. Unless they are "
                "mostly noise or outliers, check the starting values and free instrument.time_zero."
            )
        if fitted.instrument.scale is not None and fitted.instrument.scale < 0:
            yield (
                f"{part.prefix}{SCALE} is negative: either bleach is positive in the data, as in "
                "ΔT/T, or this is a false minimum."
            )
        if (fitted.chi_squared or 0) > 2:
            yield (
                f"{where}the residual is {np.sqrt(fitted.chi_squared or 0):.2g} times the noise, "
                "so the model is incomplete. The errors follow the residual."
            )
    if len(minima) > 1 and minima[1].misfit - minima[0].misfit < close:
        yield "another minimum fits as well, and the errors do not cover it. See the minima."
    if minima and minima[0].starts == 1:
        yield "only one start reached the best minimum, so a better may exist. Use more starts."
