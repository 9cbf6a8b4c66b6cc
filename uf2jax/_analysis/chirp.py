"""The chirp of a map for which the user has no fit."""

import contextlib

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._analysis.kinetics.exponentials import Decays, Fitted
from uf2jax._analysis.kinetics.sample import Sample
from uf2jax._analysis.kinetics.search import decays_of
from uf2jax._analysis.source import weighted
from uf2jax._errors import InputError
from uf2jax._fit.components.instrument import Instrument
from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.problem.chirp import dechirped, instrument_for
from uf2jax._labels import usable


def correct_chirp(data: xr.DataArray, instrument: Instrument | None = None) -> xr.DataArray:
    """The map with each wavelength's delays counted from its own time zero.

    It is interpolated linearly, and NaN where nothing was measured. It is for looking at and for
    other programs: a fit takes the map as measured.

    Args:
        data: Against delays and frequencies.
        instrument: Such as a fit's. Without a time zero in it, one is fitted together with the
            kinetics, as `analyze` does.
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
    """None if the map shows no rise. One too small to fit has a curve through its onsets."""
    with contextlib.suppress(InputError):
        sample = Sample.of(weighted(data.reset_coords(drop=True).sortby(list(data.dims))))
        decays = decays_of([sample], beats=False)
        if not (timing := decays.timings[0]).seen:
            return None
        return Instrument(
            0, 0, _centred(sample, decays), sample.reference, response_fwhm=timing.fwhm
        )
    return instrument_for(data)


def _centred(sample: Sample, decays: Decays) -> Vector:
    """The time zero, moved to the middle of the rise. An artefact can stand in for such a move."""
    (timing,) = decays.timings
    slow = decays.lifetimes[decays.lifetimes > 2 * timing.fwhm]
    if not len(slow):
        return timing.time_zero

    def squares(time_zero: Vector) -> float:
        plain = timing._replace(time_zero=time_zero, artefact=False)
        return Fitted([sample], Decays(slow[-4:], decays.beats, (plain,))).squares

    moves = np.outer(np.linspace(-0.6, 0.6, 49) * timing.fwhm, np.eye(len(timing.time_zero))[0])
    return min(timing.time_zero + moves, key=squares)
