"""Static disorder: molecules that differ in a parameter, each keeping its own value."""

from collections.abc import Sequence

import equinox as eqx
from jaxtyping import ArrayLike

from uf2jax import _checks as check
from uf2jax._arrays import Scalar
from uf2jax._errors import InputError, located
from uf2jax._model.paths import parse


class Disorder(eqx.Module):
    """A Gaussian distribution of a parameter about its value in the model.

    Args:
        parameter: Its path. Several paths in a list shift together, while separate `Disorder`s
            are independent.
        sigma: The standard deviation, in the parameter's unit. Its path is `disorder[0].sigma`.

    Example:
        `Model(system, pulses, lineshape, [Disorder("system.sites[0].energy", 50)])`
    """

    parameter: tuple[str, ...] = eqx.field(static=True)
    sigma: Scalar

    def __init__(self, parameter: str | Sequence[str], sigma: ArrayLike) -> None:
        paths = [parameter] if isinstance(parameter, str) else parameter
        self.parameter = check.items("parameter", paths, str)
        if not paths:
            raise InputError("parameter: is empty. Give a path, like system.sites[0].energy.")
        with located("parameter: "):
            for path in paths:
                parse(path)
        self.sigma = check.non_negative("sigma", sigma)
