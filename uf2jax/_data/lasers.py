"""The field of a laser pulse, from a spectrometer's counts or from a FROG retrieval."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._data.noise import MAD
from uf2jax._data.parsing.block import block_of
from uf2jax._data.parsing.cells import rows_of_text
from uf2jax._data.parsing.text import decoded
from uf2jax._errors import InputError
from uf2jax._units import NM_TIMES_WAVENUMBER

Curve = Float[np.ndarray, " sample"]

_PER_WIDTH = 16
"""The number of samples in a spectrum's FWHM. Finer ones hold noise, which lengthens the pulse."""


class Field(NamedTuple):
    """Samples of a pulse's field, against time or against frequency."""

    axis: Curve
    """The times in fs if `in_time`, and otherwise the frequencies in cm⁻¹."""
    values: Inexact[np.ndarray, " sample"]
    in_time: bool = False
    has_phase: bool = False


def parse(content: bytes) -> Field:
    """Read two columns of nm and counts, or the five columns of a FROG retrieval."""
    block = block_of(rows_of_text(decoded(content)))
    if block.width not in (2, 5) or len(block.body) < 8:
        raise InputError(
            f"has {len(block.body)} rows of {block.width} columns. A pulse needs at least 8, of "
            "nm and counts, or of fs or nm, intensity, phase, Re E and Im E."
        )
    table = block.numbers(block.width)
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1)):
        raise InputError(f"line {block.body[row].line}: a value is missing. Remove the line.")
    axis, intensity = table.T[:2]
    if block.width == 5 and axis.min() <= 0:
        return Field(axis, _complex(table, False), in_time=True, has_phase=True)
    if not 100 <= axis.min() <= axis.max() <= 30_000:
        raise InputError(f"its axis runs from {axis.min():g} to {axis.max():g}, but must be in nm.")
    if block.width == 5:
        return Field(NM_TIMES_WAVENUMBER / axis, _complex(table, True), has_phase=True)
    wavelengths, index = np.unique(axis, return_inverse=True)
    return _from_counts(wavelengths, np.bincount(index, intensity) / np.bincount(index))


def _complex(table: Float[np.ndarray, "sample 5"], per_nm: bool) -> Inexact[np.ndarray, " sample"]:
    """The field Re E + i Im E of a FROG table, conjugated if that matches the phase column.

    In K. DeLong's FROG program (OutputCals.pas and Func1D.pas) those two columns are the field
    itself, while the phase is blanked in the wings and a spectrum's intensity is per nm.
    """
    axis, intensity, phase, real, imaginary = table.T
    stated = np.sqrt(np.maximum(intensity, 0)) * np.exp(1j * phase) * (axis if per_nm else 1)
    if not (field := real + 1j * imaginary).any():
        return stated
    return max(field, field.conj(), key=lambda x: abs(np.vdot(x, stated)))


def _from_counts(wavelengths: Curve, counts: Curve) -> Field:
    from scipy.interpolate import CubicSpline  # slow to import
    from scipy.ndimage import median_filter

    smooth = median_filter(counts, 5, mode="mirror")  # passes over hot and dead pixels
    dark, peak = _dark(counts, smooth), int(smooth.argmax())
    counts, smooth = counts - dark, smooth - dark
    if not smooth[peak] > 0:
        raise InputError("shows no peak above its dark counts. Measure the spectrum again.")
    # The band ends where the counts have sunk into the noise.
    edges, strong = np.flatnonzero(smooth <= 0), np.flatnonzero(smooth > 0.05 * smooth[peak])
    first, last = edges[edges < strong[0]], edges[edges > strong[-1]]
    band = slice(max(first, default=0), min(last, default=len(counts)) + 1)
    frequencies = NM_TIMES_WAVENUMBER / wavelengths[band][::-1]
    density = (counts * wavelengths**2)[band][::-1]  # |dλ/dν| goes as λ²
    bright = frequencies[smooth[band][::-1] >= smooth[peak] / 2]
    if len(bright) < 3:
        raise InputError("its peak is under three pixels wide. Give the pulse in closed form.")
    count = int(np.clip(_PER_WIDTH * np.ptp(frequencies) / np.ptp(bright), 8, 4096))
    bins = np.linspace(frequencies[0], frequencies[-1], count + 1)
    power = np.diff(CubicSpline(frequencies, density).antiderivative()(bins))
    return Field((bins[1:] + bins[:-1]) / 2, np.sqrt(np.maximum(power / power.max(), 0)))


def _dark(counts: Curve, smooth: Curve) -> float:
    """The level of the pixels that see no light, if the spectrum is wide enough to have any."""
    level = np.quantile(smooth, 0.1)
    noise = MAD * np.median(abs(np.diff(counts, 2))) / np.sqrt(6)
    flat = abs(smooth - level) <= 3 * noise + 1e-3 * np.ptp(smooth)
    return float(np.median(counts[flat])) if flat.mean() > 0.15 else 0.0
