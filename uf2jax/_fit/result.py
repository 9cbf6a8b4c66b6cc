"""What a fit found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from uf2jax._fit.bounds import Bounds
from uf2jax._fit.instrument import Instrument
from uf2jax._fit.objective import Problem
from uf2jax._fit.parameters import BASELINE, SCALE, model_of
from uf2jax._fit.search import Outcome
from uf2jax._paths import get, replace
from uf2jax._signals.model import Model


class Estimate(NamedTuple):
    value: float
    stderr: float | None
    """None if the parameter is at a bound, or if the data do not determine it."""


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The outcome of `fit`. Its `str` is a table of the parameters.

    Attributes:
        parameters: The `value` and `stderr` of each free, tied and linear parameter, by path.
            The errors take the residuals for independent and equally noisy.
        model: With the fitted values.
        instrument: Likewise.
        data: The points that were fitted.
        fitted: The model on the same axes, as the instrument sees it.
        converged: Whether a minimum was reached. If not, `message` says why.
        message: How the fit ended.
        steps: How many the optimizers took.
        warnings: What to know before trusting the numbers.
    """

    parameters: Mapping[str, Estimate]
    model: Model
    instrument: Instrument
    data: xr.DataArray
    fitted: xr.DataArray
    converged: bool
    message: str
    steps: int
    warnings: tuple[str, ...]

    @property
    def residual(self) -> xr.DataArray:
        """Data minus model."""
        return self.data.copy(data=self.data.values - self.fitted.values)

    @property
    def rms(self) -> float:
        """Of the residual, in the data's unit."""
        return float(np.sqrt(np.nanmean(np.abs(self.residual.values) ** 2)))

    @property
    def r_squared(self) -> float:
        return 1 - self.rms**2 / float(np.nanvar(self.data.values))

    def __repr__(self) -> str:
        rms = f"{self.rms:.4g} {self.data.attrs.get('units', '')}".strip()
        lines = [f"Fit {self.message}: R² = {self.r_squared:.4f}, residual rms = {rms}"]
        width = max(map(len, self.parameters), default=0)
        for path, (value, stderr) in self.parameters.items():
            error = "" if stderr is None else f" ± {stderr:.2g}"
            lines.append(f"  {path:{width}}  {value:12.6g}{error}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def result_of(
    problem: Problem, bounds: Bounds, outcome: Outcome, data: xr.DataArray, notes: list[str]
) -> FitResult:
    parameters, point = problem.parameters, outcome.point
    free, tied = ([each.path for each in kind] for kind in (parameters.free, parameters.ties))
    setup = parameters.applied(problem.setup, point.values)
    setup = replace(setup, {SCALE: point.trial.scale, BASELINE: point.trial.baseline})

    def tied_values(values: jax.Array) -> jax.Array:
        setup = parameters.applied(problem.setup, values)
        return jnp.array([get(setup, path) for path in tied])

    paths = [*free, *parameters.linear, *tied]
    gradients = np.eye(len(paths), len(paths) - len(tied))
    if tied and free:
        gradients[-len(tied) :, : len(free)] = jax.jit(jax.jacfwd(tied_values))(point.values)
    held = np.pad(_at_bounds(bounds, outcome), (0, len(parameters.linear)))
    errors = outcome.sensitivity.standard_errors(point.loss, held, gradients)

    warnings = list(notes)
    for index, path in enumerate(free):
        if held[index]:
            warnings.append(f"{path} is at a bound, so it has no standard error.")
        elif not errors[index] <= bounds.high[index] - bounds.low[index]:
            warnings.append(f"{path} is not determined by the data. Fix it, or tie it.")
    if point.loss > 0.5:
        warnings.append(
            "the model explains less than half of the data's variance. Unless they are mostly "
            "noise, check the starting values and free instrument.time_zero."
        )
    if point.trial.scale < 0:
        warnings.append(
            f"{SCALE} is negative: either bleach is positive in the data, as in ΔT/T, or this "
            "is a false minimum."
        )
    estimates = {
        path: Estimate(float(get(setup, path)), None if np.isnan(error) else float(error))
        for path, error in zip(paths, errors, strict=True)
    }
    fitted = data.copy(data=np.asarray(point.trial.fitted, data.dtype))
    fitted.attrs["quantity"] = problem.recipe.label
    return FitResult(
        estimates,
        model_of(setup),
        setup["instrument"],
        data,
        fitted,
        outcome.converged,
        outcome.message,
        outcome.steps,
        tuple(warnings),
    )


def _at_bounds(bounds: Bounds, outcome: Outcome) -> np.ndarray:
    """Those that the gradient presses onto a bound, which they are all but touching."""
    point, sensitivity = outcome.point, outcome.sensitivity
    gap = np.where(point.gradient > 0, point.values - bounds.low, bounds.high - point.values)
    curvature = 2 * sensitivity.norms[: len(gap)] ** 2
    newton_step = np.abs(point.gradient) / np.where(curvature > 0, curvature, np.inf)
    return (gap < newton_step) & (gap < 1e-3 * bounds.size)
