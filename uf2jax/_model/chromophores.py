"""The parts of an aggregate: sites, with their vibrations and their further electronic states."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._checks import Numbers
from uf2jax._errors import InputError, located
from uf2jax._model.spectral_densities import Bath, Overdamped, Underdamped

_POLAR = ("dipole_length", "dipole_azimuth", "dipole_elevation")


class Mode(eqx.Module):
    """A vibration, ω b†b, which gains ω √S (b + b†) while its site is excited.

    Args:
        frequency: ω, in cm⁻¹.
        huang_rhys: S.
        excited_frequency: That of the excited site, if it differs. S then counts its quanta.
        anharmonicity: In cm⁻¹, by how much each spacing of the levels is below the one before.
            The overlaps stay those of harmonic wells.
    """

    frequency: Scalar
    huang_rhys: Scalar
    excited_frequency: Scalar | None
    anharmonicity: Scalar | None

    def __init__(
        self,
        frequency: ArrayLike,
        huang_rhys: ArrayLike,
        *,
        excited_frequency: ArrayLike | None = None,
        anharmonicity: ArrayLike | None = None,
    ) -> None:
        self.frequency = check.positive("frequency", frequency)
        self.huang_rhys = check.non_negative("huang_rhys", huang_rhys)
        self.excited_frequency = check.optional(
            check.positive, "excited_frequency", excited_frequency
        )
        self.anharmonicity = check.optional(check.scalar, "anharmonicity", anharmonicity)

    @property
    def reorganization(self) -> Scalar:
        """Sω of the excited well, in cm⁻¹."""
        return self.huang_rhys * self._excited_frequency

    @property
    def _excited_frequency(self) -> Scalar:
        return self.frequency if self.excited_frequency is None else self.excited_frequency


class _Transition(eqx.Module):
    energy: Scalar
    dipole: Float[Array, "3"]

    _derived: ClassVar[tuple[str, ...]] = _POLAR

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

    def _with_derived(self, values: dict[str, Scalar]) -> Self:
        if not values.keys() & _POLAR:
            return self
        xp = namespace(self.dipole, values)
        length, azimuth, elevation = (
            values[name] if name in values else getattr(self, name) for name in _POLAR
        )
        length = check.non_negative("dipole_length", length)
        phi, theta = xp.radians(azimuth), xp.radians(elevation)
        unit = xp.stack([xp.cos(theta) * xp.cos(phi), xp.cos(theta) * xp.sin(phi), xp.sin(theta)])
        return dataclasses.replace(self, dipole=length * unit)


class Level(_Transition):
    """A higher electronic state, to which an excited site or a dark state absorbs.

    Args:
        energy: Of that transition in cm⁻¹, vertically from the relaxed lower state.
        dipole: Of that transition (x, y, z).
        displacement: From the lower state's well, in units of the site's own displacements. One
            number, or one for each of the site's modes or of its bath's oscillators.
        lorentzian_hwhm: Its own homogeneous width, in cm⁻¹.
        gaussian_sigma: Its own static width, in cm⁻¹. Like a `bath`, it calls for the cumulant.
        bath: Its own oscillators, which are not correlated with the site's.
        strengths: For an upper level that the site's dark states reach too: the factors of its
            squared dipole from the excited state, and then from each dark state. A negative one
            makes it a bleach or an emission that the site does not account for.
    """

    displacement: Float[Array, "*#mode"] | None
    lorentzian_hwhm: Scalar | None
    gaussian_sigma: Scalar | None
    bath: Bath
    strengths: Float[Array, " state"] | None

    def __init__(
        self,
        energy: ArrayLike,
        dipole: Numbers,
        *,
        displacement: Numbers | None = None,
        lorentzian_hwhm: ArrayLike | None = None,
        gaussian_sigma: ArrayLike | None = None,
        bath: Sequence[Overdamped | Underdamped] = (),
        strengths: Numbers | None = None,
    ) -> None:
        self.energy, self.dipole = check.scalar("energy", energy), check.vector("dipole", dipole)
        if displacement is not None:
            listed = isinstance(displacement, list | tuple) or np.ndim(displacement) > 0
            displacement = check.numbers("displacement", displacement, (None,) * listed)
        self.displacement = displacement
        self.lorentzian_hwhm = check.optional(
            check.non_negative, "lorentzian_hwhm", lorentzian_hwhm
        )
        self.gaussian_sigma = check.optional(check.non_negative, "gaussian_sigma", gaussian_sigma)
        self.bath = check.items("bath", bath, Overdamped, Underdamped)
        self.strengths = (
            None if strengths is None else check.numbers("strengths", strengths, (None,))
        )


class DarkState(eqx.Module):
    """A product, such as a triplet or a charge-separated state, that only a `Transfer` reaches.

    While a site is in it, that site is bleached and does not emit. It has the excited site's wells.

    Args:
        name: For `Transfer` and `Decay`.
        bands: What it absorbs to.
        emission: Makes it emit after all, as a relaxed excited state does. It is the factor of
            the site's own stimulated emission.
        bleach: The factor of the site's bleach. Below 1 it acts as the state's yield would.
    """

    name: str = eqx.field(static=True)
    bands: tuple[Level, ...]
    emission: Scalar | None
    bleach: Scalar | None

    def __init__(
        self,
        name: str,
        bands: Sequence[Level] = (),
        *,
        emission: ArrayLike | None = None,
        bleach: ArrayLike | None = None,
    ) -> None:
        check.instance("name", name, str)
        self.name, self.bands = name, check.items("bands", bands, Level)
        self.emission = check.optional(check.non_negative, "emission", emission)
        self.bleach = check.optional(check.non_negative, "bleach", bleach)
        for index, band in enumerate(self.bands):
            if band.strengths is not None:
                raise InputError(f"bands[{index}].strengths: are for a site's upper levels.")


class Site(_Transition):
    """A chromophore with its own vibrations.

    `zero_zero`, `dipole_length`, `dipole_azimuth` and `dipole_elevation` follow from the
    stored parameters, and have paths like them: they can be replaced, fitted and tied.

    Args:
        energy: Vertical excitation energy, in cm⁻¹.
        dipole: Transition dipole (x, y, z).
        modes: The vibrations that this site's excitation displaces.
        bath: In place of modes, Brownian oscillators that the cumulant expansion treats.
        upper: What the excited site absorbs to.
        dark: Its product states.
        emission: The factor of the stimulated emission from its excited population, by default 1.
        emission_shift: In cm⁻¹, how far that emission lies below where the bath would put it. It
            stands for a relaxation that is over at once and adds no width.
    """

    modes: tuple[Mode, ...]
    bath: Bath
    upper: tuple[Level, ...]
    dark: tuple[DarkState, ...]
    emission: Scalar | None
    emission_shift: Scalar | None

    _derived: ClassVar[tuple[str, ...]] = ("zero_zero", *_POLAR)

    def __init__(
        self,
        energy: ArrayLike,
        dipole: Numbers,
        modes: Sequence[Mode] = (),
        *,
        bath: Sequence[Overdamped | Underdamped] = (),
        upper: Sequence[Level] = (),
        dark: Sequence[DarkState] = (),
        emission: ArrayLike | None = None,
        emission_shift: ArrayLike | None = None,
    ) -> None:
        self.energy, self.dipole = check.scalar("energy", energy), check.vector("dipole", dipole)
        self.modes = check.items("modes", modes, Mode)
        self.bath = check.items("bath", bath, Overdamped, Underdamped)
        self.upper = check.items("upper", upper, Level)
        self.dark = check.items("dark", dark, DarkState)
        self.emission = check.optional(check.non_negative, "emission", emission)
        self.emission_shift = check.optional(check.non_negative, "emission_shift", emission_shift)
        for index, level in enumerate(self.upper):
            if level.strengths is not None:
                check.numbers(f"upper[{index}].strengths", level.strengths, (1 + len(self.dark),))
        named = {"upper": self.upper} | {f"dark[{n}].bands": x.bands for n, x in enumerate(dark)}
        for name, levels in named.items():
            for index, level in enumerate(levels):
                with located(f"{name}[{index}].displacement: "):
                    _check_displacement(level, len(self.modes or self.bath))

    @property
    def zero_zero(self) -> Scalar:
        """The 0-0 line of the lone site in cm⁻¹: energy - Σ Sω, less its bath's reorganization."""
        parts: Any = (*self.modes, *self.bath)
        return self.energy - sum(each.reorganization for each in parts)

    def _with_derived(self, values: dict[str, Scalar]) -> Self:
        site = super()._with_derived(values)
        if "zero_zero" not in values:
            return site
        return dataclasses.replace(
            site, energy=self.energy + (values["zero_zero"] - self.zero_zero)
        )


def shared_strengths(site: Site) -> Float[Array, "transition state"] | None:
    """Of the bleach, the emission and each upper level, in the excited and in each dark state.

    None if the site states none, so that each state has just its own transitions.
    """
    given = [site.emission, site.emission_shift, *(x.strengths for x in site.upper)]
    if all(x is None for x in given + [y for x in site.dark for y in (x.emission, x.bleach)]):
        return None
    xp, own = namespace(site), np.eye(1 + len(site.dark))[0]
    bleaches = [1.0, *(1.0 if x.bleach is None else x.bleach for x in site.dark)]
    emissions = [1.0 if site.emission is None else site.emission]
    emissions += [0.0 if x.emission is None else x.emission for x in site.dark]
    levels = [own if x.strengths is None else x.strengths for x in site.upper]
    return xp.stack([xp.asarray(bleaches), xp.asarray(emissions), *levels])


def _check_displacement(level: Level, count: int) -> None:
    if level.displacement is None:
        return
    if count == 0:
        raise InputError("the site has no modes or bath to displace. Leave it out.")
    if level.displacement.shape not in ((), (count,)):
        raise InputError(f"expected one number, or {count}: one for each of the site's vibrations.")
