"""The list of theories, and the one function that chooses among them."""

from uf2jax._dynamics.cumulant.theory import Cumulant
from uf2jax._dynamics.heom.theory import HEOM
from uf2jax._dynamics.liouville.theory import Liouville
from uf2jax._dynamics.stepping.theory import Direct, SplitOperator
from uf2jax._dynamics.theory import Theory
from uf2jax._dynamics.uf2.theory import UF2
from uf2jax._model.model import System

THEORIES: list[Theory] = [HEOM(), Cumulant(), Liouville(), UF2(), Direct(), SplitOperator()]
"""A new theory needs one entry here. Among those of one `method`, the earlier ones go first."""


def theory_for(system: System, method: str) -> Theory:
    """The theory that computes the signals of `system` by this `method`."""
    return next(each for each in THEORIES if each.method == method and each.treats(system))


def methods(*, for_fits: bool = False) -> list[str]:
    """The values that the option `method` can have."""
    return list(dict.fromkeys(each.method for each in THEORIES if each.fits or not for_fits))
