"""Raw maps of made-up dyes, from closed forms that share nothing with the package."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import erfc, erfcx, factorial

DELAYS = np.r_[np.arange(-1000, 2000, 25.0), np.geomspace(2000, 1.5e6, 100)]
WAVELENGTHS = np.linspace(400, 750, 176)


class Dye(NamedTuple):
    data: xr.DataArray
    frequency: float
    huang_rhys: float
    lifetimes: np.ndarray
    pump: float
    absorption: xr.DataArray


def decay(times, lifetime, fwhm):
    """An exponential under a Gaussian response."""
    sigma = fwhm / np.sqrt(8 * np.log(2))
    x = (sigma / lifetime - times / sigma) / np.sqrt(2)
    early = np.exp(-((times / sigma) ** 2) / 2) * erfcx(abs(x))
    late = np.exp(np.minimum((sigma / lifetime) ** 2 / 2 - times / lifetime, 0)) * erfc(x)
    return np.where(x > 0, early, late) / 2


def chain(times, lifetimes, fwhm):
    """The populations of A → B → ..., by Bateman's formula, along a new last axis."""
    rates = 1 / np.asarray(lifetimes, float)
    each = [
        sum(
            decay(times, 1 / k, fwhm) * rates[:n].prod() / np.delete(rates[: n + 1] - k, j).prod()
            for j, k in enumerate(rates[: n + 1])
        )
        for n in range(len(rates))
    ]
    return np.stack(each, axis=-1)


def band(wavelengths, center, sigma):
    return np.exp(-(((1e7 / wavelengths - center) / sigma) ** 2) / 2)


def as_map(values, delays=DELAYS, wavelengths=WAVELENGTHS):
    axes = {"delays": delays, "frequencies": 1e7 / wavelengths}
    return xr.DataArray(values, axes, attrs={"units": "mOD"}).sortby("frequencies")


def dye(seed):
    """A singlet that passes to one or two dark states, with all that a spectrometer adds."""
    rng = np.random.default_rng(seed)
    line, stokes = 1e7 / rng.uniform(500, 590), rng.uniform(300, 900)
    frequency, huang_rhys = rng.uniform(1050, 1600), rng.uniform(0.4, 1.1)
    sigma, fwhm = rng.uniform(220, 380), rng.uniform(80, 180)
    ranges = [(1e3, 8e3), (3e4, 1e5), (3e5, 8e5)][: rng.integers(2, 4)]
    lifetimes = np.exp([rng.uniform(*np.log(each)) for each in ranges])

    quanta = np.arange(10)[:, None]
    shares = huang_rhys**quanta / factorial(quanta)
    bleach, emission = (
        (shares * band(WAVELENGTHS, origin + sign * quanta * frequency, sigma)).sum(axis=0)
        * (1e7 / WAVELENGTHS / line)
        for origin, sign in [(line, 1), (line - stokes, -1)]
    )
    spectra = [
        rng.uniform(0.3, 0.9)
        * band(WAVELENGTHS, rng.uniform(13_500, 24_500), rng.uniform(600, 1400))
        - bleach
        - emission * (n == 0)
        for n in range(len(lifetimes))
    ]

    x = (WAVELENGTHS - 575) / 100
    chirp = [rng.uniform(-200, 500), rng.uniform(100, 350), rng.uniform(-60, 0), rng.uniform(0, 8)]
    times = DELAYS[:, None] - np.polynomial.polynomial.polyval(x, chirp)
    values = (chain(times, lifetimes, fwhm) * np.transpose(spectra)).sum(axis=-1)
    values *= 20 / abs(values).max()
    u = times / fwhm * np.sqrt(8 * np.log(2))
    for shape in (1, u, u**2 - 1):
        values += (
            rng.uniform(0.5, 3)
            * np.cos(x * rng.uniform(0, 2) + rng.uniform(0, 6))
            * shape
            * np.exp(-(u**2) / 2)
        )
    pump = 1e7 / (line + rng.choice([0, frequency]) + rng.uniform(-100, 100))
    scatter = np.exp(-(((WAVELENGTHS - pump) / 4) ** 2))
    noise = rng.uniform(0.05, 0.3) * (1 + 0.3 * x**2) + 3 * scatter
    values += -rng.uniform(5, 30) * scatter + noise * rng.normal(size=values.shape)
    absorption = xr.DataArray(bleach, {"frequencies": 1e7 / WAVELENGTHS}).sortby("frequencies")
    return Dye(as_map(values), frequency, huang_rhys, lifetimes, pump, absorption)


def errors_of(result, truth):
    """Relative, of a fitted molecule's mode, its Huang-Rhys factor and its worst lifetime."""
    mode = result.model.system.sites[0].bath[0]
    if not hasattr(mode, "frequency"):
        return np.inf, np.inf, np.inf
    found = np.array([each.value for each in result.lifetimes])
    lifetimes = (
        abs(found / truth.lifetimes - 1).max() if len(found) == len(truth.lifetimes) else np.inf
    )
    return (
        abs(mode.frequency / truth.frequency - 1),
        abs(mode.huang_rhys / truth.huang_rhys - 1),
        lifetimes,
    )
