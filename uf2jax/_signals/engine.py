"""A converged layout with its gauge, and the one jitted function that runs them."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar
from uf2jax._signals import pipeline
from uf2jax._signals.coverage import Coverage
from uf2jax._signals.kinds import Signal
from uf2jax._signals.model import Model
from uf2jax._signals.pipeline import Layout
from uf2jax._signals.schedule import layout_of
from uf2jax._signals.strain import Gauge, gauge_of
from uf2jax._systems.levels import Levels
from uf2jax._systems.manifold import differentiable_once

GROSS_STRAIN = 0.05
"""Beyond this a spectrum is withheld."""


class Engine(eqx.Module):
    layout: Layout
    gauge: Gauge
    allowance: dict[str, Scalar]
    """The strains that the planned models already have, which trials showed to be harmless."""

    @jax.jit
    def __call__(
        self, model: Model, time_zero: Float[Array, " frequency"] | None = None
    ) -> tuple[Float[Array, "*delay frequency"], dict[str, Scalar]]:
        """The spectrum, and by how much each strain exceeds its allowance."""
        with jax.default_matmul_precision("highest"):
            levels = pipeline.diagonalized(self.layout, model)
            signal = pipeline.spectrum(self.layout, model, levels, time_zero)
            signal = differentiable_once(levels.manifolds, signal)
            return signal, self.strains(*jax.lax.stop_gradient((model, levels)))

    def strains(self, model: Model, levels: Levels | None = None) -> dict[str, Scalar]:
        measured = self.gauge(model, levels or pipeline.diagonalized(self.layout, model))
        return {cause: value - self.allowance[cause] for cause, value in measured.items()}


def engine_of(
    models: Sequence[Model], signal: Signal, coverage: Coverage, *, movable_zero: bool = False
) -> Engine:
    layout, gauge = layout_of(signal, coverage, movable_zero=movable_zero), gauge_of(coverage)
    planned = [gauge(model, pipeline.diagonalized(layout, model)) for model in models]
    return Engine(layout, gauge, jax.tree.map(lambda *each: 2 * max(each), *planned))


def worst(strains: dict[str, Scalar]) -> Scalar:
    return jnp.stack(list(strains.values())).max()
