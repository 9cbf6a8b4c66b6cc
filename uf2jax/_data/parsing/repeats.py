"""Values that repeat on an axis: a few points, further scans, or other maps altogether."""

from __future__ import annotations

import warnings

import numpy as np
from jaxtyping import Float, Int

from uf2jax._data.parsing.raw import MEAN, Reading
from uf2jax._errors import InputError

Axis = Float[np.ndarray, " point"]
Values = Float[np.ndarray, "point *other"]

_ALIKE = 0.1


def occurrences(points: np.ndarray) -> Int[np.ndarray, " point"]:
    """For each of the `points`, how often its value has occurred before."""
    order = np.argsort(points, kind="stable")
    counts = np.empty(len(points), int)
    counts[order] = np.arange(len(points)) - np.searchsorted(points[order], points[order])
    return counts


def has_several(points: Axis) -> bool:
    """Whether so many points of an axis repeat that the file holds several scans or maps."""
    turns = occurrences(points)
    return bool((turns == 1).sum() >= max((turns == 0).sum() / 2, 3))


def settled(points: Axis, values: Values, name: str, reading: Reading) -> tuple[Axis, Values]:
    """Resolve repeats along the first axis: select one map, or check that the maps agree.

    Repeats that remain are averaged later.
    """
    turns = occurrences(points)
    if has_several(points) and reading.select != MEAN:
        count = int(np.sum(np.bincount(turns) >= (turns == 1).sum() / 2))
        if reading.select is not None:
            kept = turns == reading.selected(count)
            return points[kept], values[kept]
        first = np.flatnonzero(turns == 0)[np.argsort(points[turns == 0])]
        for later in (np.flatnonzero(turns == n) for n in range(1, count)):
            if not _alike(
                values[first[np.searchsorted(points[first], points[later])]], values[later]
            ):
                raise InputError(
                    f"holds several maps that differ, such as two polarizations: its {name} repeat "
                    f'{count} times. Give `select`, a number from 1 to {count} or "{MEAN}".'
                )
    if turns.any() and reading.select != MEAN:
        warnings.warn(
            f"{np.count_nonzero(turns)} of its {name} repeat an earlier one, the first at "
            f"{points[turns > 0][0]:g}. Their values are averaged.",
            stacklevel=2,
        )
    return points, values


def _alike(one: Values, other: Values) -> bool:
    """Whether two maps differ by little more than their noise."""
    known = np.isfinite(one - other)
    one, change = np.where(known, one, 0), np.where(known, other - one, 0)
    systematic = np.sum(change[1:] * change[:-1])
    chance = 4 * np.sum(change**2) / np.sqrt(max(known.sum(), 1))
    return bool(systematic <= _ALIKE**2 * np.sum(one**2) + min(chance, 0.3 * np.sum(change**2)))
