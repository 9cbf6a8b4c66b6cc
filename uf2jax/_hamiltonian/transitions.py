"""Which states and transitions the light reaches, step by step from the initial state."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, namespace
from uf2jax._hamiltonian.levels import Levels
from uf2jax._units import TWO_PI_C

Shares = dict[int, Float[Array, " _state"]]
"""A number for each state of some manifolds."""


class Lines(NamedTuple):
    frequencies: Float[Array, " line"]
    """In cm⁻¹."""
    weights: Float[Array, " line"]
    """Their shares of the strength that is reached."""


class Rung(NamedTuple):
    """The transitions between two manifolds."""

    lower: int
    upper: int
    frequencies: Float[Array, "upper lower"]
    strengths: Float[Array, "upper lower"]


def rungs_of(levels: Levels) -> list[Rung]:
    xp, rungs = namespace(levels), []
    for lower, operator in enumerate(levels.raising):
        upper = min(lower + 1, len(levels.manifolds) - 1)
        gaps = levels.manifolds[upper].energies[:, None] - levels.manifolds[lower].energies
        dipoles = xp.einsum("udl,dx->uxl", operator, levels.directions, optimize=True)
        strengths = (dipoles * dipoles.conj()).real.sum(axis=1)
        rungs.append(Rung(lower, upper, gaps / TWO_PI_C + levels.frame, strengths))
    return rungs


def walk(levels: Levels, rungs: list[Rung], steps: int) -> list[Shares]:
    """Where a unit of population is at the start and after each step, in each manifold."""
    shares: list[Shares] = [{0: (levels.initial**2).sum(axis=1)}]
    for _ in range(steps):
        now, after = shares[-1], Shares()
        for lower, upper, _, strengths in rungs:
            for source, target, matrix in [(lower, upper, strengths), (upper, lower, strengths.T)]:
                if source in now:
                    after[target] = after.get(target, 0) + _normalized(matrix @ now[source])
        if len(shares) == 1 and levels.products is not None:
            after[1] = after[1] + levels.products
        shares.append({n: _normalized(each) for n, each in after.items()})
    return shares


def lines_of(levels: Levels, steps: int) -> Lines:
    """Every transition within so many `steps` of the initial state."""
    xp, rungs = namespace(levels), rungs_of(levels)
    shares = walk(levels, rungs, steps - 1)
    weights = [
        sum(
            _normalized(rung.strengths * now[n][index])
            for now in shares
            for n, index in [(rung.lower, np.s_[None]), (rung.upper, np.s_[:, None])]
            if n in now
        )
        for rung in rungs
    ]
    return Lines(
        xp.concatenate([rung.frequencies.ravel() for rung in rungs]),
        _normalized(xp.concatenate([xp.ravel(each) for each in weights])),
    )


def _normalized(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return values / (values.sum() + 1e-18)
