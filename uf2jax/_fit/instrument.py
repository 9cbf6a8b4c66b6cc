"""What the spectrometer adds to the physics: a scale, a baseline, a time zero, an artefact."""

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar
from uf2jax._checks import Numbers
from uf2jax._units import NM_TIMES_WAVENUMBER


class Instrument(eqx.Module):
    """data(T, λ) = scale × signal(T - t₀(λ), λ) + baseline.

    The time zero is t₀ = Σ_k time_zero[k] x^k, with x = (λ - reference_wavelength) / 100 nm.

    Args:
        scale: Solved for, unless it is given.
        baseline: In the data's unit. Solved for if `instrument.baseline` is a fit parameter.
        time_zero: In fs. By default zero, but coefficients that are fit parameters then
            start from an estimate made from the data.
        reference_wavelength: In nm. By default the middle of the data.
        artefact_fwhm: In fs. Adds a coherent artefact at time zero: a Gaussian of this width and
            its first two derivatives, with amplitudes that are solved for at each wavelength.
    """

    scale: Scalar | None
    baseline: Scalar
    time_zero: Float[Array, " power"] | None
    reference_wavelength: Scalar | None
    artefact_fwhm: Scalar | None

    def __init__(
        self,
        scale: ArrayLike | None = None,
        baseline: ArrayLike = 0,
        time_zero: Numbers | None = None,
        reference_wavelength: ArrayLike | None = None,
        artefact_fwhm: ArrayLike | None = None,
    ) -> None:
        self.scale = None if scale is None else check.scalar("scale", scale)
        self.baseline = check.scalar("baseline", baseline)
        self.time_zero = time_zero if time_zero is None else _polynomial(time_zero)
        self.reference_wavelength = check.optional(
            check.positive, "reference_wavelength", reference_wavelength
        )
        self.artefact_fwhm = check.optional(check.positive, "artefact_fwhm", artefact_fwhm)


def time_zero_of(
    instrument: Instrument, frequencies: Float[Array, " frequency"] | None
) -> Float[Array, " #frequency"] | None:
    if instrument.time_zero is None:
        return None
    return powers_of(instrument, frequencies) @ instrument.time_zero


def powers_of(
    instrument: Instrument, frequencies: Float[Array, " frequency"] | None
) -> Float[Array, "#frequency power"]:
    if frequencies is None:  # an integrated signal has one time zero
        return np.ones((1, 1))
    assert instrument.time_zero is not None and instrument.reference_wavelength is not None
    x = (NM_TIMES_WAVENUMBER / frequencies - instrument.reference_wavelength) / 100
    return x[:, None] ** np.arange(len(instrument.time_zero))


def middle_wavelength(frequencies: Float[np.ndarray, " frequency"]) -> Scalar:
    return (NM_TIMES_WAVENUMBER / np.array([frequencies.min(), frequencies.max()])).mean().round()


def _polynomial(coefficients: Numbers) -> Float[Array, " power"]:
    """A single number is a constant."""
    alone = not isinstance(coefficients, list | tuple) and np.ndim(coefficients) == 0
    return check.numbers("time_zero", [coefficients] if alone else coefficients, (None,))
