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
from uf2jax._labels import AXES, labelled
from uf2jax._paths import parse, rebuilt, replace
from uf2jax._signals import admission
from uf2jax._signals.kinds import LinearAbsorption, Signal, TransientAbsorption
from uf2jax._signals.model import Model
from uf2jax._units import NM_TIMES_WAVENUMBER

_TIME_ZERO = re.compile(rf"{re.escape(TIME_ZERO)}(?:\[(\d)\])?")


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
    **overrides: Any,
) -> FitResult:
    """Minimize Σ (scale × signal + baseline - data)² over the named parameters.

    Args:
        model: Holds the starting values, and those that stay fixed.
        data: With coordinates `delays` in fs and `frequencies` in cm⁻¹, as `load_data` and
            `simulate` give them. NaN marks a point to leave out.
        parameters: By path, either bounds `(min, max)` or `{"min": ..., "max": ...}`, of which
            each may be left out, or `{"tie": path, "scale": 1, "offset": 0}`.
        signal: Its orientation and quantity count; the axes are the data's. By default the
            isotropic absorbance.
        instrument: The scale, the baseline and the time zero.
        optimizer: Approaches the minimum before L-BFGS finishes. Adam by default. It sees
            the loss 1 - R², in coordinates where a unit changes the map by about itself.
        approach_steps: How many steps it takes.
        max_steps: The most steps of both stages together.
        progress: Show a progress bar.
        tolerance: As in `plan`, whose expert `overrides` are taken too.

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
    signal = _on_axes(signal, data)
    model = admission.admitted(model, signal)
    setup = setup_of(model, _completed(rebuilt(instrument), parameters, data))
    chosen = parameters_of(setup, parameters)
    if instrument.time_zero is None:
        setup = _with_estimated_time_zero(setup, chosen, data)
    start = start_of(setup, chosen)
    _check_enough(data, chosen)

    problem = Problem(
        setup,
        chosen,
        signal,
        data.values,
        admission.tolerance_of(tolerance),
        admission.overrides_of(**overrides),
    )
    low, high = np.array([[free.low, free.high] for free in chosen.free]).reshape(-1, 2).T
    bounds = Bounds.around(start, low, high)
    with _progress_bar(progress, approach_steps) as report:
        outcome = Search(problem, bounds, start, report).run(optimizer, approach_steps, max_steps)

    notes = []
    if (stated := data.attrs.get("quantity", signal.quantity)) != signal.quantity:
        notes.append(
            f"the data are the {stated} signal, but {signal.quantity} was fitted. "
            f'Set the signal\'s quantity to "{stated}".'
        )
    return result_of(problem, bounds, outcome, data, notes)


def _usable(data: xr.DataArray) -> xr.DataArray:
    """In our order of axes, with NaN for every bad point and no row or column of them alone."""
    check.instance("data", data, xr.DataArray)
    names = [name for name in AXES if name in data.dims and name in data.coords]
    if len(names) != data.ndim or "frequencies" not in names or data.dtype.kind not in "iuf":
        raise InputError(
            "data: expected real numbers with the coordinates frequencies (cm⁻¹) and, for a "
            f"map, delays (fs), got {data.dtype} on {data.dims}."
        )
    with located("data."):
        axes = {name: np.asarray(check.numbers(name, data[name].values, (None,))) for name in names}
    values = data.transpose(*names).values.astype(float)
    if not np.isfinite(values).any():
        raise InputError("data: every point is NaN. Choose another window.")
    data = labelled(np.where(np.isfinite(values), values, np.nan), axes).assign_attrs(data.attrs)
    for name in names:
        data = data.dropna(name, how="all")
    return data


def _on_axes(signal: Signal | None, data: xr.DataArray) -> Signal:
    if signal is None:
        signal = TransientAbsorption() if "delays" in data.dims else LinearAbsorption()
    check.instance("signal", signal, Signal)
    if signal._axes != data.dims:
        raise InputError(
            f"data: have the axes {data.dims}, but {type(signal).__name__} has {signal._axes}."
        )
    axes: dict[str, Any] = {name: data[name].values for name in signal._axes}
    return dataclasses.replace(signal, quantity=signal.quantity or "absorbance", **axes)


def _completed(instrument: Instrument, paths: Mapping[str, Any], data: xr.DataArray) -> Instrument:
    """With a coefficient of the time zero for each one that is named, and its reference."""
    named = [match for path in paths if (match := _TIME_ZERO.fullmatch(str(path)))]
    given = np.zeros(0) if instrument.time_zero is None else instrument.time_zero
    # A time zero that is freed whole, and not given, is a quadratic.
    count = max([len(given), *(int(m[1]) + 1 if m[1] else len(given) or 3 for m in named)])
    if count == 0:
        return instrument
    if "delays" not in data.dims:
        raise InputError(f"{TIME_ZERO}: linear absorption has no delays. Leave it out.")
    reference = instrument.reference_wavelength
    if reference is None:
        wavelengths = NM_TIMES_WAVENUMBER / data["frequencies"].values
        reference = np.round((wavelengths.min() + wavelengths.max()) / 2)
    time_zero = np.pad(given, (0, count - len(given)))
    return dataclasses.replace(instrument, time_zero=time_zero, reference_wavelength=reference)


def _with_estimated_time_zero(setup: Setup, chosen: Parameters, data: xr.DataArray) -> Setup:
    free = [each for each in chosen.free if each.path.startswith(TIME_ZERO)]
    if not free:
        return setup
    powers = [int(parse(each.path)[-1]) for each in free]
    axes = data["delays"].values, data["frequencies"].values
    estimates = estimated_time_zero(setup["instrument"], powers, *axes, data.values)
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
    if data.min() == data.max():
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
