"""Finding and removing the chirp of a map that has not been fitted."""

import contextlib

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._analysis.kinetics.exponentials import Decays, Fitted, refined
from uf2jax._analysis.kinetics.search import searched
from uf2jax._analysis.kinetics.timing import smooth_fit
from uf2jax._analysis.source import weighted
from uf2jax._errors import InputError
from uf2jax._fit.components.instrument import Instrument
from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.problem.chirp import dechirped, instrument_for
from uf2jax._fit.timing.sample import Sample
from uf2jax._labels import usable


def correct_chirp(data: xr.DataArray, instrument: Instrument | None = None) -> xr.DataArray:
    """Remove the probe's chirp from a map, so that time zero is the same at each wavelength.

    With the time zero t₀ at the wavelength λ,

        corrected(T, λ) = data(T + t₀(λ), λ).

    The result is for plots and for other programs. A fit takes the map as measured.

    Args:
        data: A real map against delays and frequencies.
        instrument: An instrument with the time zero, such as that of a fit. Without a time zero,
            one is fitted together with the kinetics, as `analyze` does.

    Returns:
        The corrected map, interpolated linearly, with NaN where nothing was measured.

    Example:
        >>> axes = {"delays": [0, 100, 200, 300], "frequencies": 1e7 / np.array([500, 600])}
        >>> data = xr.DataArray([[0, 0], [1, 0], [1, 1], [1, 1]], axes)  # 600 nm rises later
        >>> chirp = uf2jax.Instrument(time_zero=[100, 100], reference_wavelength=500)
        >>> print(uf2jax.correct_chirp(data, chirp).sel(delays=[-50, 50]).values)
        [[0.5 0.5]
         [1.  1. ]]
    """
    data = usable("data", data)
    if data.dims != ("delays", "frequencies") or np.iscomplexobj(data) or len(data) < 2:
        raise InputError("data: chirp is corrected in real maps of delays and frequencies only.")
    check.instance(
        "instrument", instrument := Instrument() if instrument is None else instrument, Instrument
    )
    if instrument.time_zero is None and (instrument := fitted_chirp(data)) is None:
        raise InputError(
            "data: show no rise, so their chirp cannot be found. Give an `Instrument` with the "
            "time zero of another map."
        )
    return dechirped(data, instrument)


def fitted_chirp(data: xr.DataArray) -> Instrument | None:
    """An instrument with the time zero that a fit of exponentials finds in a map.

    The result is None if the map shows no rise. A map that is too small to fit gets a curve through
    the onsets of its signal.
    """
    with contextlib.suppress(InputError):
        sample = Sample.of(weighted(data.reset_coords(drop=True).sortby(list(data.dims))))
        decays = searched([smooth_fit(sample)], beats=False)[0].decays
        # The search gives little weight to a rise that it fits poorly, but the chirp needs it.
        decays = refined([sample], decays, 1e-3, timed=True).decays
        decays = decays._replace(lifetimes=np.sort(decays.lifetimes))
        if not (timing := decays.timings[0]).seen:
            return None
        return Instrument(
            0, 0, _centred(sample, decays), sample.reference, response_fwhm=timing.fwhm
        )
    return instrument_for(data)


def _centred(sample: Sample, decays: Decays) -> Vector:
    """The time zero, shifted to the middle of the signal's rise.

    A fitted artefact can imitate such a shift, so the shift is found without the artefact.
    """
    (timing,) = decays.timings
    slow = decays.lifetimes[decays.lifetimes > 2 * timing.fwhm]
    if not len(slow):
        return timing.time_zero

    def squares(time_zero: Vector) -> float:
        plain = timing._replace(time_zero=time_zero, artefact=False)
        return Fitted([sample], Decays(slow[-4:], decays.beats, (plain,))).squares

    moves = np.outer(np.linspace(-0.6, 0.6, 49) * timing.fwhm, np.eye(len(timing.time_zero))[0])
    return min(timing.time_zero + moves, key=squares)
