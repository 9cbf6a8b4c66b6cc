"""The weights of a fit with a noise model, from the residual at the present point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import response_width, time_zero_of
from uf2jax._fit.components.projection import Projection, spectra_of
from uf2jax._fit.components.setup import Setup
from uf2jax._fit.noise.drifts import generous, with_drifts
from uf2jax._fit.noise.estimation import estimated
from uf2jax._fit.noise.least_squares import Stack
from uf2jax._fit.noise.model import Columns, NoiseModel
from uf2jax._fit.problem.elimination import Map, columns_of, groups_of
from uf2jax._fit.problem.weights import Weights
from uf2jax._fit.search.search import Search


def modelled_weights(search: Search, *, drifts: bool) -> Weights:
    """Estimate the noise of each map against delays, and weight the fit by it.

    Unless the `drifts` are estimated too, they are taken to be large.
    """
    problem, trial = search.problem, search.point.trial
    setups, backgrounds = problem.setups(search.point.values), _backgrounds(search)
    models, residuals = {}, {}
    for n in problem.with_noise_models:
        data = problem.parts[n].data
        noise = data[NOISE].values if NOISE in data.coords else 1
        maps = [data.values, trial.fitted[n], np.isfinite(data.values) / noise]
        measured, fitted, weights = map(np.nan_to_num, columns_of(range(3), maps))
        background = backgrounds.get(n, np.zeros(len(fitted)))
        residuals[n], signal = measured - fitted, fitted - background[:, None]
        models[n] = estimated(residuals[n], weights, signal, background, _phases(setups[n], data))
    if drifts:
        return problem.scales.modelled(_drifting(search, models, residuals), trial.fitted)
    return problem.scales.modelled({n: generous(x) for n, x in models.items()}, trial.fitted)


def _backgrounds(search: Search) -> dict[int, Any]:
    """The fitted constant at each wavelength, for each set that has one."""
    projections, found = search.point.evaluated.elimination.projections, {}
    for each, unknowns in zip(projections, search.point.trial.unknowns, strict=True):
        for n, own in zip(each.pool.sets, spectra_of(each.pool, each.bases, unknowns), strict=True):
            if search.problem.parts[n].setup["instrument"].background:
                found[n] = own[:, -1]
    return found


def _drifting(
    search: Search, models: Mapping[int, NoiseModel], residuals: Mapping[int, Columns]
) -> dict[int, NoiseModel]:
    """The `models` with the drifts that the `residuals` show."""
    slopes: dict[int, Sequence[Map]] = {}
    values, evaluated = search.point.values, search.point.evaluated
    steps = search.problem.differences(values)
    search.evaluator.each_slope(values, steps, evaluated, slopes.__setitem__)

    def stack(n: int) -> Stack:
        each = (np.nan_to_num(columns_of([n], slopes[index])[0]) for index in sorted(slopes))
        return np.dstack([residuals[n], *each]) * (models[n].weights > 0)[..., None]

    found: dict[int, NoiseModel] = {}
    for sets, plain in groups_of(list(models), evaluated.elimination.projections).items():
        own = [models[n] for n in sets]
        projection = plain and Projection.of(plain.pool, plain.bases, [x.weights for x in own])
        found |= zip(sets, with_drifts(projection, own, list(map(stack, sets))), strict=True)
    return found


def _phases(setup: Setup, data: xr.DataArray) -> Columns | None:
    """The time since time zero at each point in FWHM of the response, if both are known."""
    instrument = setup["instrument"]
    if data.ndim == 1 or not (width := response_width(instrument, setup.get("pulses"))):
        return None
    zeros = time_zero_of(instrument, data["frequencies"].values)
    zeros = np.broadcast_to(0 if zeros is None else zeros, data.shape[1])
    return (data["delays"].values - zeros[:, None]) / width
