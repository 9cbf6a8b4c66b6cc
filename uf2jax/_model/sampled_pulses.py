"""Pulses given by samples of their complex field or spectrum.

Samples are joined by a sinc that a Gaussian tapers. That passes through every sample, is
exact for smooth pulses, and ends in both time and frequency even if the samples stop short.
"""

from __future__ import annotations

import abc
import math

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Complex, Float, Inexact

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar, cached, cis, erf, namespace
from uf2jax._checks import Numbers
from uf2jax._errors import InputError
from uf2jax._model.pulses import FinitePulse, Interval
from uf2jax._units import TWO_PI_C

_TAPER = 6.0  # standard deviation, in samples
_REACH = 7.5 * _TAPER  # samples over which the tapered sinc falls to 1e-12
_PASSBAND = math.pi + 7.5 / _TAPER  # rad per sample, likewise
_MAX_SAMPLES = 8192


class _SampledPulse(FinitePulse):
    """A pulse whose shape is interpolated between samples."""

    normalize: bool = eqx.field(static=True)

    def __check_init__(self) -> None:
        if self.normalize and not check.is_traced(self):
            peak = np.abs(self._raw_shape(np.linspace(*self._limits()[1], 1001))).max()
            if np.abs(self._raw_shape(np.zeros(1))[0]) < 1e-3 * peak:
                raise InputError(
                    "center: the sampled pulse has next to no spectrum there, so it cannot be "
                    "scaled to unit area. Move the center, or set normalize to false."
                )

    def _shape(self, detuning: Float[Array, " frequency"]) -> Complex[Array, " frequency"]:
        shape = self._raw_shape(detuning)
        return shape / self._raw_shape(np.zeros(1)) if self.normalize else shape

    @abc.abstractmethod
    def _raw_shape(self, detuning: Float[Array, " frequency"]) -> Complex[Array, " frequency"]:
        """The spectrum shape(Δ) on the scale of the samples, before it is normalized."""


class SampledField(_SampledPulse):
    """A pulse from samples of its complex envelope A(t), without the carrier.

    The field is ε(t) = A(t) exp(-i[ω₀t + phase]).

    Args:
        times: The times of the samples, in fs from the pulse's arrival. Uneven ones are resampled
            by a cubic spline.
        field: The envelope A(t) at those times. It is zero outside them.
        center: The carrier frequency ω₀, in cm⁻¹.
        normalize: Whether to scale the samples to unit area, like every other pulse. If false they
            are used as they are, in 1/fs.
        gdd: Group delay dispersion in fs², added to the phase that the samples have.
        tod: Third-order dispersion in fs³, added to the phase that the samples have.
        amplitude: A factor that multiplies the field.
        phase: A constant phase in rad, which multiplies the field by exp(-i phase).
        polarization: The real part (x, y, z) of the polarization vector, which is then normalized.
        polarization_imag: The imaginary part of that vector, for elliptical polarization.

    Example:
        >>> times = np.linspace(-100, 100, 81)
        >>> pump = uf2jax.SampledField(times, np.exp(-((times / 25) ** 2)), center=12500)
    """

    times: Float[Array, " sample"]
    field: Inexact[Array, " sample"]

    def __init__(
        self,
        times: Numbers,
        field: Numbers,
        center: ArrayLike,
        *,
        normalize: bool = True,
        gdd: ArrayLike = 0,
        tod: ArrayLike = 0,
        amplitude: ArrayLike = 1,
        phase: ArrayLike = 0,
        polarization: Numbers = (1, 0, 0),
        polarization_imag: Numbers = (0, 0, 0),
    ) -> None:
        self._set_field(amplitude, phase, polarization, polarization_imag)
        self._set_carrier(center, gdd, tod)
        self.times, self.field = _even_samples("times", times, "field", field)
        self.normalize = normalize

    def _raw_shape(self, detuning: Float[Array, " frequency"]) -> Complex[Array, " frequency"]:
        step, edge = _step(self.times), _TAPER / math.sqrt(2)
        passband = (
            erf(edge * (detuning * step + math.pi)) - erf(edge * (detuning * step - math.pi))
        ) / 2
        waves = cis(detuning[:, None] * self.times)
        return step * passband * (waves @ self.field)

    def _limits(self) -> tuple[Interval, Interval]:
        step = float(_step(self.times))
        times = float(self.times[0]) - _REACH * step, float(self.times[-1]) + _REACH * step
        return times, (-_PASSBAND / step, _PASSBAND / step)


