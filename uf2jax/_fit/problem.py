"""What stays the same through a fit, and the plans that it needs on the way."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from uf2jax._fit.bounds import Bounds, Vector
from uf2jax._fit.datasets import Part
from uf2jax._fit.instrument import time_zero_of
from uf2jax._fit.objective import ARTEFACT_SHAPES, Objective, Term
from uf2jax._fit.parameters import Setup, model_of
from uf2jax._fit.sharing import Parameters, Share
from uf2jax._fit.weights import Scales
from uf2jax._kinds.recipe import Recipe
from uf2jax._signals import admission, convergence
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.engine import Engine, engine_of
from uf2jax._signals.model import Model
from uf2jax._signals.settings import Settings

Points = Float[np.ndarray, "point free"]


class Plans(NamedTuple):
    """One for each data set."""

    coverages: tuple[Coverage, ...]
    engines: tuple[Engine, ...]


class Problem(NamedTuple):
    parts: Sequence[Part]
    parameters: Parameters
    bounds: Bounds
    loss: str
    tolerance: float
    settings: Settings

    @property
    def points(self) -> int:
        return sum(int(x.data.count()) * (1 + np.iscomplexobj(x.data)) for x in self.parts)

    @property
    def unknowns(self) -> int:
        artefacts = (x.data for x in self.parts if x.setup["instrument"].artefact_fwhm is not None)
        amplitudes = ARTEFACT_SHAPES * sum(each[0].size for each in artefacts)
        return len(self.parameters.free) + len(self.parameters.linear) + amplitudes

    @property
    def strain(self) -> float:
        """Beyond this a descent plans again at once, instead of when it has ended."""
        return max(0.01, self.tolerance)

    @property
    def scales(self) -> Scales:
        return Scales(self.parts, self.parameters.free, self.loss, self.unknowns)

    def setups(self, values: Vector) -> list[Setup]:
        return [share.applied(part.setup, values) for part, share in self._sets]

    def plans_for(self, anchors: Points, batch: int = 1) -> Plans:
        """That hold at all the `anchors`, with memory for a `batch` of trials at once."""
        memory = self.settings.memory / (batch * len(self.parts))
        settings, coverages, engines = dataclasses.replace(self.settings, memory=memory), [], []
        for part, share in self._sets:
            with part.located():
                models, (recipe, *_) = zip(
                    *(self._physics(part, share, x) for x in anchors), strict=True
                )
                # Planning for half the tolerance saves most fits from planning again at their end.
                coverage = convergence.converged(models, recipe, self.tolerance / 2, settings)
                admission.check_resonance(recipe, coverage)
                admission.warn_of_rounding(recipe, coverage, self.tolerance)
                movable = part.setup["instrument"].time_zero is not None
                engines.append(engine_of(models, part.recipe, coverage, movable_zero=movable))
                admission.check_pathways(models[0], recipe, engines[-1].layout)
                coverages.append(coverage)
        return Plans(tuple(coverages), tuple(engines))

    def objective(self, plans: Plans) -> Objective:
        terms = (
            Term(
                part.setup,
                engine,
                np.nan_to_num(part.data.values),
                part.data["delays"].values if "delays" in part.data.dims else None,
            )
            for part, engine in zip(self.parts, plans.engines, strict=True)
        )
        shares, count = self.parameters.shares, len(self.parameters.linear)
        return jax.device_put(Objective(shares, count, tuple(terms)))

    def strain_at(self, values: Vector, plans: Plans) -> float:
        pairs = zip(plans.engines, self.setups(values), strict=True)
        return max(float(max(engine.strains(model_of(x)).values())) for engine, x in pairs)

    def holds_at(self, values: Vector, plans: Plans) -> bool:
        return all(
            convergence.error_of(
                coverage, *self._physics(part, share, values), self.tolerance, self.settings
            )
            <= self.tolerance
            for (part, share), coverage in zip(self._sets, plans.coverages, strict=True)
        )

    @property
    def _sets(self) -> list[tuple[Part, Share]]:
        return list(zip(self.parts, self.parameters.shares, strict=True))

    def _physics(self, part: Part, share: Share, values: Vector) -> tuple[Model, Recipe]:
        """The model, and the recipe with its delays counted from the mean time zero."""
        setup, recipe = share.applied(part.setup, values), part.recipe
        frequencies = None if recipe.columns is None else recipe.columns.points
        if (time_zero := time_zero_of(setup["instrument"], frequencies)) is not None:
            (delays,) = recipe.gaps
            recipe = recipe._replace(
                gaps=(delays._replace(points=delays.points - time_zero.mean()),)
            )
        return admission.admitted(model_of(setup), recipe, self.settings), recipe
