"""The field of a pulse in time, from its spectrum, and the range in which it is not negligible.

Every pulse is defined by its spectrum. Its field in the rotating frame is the Fourier sum

    ε(t) = Σ_k ε̃(Δ_k) exp(-iΔ_k t) δΔ / 2π,

on even steps δΔ through its band. That is exact within one period, and smooth in every parameter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, Scalar, cis, dot, namespace
from uf2jax._errors import InputError
from uf2jax._model.pulses import FinitePulse, Interval, Pulse, spectrum_of
from uf2jax._numerics.discretization import PulseRange
from uf2jax._pytrees import Module
from uf2jax._units import TWO_PI_C

_MAX_POINTS = 2**21
_PERIOD = 1.4
"""The period of a pulse's Fourier sum, in units of its span."""


class Synthesis(Module):
    """The Fourier sum that turns a pulse's spectrum into its field on a grid."""

    frequencies: Float[Array, " component"]
    """The frequencies of the sum's terms, in cm⁻¹."""
    detunings: Float[Array, " component"]
    """The same frequencies in the rotating frame, in rad/fs."""
    waves: Complex[Array, "component driven"]
    """exp(-iΔt), times the quadrature weights in frequency and in time."""
    span: Float[Array, "2"]
    """The times that belong to the pulse. Beyond them the sum repeats itself."""

    def covers(self, times: Float[Array, "*time"]) -> Array:
        """Which of the `times` lie within the pulse's span."""
        return (self.span[0] <= times) & (times <= self.span[1])

    def waveform(self, pulse: Pulse, arrival: Scalar | float) -> "Waveform":
        """The field of a finite pulse that arrives at `arrival`, as a function of any time."""
        spacing = (self.detunings[-1] - self.detunings[0]) / (len(self.detunings) - 1)
        return Waveform(self, spectrum_of(pulse, self.frequencies) * spacing / math.tau, arrival)

    def field(
        self,
        pulse: Pulse,
        times: Sequence[Float[Array, "..."]],
        further: Float[Array, " n"] | None = None,
    ) -> Inexact[Array, "..."]:
        """The field at the sum of the `times`, and of `further` ones. An impulse gives its area.

        The first of the `times` has the first axis to itself, and the `further` ones the last.
        """
        if len(self.frequencies) == 1:
            return spectrum_of(pulse, self.frequencies)[0]
        times = [*times, *([] if further is None else [further])]
        xp = namespace(self, times)
        joined = cis(-self.detunings * xp.concatenate([each.ravel() for each in times])[:, None])
        parts = xp.split(joined, np.cumsum([each.size for each in times])[:-1])
        waves: list[Any] = [x.reshape(*t.shape, -1) for x, t in zip(parts, times, strict=True)]
        amplitudes, total = self.waveform(pulse, 0.0).amplitudes, sum(times[1:], times[0])
        # The longer of those two axes goes into a matrix product, so that its waves stay small.
        apart = -1 if further is not None and len(further) > len(times[0]) else 0
        longest = waves.pop(apart).reshape(-1, len(amplitudes))
        others = math.prod(waves, start=amplitudes).reshape(-1, len(amplitudes))
        field = dot(others, longest.T) if apart else dot(longest, others.T)
        return field.reshape(total.shape) * self.covers(total)


class Waveform(Module):
    """The field ε(t) of one pulse in the rotating frame. Call it with a time in fs."""

    synthesis: Synthesis
    amplitudes: Complex[Array, " component"]
    arrival: Scalar | float

    def __call__(self, time: Scalar) -> Complex[Array, ""]:
        since = time - self.arrival
        waves = cis(-self.synthesis.detunings * since)
        return (self.amplitudes * waves).sum() * self.synthesis.covers(since)


class Support(NamedTuple):
    """The times and the frequencies at which a pulse is on."""

    span: Interval
    """The times in fs from the pulse's arrival, which they include."""
    band: Interval
    """The frequencies in cm⁻¹."""


class Variation(NamedTuple):
    """The faint pulse that a small change of a pulse's parameters adds to it."""

    pulse: FinitePulse
    changed: FinitePulse


def components_of(pulse_range: PulseRange) -> tuple[Float[np.ndarray, " component"], float]:
    """The frequencies in cm⁻¹ of a finite pulse's Fourier sum, and its period in fs."""
    assert pulse_range.band is not None
    period = _PERIOD * (pulse_range.span[1] - pulse_range.span[0])
    spacing = 2 * math.pi / (TWO_PI_C * period)
    count = math.ceil((pulse_range.band[1] - pulse_range.band[0]) / spacing) + 1
    return sum(pulse_range.band) / 2 + spacing * (np.arange(count) - (count - 1) / 2), period


def synthesis_of(pulse_range: PulseRange, frame: float) -> Synthesis:
    """The Fourier sum for a pulse in this range, on no nodes yet. An impulse has one term."""
    frequencies = (
        np.array([frame], float) if pulse_range.band is None else components_of(pulse_range)[0]
    )
    span = np.array([-np.inf, np.inf] if pulse_range.band is None else pulse_range.span)
    return Synthesis(
        frequencies, TWO_PI_C * (frequencies - frame), np.zeros((len(frequencies), 0)), span
    )


def support_of(pulse: FinitePulse | Variation, cutoff: float) -> Support:
    """The times and frequencies at which the field exceeds `cutoff` times its peak."""
    pulse, changed = pulse if isinstance(pulse, Variation) else (pulse, None)
    (start, stop), (low, high) = pulse._limits()
    detunings = np.linspace(low, high, 101)
    group_delay = np.asarray(pulse.gdd * detunings + pulse.tod * detunings**2 / 2)
    start, stop = start + min(group_delay.min(), 0), stop + max(group_delay.max(), 0)

    count = max(512, math.ceil((stop - start) * (high - low) / (2 * math.pi)) + 2)
    if count > _MAX_POINTS:
        raise InputError(
            f"gdd: with tod, it stretches the pulse over {stop - start:.3g} fs, too long to "
            "sample at its bandwidth. They are in fs² and fs³."
        )
    detunings, spacing = np.linspace(low, high, count, retstep=True)
    frequencies = float(pulse.center) + detunings / TWO_PI_C
    blocks = np.array_split(frequencies, math.ceil(count / 512))
    spectrum = np.concatenate([pulse._profile(block) for block in blocks])
    if changed is not None:
        spectrum = np.concatenate([changed._profile(block) for block in blocks]) - spectrum
        cutoff = max(cutoff, 1e-7)  # the difference has lost some digits

    size = scipy.fft.next_fast_len(4 * count)
    field = scipy.fft.fft(spectrum * np.exp(-1j * detunings * start), size)
    first, last = _above(start + np.arange(size) * 2 * math.pi / (size * spacing), field, cutoff)
    return Support((min(first, 0), max(last, 0)), _above(frequencies, spectrum, cutoff))


def _above(
    axis: Float[np.ndarray, " n"], values: Inexact[np.ndarray, " n"], cutoff: float
) -> Interval:
    magnitude = np.abs(values)
    inside = np.flatnonzero(magnitude > max(cutoff, 1e-11) * magnitude.max())
    return float(axis[max(inside[0] - 1, 0)]), float(axis[min(inside[-1] + 1, len(axis) - 1)])
