"""Pulses from the files of spectrometers and FROG programs."""

from typing import Any

from jaxtyping import ArrayLike

from uf2jax._checks import Numbers
from uf2jax._data.parsing.text import FilePath, read_bytes
from uf2jax._errors import InputError, located
from uf2jax._model.sampled_pulses import SampledField, SampledSpectrum


def load_pulse(
    path: FilePath,
    center: float | None = None,
    *,
    flip_phase: bool = False,
    spectral_phase: Numbers | None = None,
    gdd: ArrayLike = 0,
    tod: ArrayLike = 0,
    amplitude: ArrayLike = 1,
    phase: ArrayLike = 0,
    polarization: Numbers = (1, 0, 0),
    polarization_imag: Numbers = (0, 0, 0),
) -> SampledField | SampledSpectrum:
    """Read a pulse from a measured laser spectrum, or from a FROG retrieval.

    A spectrum has two columns, nm and counts. Its dark offset is subtracted, it is converted to a
    density in cm⁻¹, and it gives a transform-limited pulse. A FROG retrieval has five columns: fs
    or nm, intensity, phase, Re E and Im E. Its field is Re E + i Im E.

    Args:
        path: The text file.
        center: The carrier frequency, in cm⁻¹. A field in time needs it. For a spectrum it is by
            default the peak.
        flip_phase: Whether to reverse the phase, for a FROG program with the other sign convention.
        spectral_phase: A further phase in rad for a spectrum, at two or more even steps from the
            lowest frequency to the highest. A cubic spline joins the values.
        gdd: Group delay dispersion in fs², added to the phase that the samples have.
        tod: Third-order dispersion in fs³, added to the phase that the samples have.
        amplitude: A factor that multiplies the field.
        phase: A constant phase in rad, which multiplies the field by exp(-i phase).
        polarization: The real part (x, y, z) of the polarization vector, which is then normalized.
        polarization_imag: The imaginary part of that vector, for elliptical polarization.

    Returns:
        A `SampledField` for a retrieval in time, and otherwise a `SampledSpectrum`.

    Example:
        >>> wavelengths = np.linspace(740, 860, 241)
        >>> counts = 100 + 4000 * np.exp(-(((wavelengths - 800) / 10) ** 2))
        >>> np.savetxt("laser.txt", np.column_stack([wavelengths, counts]))
        >>> pump = uf2jax.load_pulse("laser.txt")
        >>> round(1e7 / float(pump.center), -1)
        800.0
    """
    from uf2jax._data import lasers  # brings xarray, which is slow to import

    with located(f"path: {path}: "):
        field = lasers.parse(read_bytes(path))
    if flip_phase and not field.has_phase:
        raise InputError("flip_phase: a spectrum of counts has no phase. Leave it out.")
    values = field.values.conj() if flip_phase else field.values
    options: dict[str, Any] = {"gdd": gdd, "tod": tod, "amplitude": amplitude, "phase": phase}
    options |= {"polarization": polarization, "polarization_imag": polarization_imag}
    if not field.in_time:
        return SampledSpectrum(field.axis, values, center, spectral_phase=spectral_phase, **options)
    if center is None:
        raise InputError("center: is missing, and a field in time needs it. Give it in cm⁻¹.")
    if spectral_phase is not None:
        raise InputError("spectral_phase: needs a spectrum, but this is a field in time.")
    return SampledField(field.axis, values, center, **options)
