"""The list of theories, and the one function that chooses among them."""

from collections.abc import Callable

import jax

from uf2jax._dynamics.cumulant.theory import Cumulant, upper_levels_alone
from uf2jax._dynamics.heom.theory import HEOM
from uf2jax._dynamics.liouville.theory import Liouville
from uf2jax._dynamics.stepping.theory import Direct, SplitOperator
from uf2jax._dynamics.theory import Theory
from uf2jax._dynamics.uf2.by_hand import DiagramBuilder
from uf2jax._dynamics.uf2.inspection import Wavepacket
from uf2jax._dynamics.uf2.theory import UF2
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Experiment, Terms
from uf2jax._model.model import Model, System
from uf2jax._numerics.discretization import Discretization

__all__ = ["THEORIES", "diagram_builder", "methods", "theory_for", "upper_levels_alone"]

THEORIES: list[Theory] = [HEOM(), Cumulant(), Liouville(), UF2(), Direct(), SplitOperator()]
"""A new theory needs one entry here. Among those of one `method`, the earlier ones go first."""


def theory_for(system: System, method: str) -> Theory:
    """The theory that computes the signals of `system` by this `method`."""
    return next(each for each in THEORIES if each.method == method and each.treats(system))


def methods(*, for_fits: bool = False) -> list[str]:
    """The values that the option `method` can have."""
    return list(dict.fromkeys(each.method for each in THEORIES if not (for_fits and each.stand_in)))


def diagram_builder(
    model: Model,
    experiment: Experiment,
    discretization: Discretization,
    signal_of: Callable[[Terms], jax.Array],
) -> DiagramBuilder:
    """What `Plan.experiment` returns: the means to write diagrams as nested wavepackets."""
    if discretization.theory.relaxes:
        raise InputError("model: relaxes, so it has no wavepackets. Use by_diagram instead.")
    return DiagramBuilder(Wavepacket((), model, experiment, discretization), experiment, signal_of)
