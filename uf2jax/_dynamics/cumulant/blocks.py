"""The nodes on which a response function is integrated over the fields."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from uf2jax._arrays import Array
from uf2jax._dynamics.fields import Synthesis
from uf2jax._experiments.interactions import History


class QuadratureBlock(NamedTuple):
    """Points of a spectrum that share samples of the response function.

    The last interaction comes at a start plus an offset. The one before comes a gap earlier, and
    the one before that a `first` interval earlier still.
    """

    points: Int[Array, " q"]
    starts: Float[Array, " q"]
    since: tuple[Float[Array, " #q"], ...]
    """For each interaction, the time from its pulse's arrival to where offsets and gaps count."""
    echoes: Float[Array, " q"]
    offsets: Float[Array, " o"]
    first: Float[Array, "#o 1 n"]
    second: Float[Array, "#o m #n"]
    """The waits at which the response is sampled. They are the gaps, unless there is a `basis`."""
    gaps: Float[Array, "#o v #n"]
    weights: Float[Array, " #v"]
    """The quadrature weights of the gaps."""
    shares: Float[Array, "o 1 n"]
    """The quadrature weights of the offsets and of the first interval."""
    basis: Float[Array, "q v m"] | None
    """The weight of each product of a field and a sample of the response."""
    ripple: Float[Array, "#q #o #time"]

    @staticmethod
    def stacked(blocks: Sequence["QuadratureBlock"]) -> "QuadratureBlock":
        return jax.tree.map(lambda *each: np.stack(each), *blocks)


class QuadratureGrid(eqx.Module):
    """Blocks of one shape, for one order in which the fields act."""

    orders: tuple[History, ...] = eqx.field(static=True)
    """That order, and if a pulse acts first by ε and ε*, the one with those two exchanged."""
    diagrams: tuple[tuple[tuple[History, ...], ...], ...] = eqx.field(static=True)
    """The diagrams of each order and each sum of terms."""
    blocks: QuadratureBlock
    last: Float[Array, " time"]
    """The nodes of the last interval, t₃."""
    waves: Complex[Array, "time column"]
    """The matrix that takes P(t₃) to what is detected."""
    syntheses: dict[str, Synthesis]
    batch: int = eqx.field(static=True)
    """How many blocks fit in memory at once."""


class Quadrature(eqx.Module):
    """The grids of all orders of the fields, for so many sums of terms at so many points."""

    grids: tuple[QuadratureGrid, ...]
    sums: int = eqx.field(static=True)
    points: int = eqx.field(static=True)
