"""A converged layout with its range check, and the one jitted function that runs them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Inexact

from uf2jax._arrays import Array, Scalar, constant, dot, full_precision, namespace, vmap
from uf2jax._experiments.driven_system import Delays
from uf2jax._experiments.experiment import Experiment
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.manifold import differentiable_once
from uf2jax._hamiltonian.pruning import states_to_propagate
from uf2jax._model.model import Model
from uf2jax._model.pulses import Interval
from uf2jax._numerics.cost import Cost, total_of
from uf2jax._numerics.discretization import Discretization, Ensemble
from uf2jax._pipeline import Layout, combined, observed
from uf2jax._planning.ensemble import member
from uf2jax._planning.layout import layout_of
from uf2jax._planning.range_check import ModelCheck
from uf2jax._pytrees import Module

GROSS_ERROR = 0.05
"""A spectrum is withheld if leaving the plan's range may have caused a larger relative error."""

_MEMBERS = 16
_COMPILING = 1.5
"""About the seconds that the eigensystem, the detection and the range check take to compile."""

RangeErrors: TypeAlias = dict[str, Scalar]
"""Each way to leave a plan's range, with roughly the relative error that it has caused."""


class Engine(Module):
    """The pipeline on one layout, averaged over any disorder and checked against its range."""

    layout: Layout
    check: ModelCheck
    allowance: RangeErrors
    """The range errors that the planned models already have. Trials showed them to be harmless."""
    ensemble: Ensemble | None
    members: int = eqx.field(static=True)
    """How many molecules of the ensemble fit in memory at once."""

    @jax.jit
    def __call__(
        self, model: Model, delays: Delays | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], RangeErrors]:
        """The spectra, and by how much each range error exceeds its allowance."""
        with full_precision():
            return self.computed(model, delays)

    def computed(
        self, model: Model, delays: Delays | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], RangeErrors]:
        """What a call gives, but without `jit`. For a model of NumPy arrays it runs on NumPy."""

        def molecule(model: Model) -> tuple[Array, RangeErrors]:
            views, eigensystem, levels = observed(self.layout, model, delays)
            errors = self.check(self.layout, *constant((model, eigensystem, levels)))
            return differentiable_once(levels.eigenbases, views), errors

        if self.ensemble is None:
            views, errors = molecule(model)
        else:
            deviations, weights = self.ensemble
            each = vmap(lambda x: molecule(member(model, x)), deviations, self.members, "disorder")
            views, errors = jax.tree.map(lambda leaf: dot(weights, leaf), each)
        errors = {cause: value - self.allowance[cause] for cause, value in errors.items()}
        return combined(self.layout, views), errors

    def range_errors(self, model: Model, solved: Levels | None = None) -> RangeErrors:
        """The range errors of the ensemble's mean molecule, without its spectrum."""
        layout, theory = self.layout, self.layout.theory
        if solved is None:
            solved = theory.eigensystem(model.system, layout.basis, layout.frame, layout.horizon)
        errors = self.check(
            layout, model, solved, states_to_propagate(solved, layout.basis, layout.frame)
        )
        return {cause: value - self.allowance.get(cause, 0) for cause, value in errors.items()}


def engine_of(
    models: Sequence[Model],
    experiment: Experiment,
    discretization: Discretization,
    solved: Sequence[Levels] | None = None,
    reach: Interval | None = None,
) -> Engine:
    """The engine for models that a discretization was made for.

    They may be `solved` already. With a `reach` it serves any delays within that range.
    """
    layout = layout_of(experiment, discretization, reach)
    ensemble = discretization.ensemble
    cost = cost_of(layout, discretization)
    check = ModelCheck.of(models, experiment, discretization)
    engine = Engine(layout, check, {}, ensemble, cost.molecules)
    planned = [engine.range_errors(*each) for each in itertools.zip_longest(models, solved or ())]
    return dataclasses.replace(engine, allowance=jax.tree.map(lambda *x: 2 * max(x), *planned))


def cost_of(layout: Layout, discretization: Discretization) -> Cost:
    """What one call takes, with its eigensystem and its ensemble."""
    theory, ensemble = layout.theory, discretization.ensemble
    grids = [x for each in layout.contributions for x in (each.grids, each.parted_grids)]
    parts = total_of([theory.cost(each, discretization) for each in grids if each is not None])
    count = 1 if ensemble is None else len(ensemble.weights)
    members = min(max(parts.molecules, 1), _MEMBERS, count)
    sizes = np.array(discretization.diagonalized, float)
    return parts._replace(
        passes=count * (parts.passes + 1),
        compiling=parts.compiling + _COMPILING,
        molecules=members,
        operations=count * (parts.operations + (sizes**3).sum()),
        numbers=members * (parts.numbers + 4 * (sizes**2).sum()),
    )


def worst(errors: RangeErrors) -> Scalar:
    """The largest of the range errors."""
    return namespace(errors).stack(list(errors.values())).max()
