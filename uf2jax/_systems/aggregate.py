"""The parameters of a vibronic aggregate."""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._checks import Numbers
from uf2jax._errors import InputError


class Mode(eqx.Module):
    """A harmonic vibration, ω b†b, which gains ω √S (b + b†) while its site is excited.

    Args:
        frequency: ω, in cm⁻¹.
        huang_rhys: S.
    """

    frequency: Scalar
    huang_rhys: Scalar

    def __init__(self, frequency: ArrayLike, huang_rhys: ArrayLike) -> None:
        self.frequency = check.positive("frequency", frequency)
        self.huang_rhys = check.non_negative("huang_rhys", huang_rhys)


class Site(eqx.Module):
    """A two-level chromophore with its own vibrations.

    `zero_zero`, `dipole_length`, `dipole_azimuth` and `dipole_elevation` follow from the
    stored parameters, and have paths like them: they can be replaced, fitted and tied.

    Args:
        energy: Vertical excitation energy, in cm⁻¹.
        dipole: Transition dipole (x, y, z).
        modes: The vibrations that this site's excitation displaces.
    """

    energy: Scalar
    dipole: Float[Array, "3"]
    modes: tuple[Mode, ...]

    _derived: ClassVar = ("zero_zero", "dipole_length", "dipole_azimuth", "dipole_elevation")

    def __init__(self, energy: ArrayLike, dipole: Numbers, modes: Sequence[Mode] = ()) -> None:
        self.energy = check.scalar("energy", energy)
        self.dipole = check.vector("dipole", dipole)
        self.modes = check.items("modes", modes, Mode)

    @property
    def zero_zero(self) -> Scalar:
        """The 0-0 line of the lone site, energy - Σ Sω, in cm⁻¹."""
        return self.energy - sum(mode.huang_rhys * mode.frequency for mode in self.modes)

    @property
    def dipole_length(self) -> Scalar:
        return namespace(self.dipole).linalg.norm(self.dipole)

    @property
    def dipole_azimuth(self) -> Scalar:
        """The dipole's angle from x towards y, in degrees."""
        xp = namespace(self.dipole)
        return xp.degrees(xp.arctan2(self.dipole[1], self.dipole[0]))

    @property
    def dipole_elevation(self) -> Scalar:
        """The dipole's angle out of the xy plane, in degrees."""
        xp = namespace(self.dipole)
        return xp.degrees(xp.arctan2(self.dipole[2], xp.hypot(*self.dipole[:2])))

    def _with_derived(self, values: dict[str, Scalar]) -> "Site":
        energy, dipole = self.energy, self.dipole
        if "zero_zero" in values:
            energy = energy + (values["zero_zero"] - self.zero_zero)
        if values.keys() - {"zero_zero"}:
            xp = namespace(dipole, values)
            length, azimuth, elevation = (
                values[name] if name in values else getattr(self, name)
                for name in self._derived[1:]
            )
            length = check.non_negative("dipole_length", length)
            phi, theta = xp.radians(azimuth), xp.radians(elevation)
            dipole = length * xp.stack(
                [xp.cos(theta) * xp.cos(phi), xp.cos(theta) * xp.sin(phi), xp.sin(theta)]
            )
        return Site(energy, dipole, self.modes)


class Aggregate(eqx.Module):
    """Coupled sites, each holding at most one excitation: H = Σ H_site + Σ J_st |s⟩⟨t|.

    Args:
        sites: The chromophores.
        couplings: The symmetric matrix J in cm⁻¹, zero on its diagonal. Uncoupled by default.
        temperature: In K. The initial state is the Boltzmann mixture of ground vibrations.
    """

    sites: tuple[Site, ...]
    couplings: Float[Array, "site site"]
    temperature: Scalar

    def __init__(
        self, sites: Sequence[Site], couplings: Numbers | None = None, temperature: ArrayLike = 0
    ) -> None:
        self.sites = check.items("sites", sites, Site)
        if not sites:
            raise InputError("sites: is empty. Give at least one site.")
        shape = (len(sites), len(sites))
        self.couplings = check.numbers(
            "couplings", np.zeros(shape) if couplings is None else couplings, shape
        )
        self.temperature = check.non_negative("temperature", temperature)
        if not check.is_traced(self.couplings):
            _check_couplings(np.asarray(self.couplings))


def all_modes(aggregate: Aggregate) -> list[Mode]:
    return [mode for site in aggregate.sites for mode in site.modes]


def _check_couplings(couplings: Float[np.ndarray, "site site"]) -> None:
    for s, t in np.argwhere(~np.isclose(couplings, couplings.T, rtol=1e-6, atol=1e-9)):
        raise InputError(
            f"couplings: must be symmetric, but [{s}][{t}] is {couplings[s, t]:g} and "
            f"[{t}][{s}] is {couplings[t, s]:g}. Give both the same value."
        )
    for s in np.flatnonzero(couplings.diagonal()):
        raise InputError(
            f"couplings: [{s}][{s}] is {couplings[s, s]:g}, but the diagonal must be zero. "
            "Put site energies in each site's energy."
        )
