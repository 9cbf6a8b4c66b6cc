"""Where a pulse is not negligible, in time and in frequency."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from jaxtyping import Float, Inexact

from uf2jax._errors import InputError
from uf2jax._model.pulses import FinitePulse, Interval
from uf2jax._units import TWO_PI_C

_MAX_POINTS = 2**21


class Support(NamedTuple):
    span: Interval
    """In fs from the pulse's arrival, which it includes."""
    band: Interval
    """In cm⁻¹."""


def support_of(pulse: FinitePulse, cutoff: float) -> Support:
    """The times and frequencies at which the field exceeds `cutoff` times its peak."""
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