class SampledSpectrum(_SampledPulse):
    """A pulse from samples of its complex spectrum ∫ ε(t) exp(iωt) dt.

    Args:
        frequencies: The frequencies of the samples, in cm⁻¹. Uneven ones are resampled by a cubic
            spline.
        spectrum: The field's spectrum at those frequencies, √intensity × exp(i × spectral phase).
            It is zero outside them.
        center: The frequency in cm⁻¹ about which `gdd` and `tod` act, by default that of the
            strongest sample. It does not move the spectrum.
        normalize: Whether to scale the samples to 1 at `center`, like every other pulse. If false
            they are used as they are.
        spectral_phase: A further phase in rad, which can be fitted. Give two or more values at even
            steps from the lowest frequency to the highest. A cubic spline joins them.
        gdd: Group delay dispersion in fs², added to the phase that the samples have.
        tod: Third-order dispersion in fs³, added to the phase that the samples have.
        amplitude: A factor that multiplies the field.
        phase: A constant phase in rad, which multiplies the field by exp(-i phase).
        polarization: The real part (x, y, z) of the polarization vector, which is then normalized.
        polarization_imag: The imaginary part of that vector, for elliptical polarization.

    Example:
        >>> frequencies = np.linspace(11500, 13500, 41)
        >>> intensity = np.exp(-(((frequencies - 12500) / 300) ** 2))
        >>> print(uf2jax.SampledSpectrum(frequencies, np.sqrt(intensity)).center)
        12500.0
    """

    frequencies: Float[Array, " sample"]
    spectrum: Inexact[Array, " sample"]
    spectral_phase: Float[Array, " knot"] | None

    def __init__(
        self,
        frequencies: Numbers,
        spectrum: Numbers,
        center: ArrayLike | None = None,
        *,
        normalize: bool = True,
        spectral_phase: Numbers | None = None,
        gdd: ArrayLike = 0,
        tod: ArrayLike = 0,
        amplitude: ArrayLike = 1,
        phase: ArrayLike = 0,
        polarization: Numbers = (1, 0, 0),
        polarization_imag: Numbers = (0, 0, 0),
    ) -> None:
        self._set_field(amplitude, phase, polarization, polarization_imag)
        axis, samples = _even_samples("frequencies", frequencies, "spectrum", spectrum)
        if center is None:
            xp = namespace(samples)
            center = xp.asarray(axis)[xp.abs(samples).argmax()]
        self._set_carrier(center, gdd, tod)
        self.frequencies, self.spectrum = axis, samples
        knots = spectral_phase
        self.spectral_phase = knots if knots is None else _knots(knots, len(axis))
        self.normalize = normalize

    def _raw_shape(self, detuning: Float[Array, " frequency"]) -> Complex[Array, " frequency"]:
        xp = namespace(self, detuning)
        distance = detuning[:, None] / TWO_PI_C - (self.frequencies - self.center)
        x = distance / _step(self.frequencies)
        # The derivative of sinc cancels badly next to its peak, where samples often lie.
        near = xp.abs(x) < 1e-2
        series = 1 - (math.pi * x) ** 2 / 6 + (math.pi * x) ** 4 / 120
        sinc = xp.where(near, series, xp.sinc(xp.where(near, 1, x)))
        samples = self.spectrum + 0j
        if (knots := self.spectral_phase) is not None:
            samples = samples * cis(_spline(len(knots), len(samples)) @ knots)
        return (sinc * xp.exp(-((x / _TAPER) ** 2) / 2)) @ samples

    def _limits(self) -> tuple[Interval, Interval]:
        detunings = TWO_PI_C * np.asarray(self.frequencies - self.center)
        step = float(_step(detunings))
        band = detunings[0] - _REACH * step, detunings[-1] + _REACH * step
        return (-_PASSBAND / step, _PASSBAND / step), band


def _step(axis: Float[Array, " sample"]) -> Scalar:
    return (axis[-1] - axis[0]) / (len(axis) - 1)


def _knots(phases: Numbers, samples: int) -> Float[Array, " knot"]:
    knots = check.numbers("spectral_phase", phases, (None,))
    if not 2 <= len(knots) <= samples:
        raise InputError(f"spectral_phase: give 2 to {samples} values, got {len(knots)}.")
    return knots


@cached
def _spline(knots: int, samples: int) -> Float[np.ndarray, "sample knot"]:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, knots), np.eye(knots))(np.linspace(0, 1, samples))


def _even_samples(
    axis_name: str, axis: Numbers, name: str, values: Numbers
) -> tuple[Float[Array, " sample"], Inexact[Array, " sample"]]:
    """The samples on an ascending, evenly spaced axis."""
    points = check.numbers(axis_name, axis, (None,))
    samples = check.numbers(name, values, points.shape, allow_complex=True)
    if not 4 <= len(points) <= _MAX_SAMPLES:
        raise InputError(f"{axis_name}: give 4 to {_MAX_SAMPLES} samples, got {len(points)}.")
    if check.is_traced(points):
        return points, samples
    if not check.is_traced(samples) and not samples.any():
        raise InputError(f"{name}: is zero everywhere.")
    order = np.argsort(points)
    points, samples = points[order], samples[order]
    steps = np.diff(points)
    if not steps.all():
        raise InputError(f"{axis_name}: {points[steps.argmin()]:g} appears twice. Keep one.")
    even = np.linspace(points[0], points[-1], len(points))
    if np.abs(points - even).max() < 1e-6 * steps.min():
        return points, samples
    if check.is_traced(samples):
        raise InputError(f"{axis_name}: must be evenly spaced when the {name} is traced by JAX.")

    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    count = min(_MAX_SAMPLES, math.ceil((points[-1] - points[0]) / np.quantile(steps, 0.1)) + 1)
    even = np.linspace(points[0], points[-1], count)
    return even, CubicSpline(points, samples)(even)
