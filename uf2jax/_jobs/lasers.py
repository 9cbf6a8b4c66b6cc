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
    """A pulse from a measured laser spectrum, or from a FROG retrieval in time or wavelength.

    A spectrum of nm and counts loses its dark offset, is converted to a density in cm⁻¹ and gives
    a transform-limited pulse. A FROG's field is Re E + i Im E.

    Args:
        path: The file.
        center: In cm⁻¹. A field in time needs it, and a spectrum has its peak by default.
        flip_phase: For a FROG program with the other sign of the phase.

    The other arguments are those of `SampledSpectrum`, and act on top of the file's field.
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
