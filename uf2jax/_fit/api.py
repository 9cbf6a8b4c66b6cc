"""Fitting a model to a measured spectrum."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import optax
import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from uf2jax import _checks as check
from uf2jax._errors import InputError, located
from uf2jax._fit.bounds import Bounds
from uf2jax._fit.instrument import Instrument, estimated_time_zero
from uf2jax._fit.objective import Problem
from uf2jax._fit.parameters import TIME_ZERO, Parameters, Setup, parameters_of, setup_of, start_of
from uf2jax._fit.result import FitResult, result_of
from uf2jax._fit.search import Search
from uf2jax._kinds.absorption import (
    IntegratedTransientAbsorption,
    LinearAbsorption,
    TransientAbsorption,
)
from uf2jax._kinds.recipe import Recipe
from uf2jax._kinds.signal import Signal, axes_of
from uf2jax._labels import in_order, is_axis, labelled
from uf2jax._paths import parse, rebuilt, replace
from uf2jax._signals import admission
from uf2jax._signals.model import Model
from uf2jax._signals.settings import settings_of, tolerance_of
from uf2jax._units import NM_TIMES_WAVENUMBER

_TIME_ZERO = re.compile(rf"{re.escape(TIME_ZERO)}(?:\[(\d)\])?")
_USUAL: dict[tuple, Callable[[], Signal]] = {
    ("frequencies",): LinearAbsorption,
    ("delays", "frequencies"): TransientAbsorption,
    ("delays",): IntegratedTransientAbsorption,
}


def fit(
    model: Model,
    data: xr.DataArray,
    parameters: Mapping[str, Any],
    *,
    signal: Signal | None = None,
    instrument: Instrument | None = None,
    optimizer: optax.GradientTransformation | None = None,
    approach_steps: int = 40,
    max_steps: int = 500,
    progress: bool = True,
    tolerance: float = 1e-3,
    **options: Any,
) -> FitResult:
    """Minimize Σ |scale × signal + baseline - data|² over the named parameters.

    Args:
        model: Holds the starting values, and those that stay fixed.
        data: With the signal's axes as coordinates, in fs and cm⁻¹, as `load_data` and
            `simulate` give them. NaN marks a point to leave out.
        parameters: By path, either bounds `(min, max)` or `{"min": ..., "max": ...}`, of which
            each may be left out, or `{"tie": path, "scale": 1, "offset": 0}`.
        signal: What the data are. Its axes are replaced by theirs. By default isotropic
            linear, transient or integrated transient absorption, as those axes suggest.
        instrument: The scale, the baseline and the time zero.
        optimizer: Approaches the minimum before L-BFGS finishes. Adam by default. It sees
            the loss 1 - R², in coordinates where a unit changes the map by about itself.
        approach_steps: How many steps it takes.
        max_steps: The most steps of both stages together.
        progress: Show a progress bar.
        tolerance: As in `plan`, whose `samples`, `seed` and overrides are taken as `options`.

    Example:
        >>> result = fit(model, data, {"pulses.pump.fwhm": (30, 250)})
        >>> result.parameters["pulses.pump.fwhm"].stderr
    """
    instrument = Instrument() if instrument is None else instrument
    check.instance("instrument", instrument, Instrument)
    check.instance("parameters", parameters, Mapping)
    approach_steps = check.count("approach_steps", approach_steps)
    max_steps = check.count("max_steps", max_steps)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.06, max(approach_steps, 1), 0.1))
    check.instance("optimizer", optimizer, optax.GradientTransformation)

    data = _usable(data)
    recipe, settings = _recipe_for(signal, data), settings_of(**options)
    data = _like_the_signal(data, recipe)
    if settings.method != "uf2":
        raise InputError(f'method: "{settings.method}" is for comparison. Fit with "uf2".')
    model = admission.admitted(model, recipe, settings)
    setup = setup_of(model, _completed(rebuilt(instrument), parameters, recipe))
    chosen = parameters_of(setup, parameters)
    if instrument.time_zero is None:
        setup = _with_estimated_time_zero(setup, chosen, data)
    start = start_of(setup, chosen)
    _check_enough(data, chosen)

    problem = Problem(setup, chosen, recipe, data.values, tolerance_of(tolerance), settings)
    low, high = np.array([[free.low, free.high] for free in chosen.free]).reshape(-1, 2).T
    bounds = Bounds.around(start, low, high)
    with _progress_bar(progress, approach_steps) as report:
        outcome = Search(problem, bounds, start, report).run(optimizer, approach_steps, max_steps)

    notes = []
    if (stated := data.attrs.get("quantity", recipe.label)) != recipe.label:
        notes.append(
            f"the data are the {stated} signal, but {recipe.label} was fitted. "
            f'Set the signal\'s quantity to "{stated}".'
        )
    return result_of(problem, bounds, outcome, data, notes)


def _usable(data: xr.DataArray) -> xr.DataArray:
    """In our order of axes, with NaN for every bad point and no row or column of them alone."""
    check.instance("data", data, xr.DataArray)
    names = in_order(str(name) for name in data.dims if is_axis(name) and name in data.coords)
    if not 0 < len(names) == data.ndim or data.dtype.kind not in "iufc":
        raise InputError(
            "data: expected numbers with the signal's axes as coordinates, such as delays (fs) "
            f"and frequencies (cm⁻¹), got {data.dtype} on {data.dims}."
        )
    with located("data."):
        axes = {name: np.asarray(check.numbers(name, data[name].values, (None,))) for name in names}
    values = data.transpose(*names).values.astype(np.promote_types(data.dtype, float))
    if not np.isfinite(values).any():
        raise InputError("data: every point is NaN. Choose another window.")
    data = labelled(np.where(np.isfinite(values), values, np.nan), axes).assign_attrs(data.attrs)
    for name in names:
        data = data.dropna(name, how="all")
    return data


def _recipe_for(signal: Signal | None, data: xr.DataArray) -> Recipe:
    if signal is None and data.dims not in _USUAL:
        raise InputError(f"signal: is missing. Say which one has the axes {data.dims}.")
    signal = _USUAL[data.dims]() if signal is None else signal
    check.instance("signal", signal, Signal)
    with_axes = signal._for_data({str(name): data[name].values for name in data.dims})
    with located(f"data: have the axes {data.dims}, but "):
        return with_axes._recipe()


def _like_the_signal(data: xr.DataArray, recipe: Recipe) -> xr.DataArray:
    real = recipe.real and recipe.beats is None
    if real == np.iscomplexobj(data):
        raise InputError(
            f"data: are {'complex' if real else 'real'}, but this signal is not. The real 2D "
            'spectrum is pathway = "absorptive", against excitation_frequencies.'
        )
    return data.transpose(*axes_of(recipe))


def _completed(instrument: Instrument, paths: Mapping[str, Any], recipe: Recipe) -> Instrument:
    """With a coefficient of the time zero for each one that is named, and its reference."""
    if recipe.quantity == "anisotropy" and instrument.scale is None:
        instrument = dataclasses.replace(instrument, scale=np.ones(()))
    named = [match for path in paths if (match := _TIME_ZERO.fullmatch(str(path)))]
    given = np.zeros(0) if instrument.time_zero is None else instrument.time_zero
    usual = 1 if recipe.columns is None else 3  # for a time zero freed whole, and not given
    count = max([len(given), *(int(m[1]) + 1 if m[1] else len(given) or usual for m in named)])
    if count == 0:
        return instrument
    if not recipe.gaps:
        raise InputError(f"{TIME_ZERO}: linear absorption has no delays. Leave it out.")
    if len(recipe.gaps) > 1 or not recipe.real or recipe.beats or recipe.terms:
        raise InputError(
            f"{TIME_ZERO}: moves whole transient absorption only. Shift the data's delays."
        )
    if recipe.columns is None and count > 1:
        raise InputError(f"{TIME_ZERO}: an integrated signal has no wavelengths. Keep [0] alone.")
    reference = instrument.reference_wavelength
    if reference is None and recipe.columns is not None:
        wavelengths = NM_TIMES_WAVENUMBER / recipe.columns.points
        reference = np.round((wavelengths.min() + wavelengths.max()) / 2)
    time_zero = np.pad(given, (0, count - len(given)))
    return dataclasses.replace(instrument, time_zero=time_zero, reference_wavelength=reference)


def _with_estimated_time_zero(setup: Setup, chosen: Parameters, data: xr.DataArray) -> Setup:
    free = [each for each in chosen.free if each.path.startswith(TIME_ZERO)]
    if not free:
        return setup
    powers = [int(parse(each.path)[-1]) for each in free]
    frequencies = data["frequencies"].values if "frequencies" in data.dims else None
    columns = data.values.reshape(len(data), -1)
    estimates = estimated_time_zero(
        setup["instrument"], powers, data["delays"].values, frequencies, columns
    )
    clipped = {
        path: np.clip(x, low, high) for (path, low, high), x in zip(free, estimates, strict=True)
    }
    return replace(setup, clipped)


def _check_enough(data: xr.DataArray, chosen: Parameters) -> None:
    points, unknowns = int(data.count()), len(chosen.free) + len(chosen.linear)
    if unknowns == 0:
        raise InputError("parameters: is empty and the scale is fixed. Name one to fit.")
    if points <= unknowns:
        raise InputError(
            f"data: {points} points cannot fix {unknowns} parameters. Widen the window."
        )
    if np.nanmin(data.values) == np.nanmax(data.values):
        raise InputError("data: every point has the same value. Choose another window.")


@contextmanager
def _progress_bar(shown: bool, approach_steps: int) -> Iterator[Callable[[str, float], None]]:
    """Fills as the approach goes on, and then ever more slowly, since the end is not known."""
    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[score]}")
    console = Console(stderr=True)
    with Progress(*columns, TimeElapsedColumn(), console=console, disable=not shown) as bar:
        task, steps = bar.add_task("", total=1, score=""), 0

        def report(stage: str, loss: float) -> None:
            nonlocal steps
            steps += 1
            score = f"R² {1 - loss:.5f}" if np.isfinite(loss) else ""
            done = 1 - 0.4 ** (steps / max(approach_steps, 20))
            bar.update(task, description=stage, completed=done, score=score)

        yield report
        bar.update(task, description="Done", completed=1)
