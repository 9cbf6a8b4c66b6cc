"""Everything about a spectrum that does not depend on the model's values."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from uf2jax._arrays import Array, Scalar
from uf2jax._detection.heterodyne import Detector
from uf2jax._dynamics.driven_system import Average
from uf2jax._dynamics.stepping.equations import Stepper
from uf2jax._dynamics.uf2.grid import Grid, Synthesis
from uf2jax._experiments.experiment import Terms
from uf2jax._experiments.interactions import History, PhaseMatching
from uf2jax._hamiltonian.basis import Basis


class Stage(eqx.Module):
    """The passage of pulses that overlap. One arrives at zero on the grid's clock."""

    grid: Grid
    arrivals: Mapping[str, Float[Array, " row"]]
    """Of the others."""
    until: Float[Array, " row"] | None
    """When the next stage takes over."""
    longest_step: float = eqx.field(static=True)
    longest_wait: float = eqx.field(static=True)
    """Bounds for a method that takes steps of one size."""


class Route(eqx.Module):
    """Points of the spectrum at which the pulses come in the same order.

    The `earlier` stages have a row for each preparation that they make. In a factored route
    every preparation is read after every wait; otherwise each point is a row of the `last` stage.
    """

    earlier: tuple[Stage, ...]
    last: Stage
    preparations: Int[Array, " point"] | None
    """Which one each point starts from. None in a factored route."""
    waits: Float[Array, " point"]
    """From the end of the earlier stages until zero on the last clock."""
    probe_at: Float[Array, " #point"]
    echoes: Float[Array, "*point"]
    """See `damping`, as for the `ripple`."""
    ripple: Float[Array, "#point time"]
    waves: Complex[Array, "time column"]
    """Takes P(t) to what is detected, such as by exp(iωt) dt."""
    batch: int = eqx.field(static=True)
    """How many points fit in memory at once."""
    preparation_batch: int = eqx.field(static=True)
    thermal_batch: int = eqx.field(static=True)


class Tile(NamedTuple):
    """Points that share samples of a response function. The last interaction is at a start plus an
    offset, the one before a gap earlier, and the one before that a `first` earlier still."""

    points: Int[Array, " q"]
    starts: Float[Array, " q"]
    since: tuple[Float[Array, " #q"], ...]
    """For each interaction, from its pulse's arrival to where the offsets and the gaps count."""
    echoes: Float[Array, " q"]
    offsets: Float[Array, " o"]
    first: Float[Array, "#o 1 n"]
    second: Float[Array, "#o m #n"]
    """Where the response is sampled: at the gaps, unless there is a `basis`."""
    gaps: Float[Array, "#o v #n"]
    weights: Float[Array, " #v"]
    shares: Float[Array, "o 1 n"]
    """The weights of the offsets and of the first interval."""
    basis: Float[Array, "q v m"] | None
    """The weight of each product of a field and a sample of the response."""
    ripple: Float[Array, "#q #o #time"]

    @staticmethod
    def stacked(tiles: Sequence["Tile"]) -> "Tile":
        return jax.tree.map(lambda *each: np.stack(each), *tiles)


class Patch(eqx.Module):
    """For the cumulant expansion: tiles of one shape."""

    orders: tuple[History, ...] = eqx.field(static=True)
    """One of the interactions, and if a pulse acts first by ε and ε*, the reverse of those two."""
    diagrams: tuple[tuple[tuple[History, ...], ...], ...] = eqx.field(static=True)
    """Of each order and each sum."""
    tiles: Tile
    last: Float[Array, " time"]
    waves: Complex[Array, "time column"]
    syntheses: dict[str, Synthesis]
    batch: int = eqx.field(static=True)


class Branch(eqx.Module):
    """The signal of one phase-matching condition."""

    matching: PhaseMatching = eqx.field(static=True)
    terms: Terms = eqx.field(static=True)
    routes: tuple[Route, ...]
    patches: tuple[Patch, ...]
    """The cumulant expansion has these instead."""
    delays: Float[Array, " delay"] | None
    """Before the last pulse."""
    rows: Int[Array, "*gap"]
    """Where each point is found among a row of zeros and then the routes' results."""
    phases: Complex[Array, "*gap"] | None
    """From the rotating frame to the laboratory. None if no coherence lasts through a gap."""
    dwells: Float[Array, "*gap"] | None
    """The time spent in optical coherences."""
    transforms: tuple[Complex[Array, "_frequency _gap"] | None, ...]
    panels: Float[Array, " edge"] | None = None
    """With a movable time zero, `rows` sample these panels and any last route has all delays."""


class Layout(eqx.Module):
    basis: Basis = eqx.field(static=True)
    frame: Scalar
    """The frequency of the rotating frame, in cm⁻¹."""
    horizon: Scalar
    """The longest time for which anything evolves."""
    average: Average | None
    detector: Detector
    stepper: Stepper | None
    """None for UF²."""
    branches: tuple[Branch, ...]
    order: tuple[int, ...] = eqx.field(static=True)
    """Takes the axes from the order of time to that of the result."""
    real: bool = eqx.field(static=True)
    beats: Complex[Array, "beat delay"] | None
