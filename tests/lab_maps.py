"""Synthetic maps with the noise of a lab, from closed forms that share nothing with the package."""

from typing import NamedTuple

import numpy as np
from synthetic import as_map, band, chain, decay

DELAYS = np.r_[np.arange(-1000, 2000, 40.0), np.geomspace(2000, 2e6, 70)]
WAVELENGTHS = np.linspace(430, 770, 72)
KINDS = ("patterns", "shots", "drift", "wander", "spikes", "scatter")
ENDLESS = 1e15


class LabMap(NamedTuple):
    data: object
    lifetimes: np.ndarray
    """Those within the scan. A long-lived state may follow."""
    kinds: tuple


def spectra_of(rng, count, wavelengths=WAVELENGTHS):
    """States with one bleach, and bands of their own."""
    bleach = band(wavelengths, rng.uniform(18_500, 21_000), rng.uniform(500, 900))
    centers = rng.permutation(np.linspace(13_800, 22_000, 6))[:count] + rng.normal(0, 200, count)
    own = [rng.uniform(0.3, 0.9) * band(wavelengths, x, rng.uniform(500, 1200)) for x in centers]
    return 8 * (np.array(own) - bleach)


def times_of(rng, delays=DELAYS, wavelengths=WAVELENGTHS):
    chirp = [rng.uniform(-100, 300), rng.uniform(80, 250), rng.uniform(-40, 0)]
    return delays[:, None] - np.polynomial.polynomial.polyval((wavelengths - 600) / 100, chirp)


def artefact(rng, times, fwhm):
    u, x = times / fwhm * np.sqrt(8 * np.log(2)), np.linspace(-1, 1, times.shape[1])
    return sum(
        rng.uniform(0.3, 1.5) * np.cos(x * rng.uniform(0, 2) + rng.uniform(0, 6)) * shape
        for shape in (1, u, u**2 - 1)
    ) * np.exp(-(u**2) / 2)


def in_a_lab(rng, signal, kinds, level=0.1, wavelengths=WAVELENGTHS):
    """The `signal` with independent noise of about this `level`, and with these other `kinds`."""
    count, x = len(signal), np.linspace(-1, 1, signal.shape[1])
    power, noise = np.ones(count), level * (1 + 0.5 * x**2) * rng.normal(size=signal.shape)
    if "shots" in kinds:
        power += rng.uniform(0.01, 0.04) * rng.normal(size=count)
    if "drift" in kinds:
        power += rng.choice([-1, 1]) * rng.uniform(0.06, 0.2) * np.linspace(-0.5, 0.5, count)
    if "wander" in kinds:
        power += rng.uniform(0.04, 0.1) * rng.normal(size=count).cumsum() / np.sqrt(count)
    if "patterns" in kinds:
        for n in range(rng.integers(2, 6)):
            shape = np.cos(rng.uniform(0.5, 2) * (n + 1) * x + rng.uniform(0, 6))
            noise += level * rng.uniform(2, 8) / (n + 1) * np.outer(rng.normal(size=count), shape)
    if "spikes" in kinds:
        for _ in range(rng.integers(5, 25)):
            place = rng.integers(count), rng.integers(len(x))
            noise[place] += rng.choice([-1, 1]) * rng.uniform(15, 80) * level
    if "scatter" in kinds:
        line = np.exp(-(((wavelengths - rng.uniform(490, 540)) / 7) ** 2))
        slow = rng.normal(size=count).cumsum() / np.sqrt(count) + np.linspace(0, 1, count)
        noise -= rng.uniform(5, 20) * np.outer(1 + 0.2 * slow, line)
    return power[:, None] * signal + noise


def lab_map(seed, kinds=None, lifetimes=None, delays=DELAYS, level=None):
    """A chain of states under a chirped response. What is not given is drawn from the `seed`."""
    rng = np.random.default_rng(seed)
    if lifetimes is None:
        ranges = [(600, 4e3), (1.5e4, 6e4), (2e5, 7e5)]
        chosen = np.sort(rng.choice(3, rng.integers(1, 4), replace=False))
        lifetimes = [np.exp(rng.uniform(*np.log(ranges[n]))) for n in chosen]
        lifetimes += [rng.choice([ENDLESS, 1e8])] * (rng.random() < 0.5)
    if kinds is None:
        kinds = tuple(each for each in KINDS if rng.random() < 0.5)
    fwhm, times = rng.uniform(90, 180), times_of(rng, delays)
    signal = (chain(times, lifetimes, fwhm) * spectra_of(rng, len(lifetimes)).T).sum(axis=-1)
    level = level or np.exp(rng.uniform(*np.log([0.04, 0.3])))
    values = in_a_lab(rng, signal + artefact(rng, times, fwhm), kinds, level)
    within = np.array([each for each in lifetimes if each < delays[-1]])
    return LabMap(as_map(values, delays, WAVELENGTHS), within, kinds)


def one_spectrum(seed, survival, kinds=("patterns", "shots")):
    """A single state of which `survival(t)` is left, for a decay far slower than the response."""
    rng = np.random.default_rng(seed)
    times = times_of(rng)
    signal = decay(times, ENDLESS, 120) * survival(np.maximum(times, 0)) * spectra_of(rng, 1)
    return as_map(in_a_lab(rng, signal, kinds), DELAYS, WAVELENGTHS)


def infrared(seed, dephasing=1500.0, background=0.0):
    """A narrow line, whose free induction decay a later pump cuts short. It has 8 and 100 ps."""
    rng = np.random.default_rng(seed)
    delays = np.r_[np.arange(-5000, 2000, 125.0), np.geomspace(2000, 5e5, 45)]
    frequencies = np.linspace(1900, 2000, 40)
    rate, detunings = 1 / dephasing, 1.883651567e-4 * (frequencies[:, None] - [1962, 1925, 1945])
    lines = (rate / (rate - 1j * detunings)).T
    spectra = 8 * np.array([0.7 * lines[1] - lines[0], 0.4 * lines[2] - 0.8 * lines[0]]).real
    signal = chain(delays, [8e3, 1e5], 150) @ spectra
    before = np.minimum(delays, 0)[:, None]
    cut = -8 * (lines[0] * np.exp((rate - 1j * detunings[:, 0]) * before)).real
    signal += cut * (1 - decay(delays, ENDLESS, 150))[:, None]
    values = in_a_lab(rng, signal, ("patterns",), 0.04) + background
    return as_map(values, delays, 1e7 / frequencies)


def scored(analysis, truth):
    """For each claimed lifetime: its relative miss of the nearest true one, and that in errors.

    The second result is how many of the true lifetimes have a claim within a factor of 1.5.
    """
    claims = np.array([each for each in analysis.kinetics.lifetimes if not each.flag]).reshape(
        -1, 2
    )
    ratios = abs(np.log(claims[:, :1] / truth))
    misses = abs(claims[:, 0] - truth[ratios.argmin(axis=1)])
    return np.c_[ratios.min(axis=1), misses / claims[:, 1]], int(
        (ratios < np.log(1.5)).any(axis=0).sum()
    )
