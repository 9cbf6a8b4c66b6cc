"""The axis of dipole components that a wavepacket carries.

A wavepacket is a polynomial in the projections of the fields on the dipole's directions, and
the axis lists its monomials. Repeats of an interaction share one projection, so k of them
need only the C(k + 2, 2) monomials of degree k, not 3ᵏ products.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Inexact, Int

from uf2jax._arrays import Array, cached, namespace
from uf2jax._experiments.interactions import History, Interaction, conjugated

_Field: TypeAlias = tuple[str, int]
"""A pulse, and whether it acts by ε or by ε*."""


def count(past: History, directions: int) -> int:
    """The number of components of a wavepacket with this history."""
    return math.prod(_count(degree, directions) for degree in _degrees(past).values())


def count_within(past: History, directions: int) -> int:
    """The number of components of all the wavepackets that have had a part of `past`."""
    return math.prod(_count(degree, directions + 1) for degree in _degrees(past).values())


def absorbed(
    psi: Inexact[Array, "state direction component *rest"], past: History, last: Interaction
) -> Inexact[Array, "state more *rest"]:
    """Take the directions of the dipole that `last` met into the components of `past`."""
    xp, directions = namespace(psi), psi.shape[1]
    earlier = count(tuple(each for each in past if each[:2] < last[:2]), directions)
    degree = _degrees(past).get(last[:2], 0)
    own = _count(degree, directions)
    pairs = psi.reshape(len(psi), directions, earlier, own, -1).swapaxes(1, 2)
    if own > 1:
        pairs = xp.einsum("ndm,sedmr->senr", _product(degree, directions), pairs)
    return pairs.reshape(len(psi), -1, *psi.shape[3:])


def mixed(
    psi: Inexact[Array, "state component *rest"], weights: Inexact[Array, "sum component"] | None
) -> Inexact[Array, "state sum *rest"]:
    """Weighted sums of the components of `psi`. Without `weights` they stay apart."""
    if weights is None:
        return psi
    # One product for each state needs no transposed copy of `psi`.
    weights = namespace(psi, weights).broadcast_to(weights, (len(psi), *weights.shape))
    sums = weights @ psi.reshape(*psi.shape[:2], -1)
    return sums.reshape(len(psi), -1, *psi.shape[2:])


def values(
    past: History, projections: Mapping[str, Inexact[Array, "orientation direction"]]
) -> Inexact[Array, "orientation component"]:
    """Each component's monomial, given the projections of each pulse's polarization."""
    result: Any = np.ones((1, 1))
    for (pulse, step), degree in _degrees(past).items():
        projection = projections[pulse] if step > 0 else projections[pulse].conj()
        choices = np.array(_monomials(degree, projection.shape[1]))
        factor: Any = projection if degree == 1 else math.prod(projection[:, x] for x in choices.T)
        result = (result[:, :, None] * factor[:, None]).reshape(len(projection), -1)
    return result


@cached
def joined(
    bra: History, kets: tuple[History, ...], directions: int
) -> Int[np.ndarray, " bra *ket"]:
    """For a component of a `bra` and of each of the `kets`, their product's place in the whole."""
    whole = sum(kets, conjugated(bra))
    # Exponents are the digits of a number, so that multiplying monomials adds numbers.
    digits, place = {}, 1
    for field, degree in _degrees(whole).items():
        digits[field] = place * (degree + 1) ** np.arange(directions)
        place *= (degree + 1) ** directions

    def codes(past: History, sign: int = 1) -> Int[np.ndarray, " component"]:
        each = [
            digits[pulse, sign * step][np.array(_monomials(degree, directions))].sum(axis=1)
            for (pulse, step), degree in _degrees(past).items()
        ]
        return np.ravel(sum(np.ix_(*each)))

    known = codes(whole)
    ranks = np.argsort(known).astype(np.int32)
    return ranks[np.searchsorted(known[ranks], sum(np.ix_(codes(bra, -1), *map(codes, kets))))]


def _degrees(past: History) -> dict[_Field, int]:
    return Counter(sorted(each[:2] for each in past))


def _count(degree: int, directions: int) -> int:
    return math.comb(degree + directions - 1, degree)


def _monomials(degree: int, directions: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(directions), degree))


@cached
def _product(degree: int, directions: int) -> Float[np.ndarray, "higher direction lower"]:
    """1 where a direction times a monomial of this `degree` is the higher monomial."""
    lower, higher = _monomials(degree, directions), _monomials(degree + 1, directions)
    table = np.zeros((len(higher), directions, len(lower)), np.float32)
    for direction, (index, monomial) in itertools.product(range(directions), enumerate(lower)):
        table[higher.index(tuple(sorted((*monomial, direction)))), direction, index] = 1
    return table
