"""The grids of UF²: the points of a spectrum, sorted by the order in which their pulses come."""

from typing import TypeAlias

import equinox as eqx
from jaxtyping import Complex, Float, Int

from uf2jax._arrays import Array
from uf2jax._dynamics.uf2.pulse_groups import PulseGroup
from uf2jax._experiments.experiment import Terms
from uf2jax._experiments.interactions import PhaseMatching, Split

Sums: TypeAlias = tuple[tuple[Split, ...], ...]
"""For each spectrum, the histories of ket and bra in the terms that add up to it."""


class PulseOrdering(eqx.Module):
    """The points of a spectrum at which the pulses come in one order, and overlap alike.

    The `earlier` groups have a row for each different state that they prepare. Then either each
    point is a row of the `last` group, or the signal is factored into doorway and window, and
    every prepared state is read after every wait.
    """

    earlier: tuple[PulseGroup, ...]
    last: PulseGroup
    preparations: Int[Array, " point"] | None
    """The prepared state that each point starts from. None if the signal is factored."""
    waits: Float[Array, " point"]
    """The time from the end of the earlier groups until zero on the last grid."""
    probe_at: Float[Array, " #point"]
    """When the last pulse arrives, on the last grid."""
    echoes: Float[Array, "*point"]
    """The time of the photon echo, on which the lineshape factor depends."""
    ripple: Float[Array, "#point time"]
    """The band-limited step that smooths the lineshape factor's kink at the probe."""
    waves: Complex[Array, "time column"]
    """The matrix that takes P(t) to what is detected, such as exp(iωt) dt."""
    batch: int = eqx.field(static=True, default=1)
    """How many points fit in memory at once."""
    preparation_batch: int = eqx.field(static=True, default=1)
    thermal_batch: int = eqx.field(static=True, default=1)


class PulseOrderings(eqx.Module):
    """All the orderings of one phase-matching condition."""

    matching: PhaseMatching = eqx.field(static=True)
    terms: Terms | None = eqx.field(static=True)
    orderings: tuple[PulseOrdering, ...]
    rows: Int[Array, " point"] | None
    """Where each point is found among a row of zeros and then the orderings' results. None if
    there is one ordering, whose results are the points."""
