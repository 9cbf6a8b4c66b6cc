"""When a fit stops running on NumPy and compiles its signal.

A compiled call is about four times quicker, but a small fit is over before its compiler would be.
Nobody knows beforehand how many calls a fit will take. So it compiles once NumPy has taken as long
as compiling would, and then waits at most twice as long as with the better choice. The times are
estimates and not readings of a clock, so that a run can be repeated.
"""

from collections import defaultdict
from collections.abc import Hashable

import jax
import numpy as np

from uf2jax._arrays import working_epsilon
from uf2jax._fit.problem.objective import Objective

_COMPILING = 8.0
"""The time to compile, in the `numpy_seconds` of calls that share two cores."""
_FEWEST_CALLS = 30

_spent: dict[Hashable, float] = defaultdict(float)
"""The seconds on NumPy for each program. Fits of one shape share a program."""


class Patience:
    """Keeps the time that the fits with one objective's shapes have spent on NumPy."""

    def __init__(self, objective: Objective) -> None:
        engines = [term.engine for term in objective.terms if term.engine is not None]
        leaves, structure = jax.tree.flatten(objective)
        self._program = structure, tuple(map(np.shape, leaves))
        self._seconds = sum(float(each.numpy_seconds) for each in engines)
        on_cpu = bool(engines) and jax.default_backend() == "cpu"
        small = all(each.is_small and each.ensemble is None for each in engines)
        slow = all(each.layout.theory.starts_coarse for each in engines)
        if not engines or (on_cpu and small and slow):
            self._limit = np.inf
        else:
            quick = _FEWEST_CALLS * self._seconds < _COMPILING and working_epsilon() < 1e-10
            self._limit = _COMPILING if on_cpu and quick else 0.0

    @property
    def is_over(self) -> bool:
        """Whether it is time to compile."""
        return _spent.get(self._program, 0) >= self._limit

    def spend(self, calls: int) -> None:
        """Count so many calls on NumPy."""
        if 0 < self._limit < np.inf:
            _spent[self._program] += calls * self._seconds
