"""A converged layout with its gauge, and the one jitted function that runs them."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax import _pipeline as pipeline
from uf2jax._arrays import Array, Scalar, dot, full_precision, namespace, vmap
from uf2jax._dynamics.cumulant.memory import SHORTEST_BEATS
from uf2jax._dynamics.stepping.theory import reduced, solved, transitions
from uf2jax._dynamics.structs import Layout
from uf2jax._experiments.diagrams import Diagram
from uf2jax._experiments.experiment import Experiment
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.manifold import differentiable_once
from uf2jax._hamiltonian.transitions import Lines
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.model import Model
from uf2jax._planning.discretization import Discretization
from uf2jax._planning.ensemble import Ensemble, member
from uf2jax._planning.layout import layout_of
from uf2jax._planning.range_check import Gauge, gauge_of

GROSS_ERROR = 0.05
"""Beyond this a spectrum is withheld."""

_MEMBERS = 16
_FEW_POINTS = 300

RangeErrors = dict[str, Scalar]


class Engine(eqx.Module):
    layout: Layout
    gauge: Gauge
    allowance: RangeErrors
    """The range_errors that the planned models already have, which trials showed to be harmless."""
    ensemble: Ensemble | None
    members: int = eqx.field(static=True)
    """How many of the ensemble fit in memory at once."""

    @jax.jit
    def __call__(
        self, model: Model, time_zero: Float[Array, " #column"] | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], RangeErrors]:
        """The spectra, and by how much each range_error exceeds its allowance."""
        with full_precision():
            return self.computed(model, time_zero)

    def computed(
        self, model: Model, time_zero: Float[Array, " #column"] | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], RangeErrors]:
        def molecule(model: Model) -> tuple[Array, RangeErrors]:
            levels, lines = self._levels(model)
            views = pipeline.spectra(self.layout, model, levels, time_zero)
            if self.layout.basis.method == "uf2":
                modes = [x for sector in (levels.sectors or {}).values() for x in sector.groups]
                views = differentiable_once((*levels.manifolds, *modes), views)
            return views, self.gauge(model, levels, lines)

        if self.ensemble is None:
            views, range_errors = molecule(model)
        else:
            deviations, weights = self.ensemble
            each = vmap(
                lambda row: molecule(member(model, row)), deviations, self.members, "disorder"
            )
            views, range_errors = jax.tree.map(lambda leaf: dot(weights, leaf), each)
        range_errors = {
            cause: value - self.allowance[cause] for cause, value in range_errors.items()
        }
        range_errors = (
            range_errors if namespace(range_errors) is np else jax.lax.stop_gradient(range_errors)
        )
        return pipeline.finished(self.layout, views), range_errors

    @property
    def is_small(self) -> bool:
        """Whether NumPy, which takes the points of a route one at a time, needs only seconds."""
        routes = [route for branch in self.layout.branches for route in branch.routes]
        thermal = len(self.layout.basis.initial) if self.layout.basis.blocks is None else 1
        tiles = sum(len(x.tiles.points) for branch in self.layout.branches for x in branch.patches)
        work = tiles + sum(
            len(each.echoes)
            * (1 if each.preparations is None else -(-thermal // each.thermal_batch))
            for each in routes
        )
        return self.layout.stepper is None and self.ensemble is None and work <= _FEW_POINTS

    def range_errors(self, model: Model) -> RangeErrors:
        """Of the ensemble's mean molecule."""
        measured = self.gauge(model, *self._levels(model))
        return {cause: value - self.allowance.get(cause, 0) for cause, value in measured.items()}

    def _levels(self, model: Model) -> tuple[Levels, Lines]:
        basis, frame = self.layout.basis, self.layout.frame
        levels = solved(model.system, basis, frame, self.layout.horizon)
        return reduced(levels, basis, frame), transitions(model.system, levels, basis)


def engine_of(
    models: Sequence[Model],
    experiment: Experiment,
    discretization: Discretization,
    *,
    movable_zero: bool = False,
) -> Engine:
    layout = layout_of(experiment, discretization, movable_zero=movable_zero)
    routes = [route for branch in layout.branches for route in branch.routes]
    spare = [
        each.batch // len(each.waits) // len(each.echoes)
        for each in routes
        if each.preparations is None
    ]
    spare += [each.batch // len(each.waits) for each in routes]
    spare += [x.batch // len(x.tiles.points) for branch in layout.branches for x in branch.patches]
    members = 1 if discretization.ensemble is None else min(max(min(spare, default=1), 1), _MEMBERS)
    engine = Engine(
        layout, gauge_of(models, experiment, discretization), {}, discretization.ensemble, members
    )
    planned = [engine.range_errors(model) for model in models]
    return dataclasses.replace(
        engine, allowance=jax.tree.map(lambda *each: 2 * max(each), *planned)
    )


def upper_levels_engine(
    models: Sequence[Model],
    experiment: Experiment,
    discretization: Discretization,
    *,
    movable_zero: bool,
) -> Engine | None:
    """For all that a lone site's upper levels add to a signal, if that is cheap.

    Where the pump acts first and the levels do not feel the site's bath, their paths never beat.
    """
    system, terms = models[0].system, experiment.terms
    if discretization.memory is None or terms is None or not terms.sequential:
        return None
    assert isinstance(system, Aggregate)
    levels = system.sites[0].upper
    if len(system.sites) > 1 or not levels or any(x.displacement is not None for x in levels):
        return None
    own = (x for x in terms.sums[0] if Diagram(x[0]).group == "excited_state_absorption")
    experiment = experiment._replace(terms=terms._replace(sums=(tuple(own),), sequential=False))
    memory = discretization.memory._replace(beats=SHORTEST_BEATS, beat_frequency=0)
    return engine_of(
        models, experiment, discretization._replace(memory=memory), movable_zero=movable_zero
    )


def worst(range_errors: RangeErrors) -> Scalar:
    return namespace(range_errors).stack(list(range_errors.values())).max()
