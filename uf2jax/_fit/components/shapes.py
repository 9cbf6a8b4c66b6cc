"""The parts of a fitted map whose amplitudes are free at each wavelength.

They are the species and the beats of a kinetic scheme, the coherent artefact and the background,
in that order. Each is a known function of the delay less the time zero.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from uf2jax._arrays import Array, namespace
from uf2jax._errors import InputError
from uf2jax._fit.components.instrument import response_of, time_zero_of
from uf2jax._fit.components.populations import FWHM_PER_SIGMA, beats
from uf2jax._fit.components.rates import rates_of
from uf2jax._fit.components.setup import Setup
from uf2jax._model.kinetics import Constraint, Kinetics
from uf2jax._units import NM_TIMES_WAVENUMBER, TWO_PI_C

ARTEFACT = ("artefact", "artefact slope", "artefact curvature")
BACKGROUND = "background"

Shapes = Float[Array, "column delay component"]


class Components(NamedTuple):
    """The names of the components whose amplitudes are free at each wavelength."""

    species: tuple[str, ...]
    beats: tuple[str, ...]
    instrument: tuple[str, ...]

    @classmethod
    def of(cls, setup: Setup) -> "Components":
        """The components that the kinetics and the instrument of a `setup` give."""
        kinetics, instrument = setup.get("kinetics"), setup["instrument"]
        count = len(kinetics.oscillations) if kinetics else 0
        return cls(
            kinetics.species if kinetics else (),
            tuple(f"oscillation {n + 1} {part}" for part in ("cos", "sin") for n in range(count)),
            ARTEFACT * (instrument.artefact_fwhm is not None)
            + (BACKGROUND,) * instrument.background,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """All names, in order: species, beats, artefact and background."""
        return self.species + self.beats + self.instrument

    @property
    def physical(self) -> int:
        """The number of components that belong to the sample, and not to the instrument."""
        return len(self.species) + len(self.beats)


def shapes_of(
    setup: Setup, delays: Float[Array, " delay"], frequencies: Float[Array, " column"] | None
) -> Shapes:
    """The value of each component at each frequency and delay, for an amplitude of 1."""
    xp, instrument, kinetics = namespace(setup, delays), setup["instrument"], setup.get("kinetics")
    time_zero = time_zero_of(instrument, frequencies)
    times = delays[None] - (0 if time_zero is None else time_zero[:, None])
    shapes = []
    if kinetics is not None:
        response = response_of(instrument, setup.get("pulses"))
        if kinetics.species:
            rates = rates_of(kinetics, setup.get("system"))
            every = rates.populations(response, times)
            shapes.append(every[..., : len(kinetics.species)])
        if kinetics.oscillations:
            poles = [1 / x.time - 1j * TWO_PI_C * x.frequency for x in kinetics.oscillations]
            waves = kinetics.amplitude * beats(xp.stack(poles), response, times)
            shapes += [waves.real, waves.imag]
    if instrument.artefact_fwhm is not None:
        shapes.append(artefact(times * (FWHM_PER_SIGMA / instrument.artefact_fwhm)))
    if instrument.background:
        shapes.append(xp.ones((*times.shape, 1)))
    joined = xp.concatenate(shapes, axis=-1)
    return xp.broadcast_to(
        joined, (1 if frequencies is None else len(frequencies), *joined.shape[1:])
    )


def artefact(x: Float[Array, "*time"]) -> Float[Array, "*time 3"]:
    """The three shapes of the coherent artefact, at x standard deviations from time zero.

    They are a Gaussian and, up to a sign, its first two derivatives:

        G = exp(-x²/2),    x G,    (x² - 1) G.
    """
    xp = namespace(x)
    x = xp.clip(x, -12, 12)
    gaussian = xp.exp(-(x**2) / 2)
    return xp.stack([gaussian, x * gaussian, (x**2 - 1) * gaussian], axis=-1)


def relations_of(
    setup: Setup, frequencies: Float[Array, " column"] | None
) -> tuple[Float[Array, "column component component"], Bool[Array, "column component"]] | None:
    """The constraints as spectra = matrix @ unknowns, and which unknowns must not be negative."""
    kinetics: Kinetics | None = setup.get("kinetics")
    if kinetics is None or not kinetics.constraints:
        return None
    xp, unit = namespace(kinetics, frequencies), np.eye(len(Components.of(setup).names))

    def rows(each: Constraint) -> Bool[Array, "column component"]:
        return _inside(each, frequencies)[:, None] & (
            unit[kinetics.species.index(each.species)] > 0
        )

    matrix, signed = unit[None], np.zeros((1, len(unit)), bool)
    for each in kinetics.constraints:
        if each.kind == "non_negative":
            signed = signed | rows(each)
        elif each.to is None:
            matrix = xp.where(rows(each)[..., None], 0, matrix)
        else:
            row = each.factor * unit[kinetics.species.index(each.to)]
            matrix = xp.where(rows(each)[..., None], row, matrix)
    matrix = xp.linalg.matrix_power(matrix, len(kinetics.species))  # follows chains of equals
    columns = 1 if frequencies is None else len(frequencies)
    matrix = xp.broadcast_to(matrix, (columns, *unit.shape))
    return matrix, (signed[..., None] & (matrix > 0)).any(axis=1)


def check_constraints(kinetics: Kinetics, frequencies: Float[np.ndarray, " column"] | None) -> None:
    """Check that no two constraints contradict each other at any of the `frequencies`."""
    setting = [(n, x) for n, x in enumerate(kinetics.constraints) if x.kind != "non_negative"]
    for index, each in enumerate(kinetics.constraints):
        if frequencies is None and each.wavelengths is not None:
            raise InputError(f"kinetics.constraints[{index}].wavelengths: a trace has none.")
    for (first, one), (second, other) in itertools.combinations(setting, 2):
        clash = one.species == other.species or (one.species, one.to) == (other.to, other.species)
        if (
            clash
            and (one.to or other.to)
            and (_inside(one, frequencies) & _inside(other, frequencies)).any()
        ):
            raise InputError(
                f"kinetics.constraints[{second}]: sets the spectrum of {other.species!r} where "
                f"constraints[{first}] does too. Give them separate wavelengths."
            )


def _inside(
    constraint: Constraint, frequencies: Float[Array, " column"] | None
) -> Bool[Array, " #column"]:
    if constraint.wavelengths is None or frequencies is None:
        return np.ones(1, bool)
    (low, high), wavelengths = constraint.wavelengths, NM_TIMES_WAVENUMBER / frequencies
    return (low * (1 - 1e-9) <= wavelengths) & (wavelengths <= high * (1 + 1e-9))
