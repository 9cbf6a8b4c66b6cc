"""Spectral densities J(ω) of a bath, whose reorganization energy is (1/π) ∫ J/ω dω."""

import abc

import equinox as eqx
from jaxtyping import ArrayLike, Complex, Inexact

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._errors import InputError
from uf2jax._units import TWO_PI_C


class SpectralDensity(eqx.Module):
    """Its private methods work in rad/fs."""

    @abc.abstractmethod
    def _friction(self, omega: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        """J(ω)/ω, also off the real axis."""

    @abc.abstractmethod
    def _poles(self) -> tuple[Complex[Array, " pole"], Complex[Array, " pole"]]:
        """Those of J below the real axis, and their residues."""


class Overdamped(SpectralDensity):
    """An overdamped Brownian oscillator, J(ω) = 2λωτ / (1 + ω²τ²): a solvent.

    Args:
        reorganization: λ, in cm⁻¹. The Stokes shift is twice that.
        correlation_time: τ, in fs.
    """

    reorganization: Scalar
    correlation_time: Scalar

    def __init__(self, reorganization: ArrayLike, correlation_time: ArrayLike) -> None:
        self.reorganization = check.non_negative("reorganization", reorganization)
        self.correlation_time = check.positive("correlation_time", correlation_time)

    def _friction(self, omega: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        time = self.correlation_time
        return 2 * TWO_PI_C * self.reorganization * time / (1 + (omega * time) ** 2)

    def _poles(self) -> tuple[Complex[Array, " pole"], Complex[Array, " pole"]]:
        rate = 1 / namespace(self).stack([self.correlation_time])
        return -1j * rate, (TWO_PI_C + 0j) * self.reorganization * rate


class Underdamped(SpectralDensity):
    """A damped vibration, J(ω) = 2λω₀²γω / ((ω₀² - ω²)² + γ²ω²), with λ = Sω₀.

    Args:
        frequency: ω₀, in cm⁻¹.
        huang_rhys: S.
        damping: γ, in cm⁻¹ and below 2ω₀. It is the full width of the Raman line, and beats fade
            as exp(-γt/2): in 1 ps for 10.6 cm⁻¹.
        cooling_time: In fs, for a lone site. Between pump and probe its motion fades with this
            further time, as if other modes took its energy at no cost in line width.
    """

    frequency: Scalar
    huang_rhys: Scalar
    damping: Scalar
    cooling_time: Scalar | None

    def __init__(
        self,
        frequency: ArrayLike,
        huang_rhys: ArrayLike,
        damping: ArrayLike,
        *,
        cooling_time: ArrayLike | None = None,
    ) -> None:
        self.cooling_time = check.optional(check.positive, "cooling_time", cooling_time)
        self.frequency = check.positive("frequency", frequency)
        self.huang_rhys = check.non_negative("huang_rhys", huang_rhys)
        self.damping = check.non_negative("damping", damping)
        if not check.is_traced(frequency, damping) and self.damping >= 2 * self.frequency:
            raise InputError(
                f"damping: {self.damping:g} is not below twice the frequency, so the mode does "
                "not oscillate. Lower it, or use an overdamped oscillator."
            )

    @property
    def reorganization(self) -> Scalar:
        return self.huang_rhys * self.frequency

    def _friction(self, omega: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
        own, gamma = TWO_PI_C * self.frequency, TWO_PI_C * self.damping
        width = (own**2 - omega**2) ** 2 + (gamma * omega) ** 2
        return 2 * self.huang_rhys * own**3 * gamma / width

    def _poles(self) -> tuple[Complex[Array, " pole"], Complex[Array, " pole"]]:
        xp, own, gamma = namespace(self), TWO_PI_C * self.frequency, TWO_PI_C * self.damping
        beat = xp.sqrt(own**2 - gamma**2 / 4) * xp.asarray([1.0, -1.0])
        return beat - 0.5j * gamma, 0.5j * self.huang_rhys * own**3 / beat


Bath = tuple[Overdamped | Underdamped, ...]
