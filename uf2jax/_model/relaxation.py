"""The ways in which a system relaxes, as users state them."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Inexact

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar
from uf2jax._checks import Numbers
from uf2jax._errors import InputError
from uf2jax._model.spectral_densities import Overdamped, SpectralDensity, Underdamped


class Relaxation(eqx.Module):
    """A term of the Liouvillian."""


class _Rate(Relaxation):
    rate: Scalar

    _derived: ClassVar = ("time",)

    def _set_rate(self, rate: ArrayLike | None, time: ArrayLike | None) -> None:
        if (rate is None) == (time is None):
            raise InputError("rate: give either it, in 1/fs, or its inverse `time`, in fs.")
        given = rate if time is None else 1 / check.positive("time", time)
        self.rate = check.non_negative("rate", given)  # type: ignore[arg-type]

    @property
    def time(self) -> Scalar:
        """1 / rate, in fs. It has a path too."""
        with np.errstate(divide="ignore"):
            return 1 / self.rate

    def _with_derived(self, values: dict[str, Scalar]) -> Self:
        return dataclasses.replace(self, rate=1 / check.positive("time", values["time"]))


class Dephasing(_Rate):
    """Pure dephasing: a site's optical coherences decay as exp(-rate t), also during the pump.

    Args:
        rate: In 1/fs. A half width of 1 cm⁻¹ is 1.88 × 10⁻⁴.
        time: Its inverse in fs, in place of the rate.
        site: Its index. By default each site dephases, independently of the others.
    """

    site: int | None = eqx.field(static=True)

    def __init__(
        self,
        rate: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        site: int | None = None,
    ) -> None:
        self._set_rate(rate, time)
        self.site = _index("site", site)


class Decay(_Rate):
    """A lifetime: population returns to the ground state. Takes `Dephasing`'s rate or time.

    Args:
        source: The index of a site, or the name of a dark state. By default each site.
    """

    source: int | str | None = eqx.field(static=True)

    def __init__(
        self,
        rate: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        source: int | str | None = None,
    ) -> None:
        self._set_rate(rate, time)
        self.source = None if source is None else _state("source", source)


class Transfer(_Rate):
    """Population moves one way, incoherently. Takes `Dephasing`'s rate or time.

    Args:
        source: The index of a site, or the name of a dark state.
        target: Likewise.
    """

    source: int | str = eqx.field(static=True)
    target: int | str = eqx.field(static=True)

    def __init__(
        self,
        source: int | str,
        target: int | str,
        rate: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
    ) -> None:
        self._set_rate(rate, time)
        self.source, self.target = _state("source", source), _state("target", target)
        if self.source == self.target:
            raise InputError("target: is the source too. Name another site or a dark state.")


class Damping(_Rate):
    """A mode's energy relaxes to the system's temperature, in whichever well it is.

    Takes `Dephasing`'s rate or time. Beats fade at half that rate.

    Args:
        site: The index of the mode's site. By default every site.
        mode: Its index there. By default each mode.
    """

    site: int | None = eqx.field(static=True)
    mode: int | None = eqx.field(static=True)

    def __init__(
        self,
        rate: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        site: int | None = None,
        mode: int | None = None,
    ) -> None:
        self._set_rate(rate, time)
        self.site, self.mode = _index("site", site), _index("mode", mode)


class Lindblad(_Rate):
    """rate × (LρL† - ½{L†L, ρ}) for an operator of your own. Takes `Dephasing`'s rate or time.

    Args:
        operator: L, real or complex. For an `Aggregate` it is a matrix on the ground state and
            then each singly excited site. It leaves the nuclei where they are, and acts on each
            excitation where there are several. For an `Eigensystem` it is one on all the states.
    """

    operator: Inexact[Array, "state state"]

    def __init__(
        self, operator: Numbers, rate: ArrayLike | None = None, *, time: ArrayLike | None = None
    ) -> None:
        self._set_rate(rate, time)
        self.operator = check.numbers("operator", operator, (None, None), allow_complex=True)


class Redfield(Relaxation):
    """Weak coupling to a bath at the system's temperature, without the Lamb shift.

    Args:
        density: An `Overdamped` or `Underdamped` spectral density.
        site: The index of the site whose energy fluctuates. By default each has its own bath.
        mode: The index of a mode on that site, whose (b + b†)/√2 meets the bath instead.
        operator: In place of those, a Hermitian matrix on the states that `Lindblad` describes.
    """

    density: SpectralDensity
    site: int | None = eqx.field(static=True)
    mode: int | None = eqx.field(static=True)
    operator: Inexact[Array, "state state"] | None

    def __init__(
        self,
        density: SpectralDensity,
        *,
        site: int | None = None,
        mode: int | None = None,
        operator: Numbers | None = None,
    ) -> None:
        check.instance("density", density, Overdamped, Underdamped)
        damping = getattr(density, "damping", 1)
        if not check.is_traced(damping) and damping == 0:
            raise InputError("density.damping: is zero, so the bath has one sharp line. Give one.")
        self.density, self.site, self.mode = density, _index("site", site), _index("mode", mode)
        if operator is not None:
            if (site, mode) != (None, None):
                raise InputError("operator: takes the place of site and mode. Leave those out.")
            operator = check.numbers("operator", operator, (None, None), allow_complex=True)
        self.operator = operator


TERMS = (Dephasing, Decay, Transfer, Damping, Lindblad, Redfield)


def check_operator(term: Relaxation, ranks: Sequence[int]) -> None:
    """For states with these numbers of excitations."""
    if (operator := getattr(term, "operator", None)) is None:
        return
    check.numbers("operator", operator, (len(ranks), len(ranks)), allow_complex=True)
    if check.is_traced(operator):
        return
    if isinstance(term, Redfield) and not np.allclose(operator, operator.conj().T):
        raise InputError("operator: must be Hermitian. Give each [i][j] its conjugate at [j][i].")
    for row, column in np.argwhere((operator != 0) & np.greater.outer(ranks, ranks)):
        raise InputError(
            f"operator: [{row}][{column}] would excite the system without light. Set it to zero: "
            "the row is where population goes, and the column where it comes from."
        )


def _index(name: str, value: int | None) -> int | None:
    return None if value is None else check.count(name, value)


def _state(name: str, value: int | str) -> int | str:
    return value if isinstance(value, str) else check.count(name, value)
