"""The signals that can be asked for, and their axes."""

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np
from jaxtyping import Float

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._errors import InputError, one_of

Orientation: TypeAlias = Literal["isotropic", "fixed"]
Quantity: TypeAlias = Literal["heterodyne", "absorbance"]
Axis: TypeAlias = Float[np.ndarray, " point"]


@dataclass(frozen=True, eq=False, init=False)
class Signal:
    frequencies: Axis | None
    orientation: Orientation
    quantity: Quantity | None

    _axes: ClassVar[tuple[str, ...]]
    _pulses: ClassVar[tuple[str, ...]]
    _top: ClassVar[int]
    """The most excitations that it reaches."""

    def __init__(
        self,
        frequencies: Numbers | None = None,
        *,
        orientation: str = "isotropic",
        quantity: str | None = None,
    ) -> None:
        one_of("orientation", orientation, get_args(Orientation))
        if quantity is not None:
            one_of("quantity", quantity, get_args(Quantity))
        vars(self).update(
            frequencies=_axis("frequencies", frequencies),
            orientation=str(orientation),
            quantity=quantity and str(quantity),
        )


class LinearAbsorption(Signal):
    """The first-order signal of the pulse "probe", or of an impulse if the model has none.

    Takes the arguments of `TransientAbsorption`, bar the delays.
    """

    _axes = ("frequencies",)
    _pulses = ("probe",)
    _top = 1


@dataclass(frozen=True, eq=False, init=False)
class TransientAbsorption(Signal):
    """S(T, ω) = Im[ε̃*(ω) e*·P̃(ω)], second order in the pump and first in the probe.

    Every time ordering counts. Absorption is positive and bleach negative.

    Args:
        delays: Of the probe after the pump, in fs, in any order and with any spacing.
        frequencies: Of detection, in cm⁻¹. A fit takes both axes from its data.
        orientation: "isotropic" for the exact average over orientations, or "fixed".
        quantity: "heterodyne" is S, and "absorbance" is ωS/|ε̃|², proportional to ΔA.
            By default a simulation gives the first and a fit uses the second.
    """

    delays: Axis | None

    _axes = ("delays", "frequencies")
    _pulses = ("pump", "probe")
    _top = 2

    def __init__(
        self,
        delays: Numbers | None = None,
        frequencies: Numbers | None = None,
        *,
        orientation: str = "isotropic",
        quantity: str | None = None,
    ) -> None:
        super().__init__(frequencies, orientation=str(orientation), quantity=quantity)
        vars(self).update(delays=_axis("delays", delays))


def axes_of(signal: Signal) -> dict[str, Axis]:
    """The axes of the result, in order."""
    axes = {name: getattr(signal, name) for name in signal._axes}
    for name, values in axes.items():
        if values is None:
            raise InputError(f"signal.{name}: is missing. Only a fit can take it from its data.")
    return axes


def _axis(name: str, values: Numbers | None) -> Axis | None:
    if values is None:
        return None
    if check.is_traced(values):
        raise InputError(f"{name}: cannot be traced by JAX. Give all of them to one plan.")
    return np.asarray(check.numbers(name, values, (None,)))
