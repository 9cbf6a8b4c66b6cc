"""A converged layout with its gauge, and the one jitted function that runs them."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, Scalar, dot, full_precision, namespace, vmap
from uf2jax._kinds.recipe import Recipe
from uf2jax._propagation.diagrams import Diagram
from uf2jax._signals import pipeline
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.ensemble import Ensemble, member
from uf2jax._signals.layout import Layout
from uf2jax._signals.lifetimes import SHORTEST_BEATS
from uf2jax._signals.model import Model
from uf2jax._signals.schedule import layout_of
from uf2jax._signals.strain import Gauge, gauge_of
from uf2jax._systems.aggregate import Aggregate
from uf2jax._systems.levels import Levels
from uf2jax._systems.manifold import differentiable_once
from uf2jax._systems.reach import Lines
from uf2jax._systems.reduction import reduced, solved, transitions

GROSS_STRAIN = 0.05
"""Beyond this a spectrum is withheld."""

_MEMBERS = 16
_FEW_POINTS = 300

Strains = dict[str, Scalar]


class Engine(eqx.Module):
    layout: Layout
    gauge: Gauge
    allowance: Strains
    """The strains that the planned models already have, which trials showed to be harmless."""
    ensemble: Ensemble | None
    members: int = eqx.field(static=True)
    """How many of the ensemble fit in memory at once."""

    @jax.jit
    def __call__(
        self, model: Model, time_zero: Float[Array, " #column"] | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], Strains]:
        """The spectra, and by how much each strain exceeds its allowance."""
        with full_precision():
            return self.computed(model, time_zero)

    def computed(
        self, model: Model, time_zero: Float[Array, " #column"] | None = None
    ) -> tuple[Inexact[Array, " sum *axis"], Strains]:
        def molecule(model: Model) -> tuple[Array, Strains]:
            levels, lines = self._levels(model)
            views = pipeline.spectra(self.layout, model, levels, time_zero)
            if self.layout.basis.method == "uf2":
                modes = [x for sector in (levels.sectors or {}).values() for x in sector.groups]
                views = differentiable_once((*levels.manifolds, *modes), views)
            return views, self.gauge(model, levels, lines)

        if self.ensemble is None:
            views, strains = molecule(model)
        else:
            deviations, weights = self.ensemble
            each = vmap(
                lambda row: molecule(member(model, row)), deviations, self.members, "disorder"
            )
            views, strains = jax.tree.map(lambda leaf: dot(weights, leaf), each)
        strains = {cause: value - self.allowance[cause] for cause, value in strains.items()}
        strains = strains if namespace(strains) is np else jax.lax.stop_gradient(strains)
        return pipeline.finished(self.layout, views), strains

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

    def strains(self, model: Model) -> Strains:
        """Of the ensemble's mean molecule."""
        measured = self.gauge(model, *self._levels(model))
        return {cause: value - self.allowance.get(cause, 0) for cause, value in measured.items()}

    def _levels(self, model: Model) -> tuple[Levels, Lines]:
        basis, frame = self.layout.basis, self.layout.frame
        levels = solved(model.system, basis, frame, self.layout.horizon)
        return reduced(levels, basis, frame), transitions(model.system, levels, basis)


def engine_of(
    models: Sequence[Model], recipe: Recipe, coverage: Coverage, *, movable_zero: bool = False
) -> Engine:
    layout = layout_of(recipe, coverage, movable_zero=movable_zero)
    routes = [route for branch in layout.branches for route in branch.routes]
    spare = [
        each.batch // len(each.waits) // len(each.echoes)
        for each in routes
        if each.preparations is None
    ]
    spare += [each.batch // len(each.waits) for each in routes]
    spare += [x.batch // len(x.tiles.points) for branch in layout.branches for x in branch.patches]
    members = 1 if coverage.ensemble is None else min(max(min(spare, default=1), 1), _MEMBERS)
    engine = Engine(layout, gauge_of(models, recipe, coverage), {}, coverage.ensemble, members)
    planned = [engine.strains(model) for model in models]
    return dataclasses.replace(
        engine, allowance=jax.tree.map(lambda *each: 2 * max(each), *planned)
    )


def upper_levels_engine(
    models: Sequence[Model], recipe: Recipe, coverage: Coverage, *, movable_zero: bool
) -> Engine | None:
    """For all that a lone site's upper levels add to a signal, if that is cheap.

    Where the pump acts first and the levels do not feel the site's bath, their paths never beat.
    """
    system, terms = models[0].system, recipe.terms
    if coverage.memory is None or terms is None or not terms.sequential:
        return None
    assert isinstance(system, Aggregate)
    levels = system.sites[0].upper
    if len(system.sites) > 1 or not levels or any(x.displacement is not None for x in levels):
        return None
    own = (x for x in terms.sums[0] if Diagram(x[0]).group == "excited_state_absorption")
    recipe = recipe._replace(terms=terms._replace(sums=(tuple(own),), sequential=False))
    memory = coverage.memory._replace(beats=SHORTEST_BEATS, beat_frequency=0)
    return engine_of(models, recipe, coverage._replace(memory=memory), movable_zero=movable_zero)


def worst(strains: Strains) -> Scalar:
    return namespace(strains).stack(list(strains.values())).max()
