"""Estimates of the time and the memory that a calculation takes, on NumPy and compiled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

RATE = 4e9
"""The complex multiplications and additions in a second that a compiled program is taken to do."""
_PASS_SECONDS = 0.006
"""The overhead of one pass of a Python loop through the kernels."""


class Cost(NamedTuple):
    """The time and the memory that a polarization takes on some grids."""

    passes: float = math.inf
    """The passes of a Python loop that it takes on NumPy. Infinite if it should not run there."""
    molecules: int = 1
    """How many molecules of an ensemble fit in memory at once."""
    operations: float = 0.0
    """About how many complex multiplications and additions it takes."""
    numbers: float = 0.0
    """About how many complex numbers it holds at once."""
    compiling: float = 0.0
    """About how many seconds it takes to compile."""
    vanishes: bool | None = None
    """Whether no diagram fits the system on these grids, or None if that is not known."""
    speedup: float = 4.0
    """How many times sooner a compiled program does the operations than NumPy."""

    @property
    def compiled_seconds(self) -> float:
        """About how long a compiled call takes on two cores."""
        return self.operations / RATE

    @property
    def numpy_seconds(self) -> float:
        """About how long a call takes on NumPy."""
        return _PASS_SECONDS * self.passes + self.speedup * self.compiled_seconds


def total_of(costs: Sequence[Cost]) -> Cost:
    """The cost of parts that are computed one after the other."""
    known = [each.vanishes for each in costs if each.vanishes is not None]
    return Cost(
        sum(each.passes for each in costs),
        min((each.molecules for each in costs), default=1),
        sum(each.operations for each in costs),
        max((each.numbers for each in costs), default=0),
        sum(each.compiling for each in costs),
        all(known) if known else None,
        min((each.speedup for each in costs), default=1),
    )
