"""Static disorder: molecules that differ in a parameter, each keeping its own value."""

from collections.abc import Sequence

import equinox as eqx
from jaxtyping import ArrayLike

from uf2jax import _checks as check
from uf2jax._arrays import Scalar
from uf2jax._errors import InputError, located
from uf2jax._model.paths import parse
from uf2jax._pytrees import Module


class Disorder(Module):
    """Static disorder: a Gaussian distribution of a parameter about its value in the model.

    Every signal is averaged over the shift δ of the parameter x:

        ⟨S⟩ = ∫ S(x + δ) exp(-δ² / 2σ²) dδ / (σ √(2π)).

    Args:
        parameter: The path of the parameter. Several paths in a list shift together, while separate
            `Disorder`s are independent.
        sigma: The standard deviation σ, in the parameter's unit. Its own path is
            `disorder[0].sigma`.

    Example:
        >>> system = uf2jax.Aggregate([uf2jax.Site(12000, [1, 0, 0])])
        >>> disorder = uf2jax.Disorder("system.sites[0].energy", sigma=50)
        >>> model = uf2jax.Model(system, lineshape=uf2jax.Lineshape(30), disorder=[disorder])
        >>> print(uf2jax.get(model, "disorder[0].sigma"))
        50.0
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
