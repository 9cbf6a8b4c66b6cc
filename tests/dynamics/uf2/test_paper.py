"""What Rose and Krich report for their dimer, read off computed spectra, and an outside result."""

import numpy as np
import pytest
import scipy.signal
from support import TWO_PI_C, distance, reference_job, shared, uncompiled

import uf2jax

F1, MIDWAY, F2 = 11470, 11570, 11670
SLOW, FAST = 29.1, [185.4, 214.5]


def beats(angle, beat_frequencies):
    """At f₁, midway and f₂, for dipoles `angle` apart and pulses with a field FWHM of 12 fs."""
    changes = {"system.sites[1].dipole_azimuth": angle} | dict.fromkeys(
        ["pulses.pump.fwhm", "pulses.probe.fwhm"], 12 / 2**0.5
    )
    signal = uf2jax.TransientAbsorption(np.arange(100, 12_000, 40), [F1, MIDWAY, F2])
    return uncompiled(
        uf2jax.replace(reference_job("dimer").model, changes),
        uf2jax.BeatMap(signal, beat_frequencies),
    ).T


def degrees_apart(first, second):
    return np.abs(np.angle(first / second, deg=True))


def test_the_three_beats_and_the_slow_one_is_strongest():
    frequencies = np.arange(10, 400, 0.1)
    strength = np.linalg.norm(beats(90, frequencies), axis=0)
    peaks = scipy.signal.find_peaks(strength, height=0.1 * strength.max())[0]
    print("beats in cm⁻¹:", frequencies[peaks].round(1))
    np.testing.assert_allclose(frequencies[peaks], [29, 185.5, 214], atol=0.6)
    assert strength.argmax() == peaks[0]


@pytest.mark.parametrize("angle", [90, 0])
def test_the_slow_beat_is_out_of_phase_with_a_node_midway(angle):
    """So says the paper's caption. Its text has 90°, which the spectra do not bear out."""
    (first,), (middle,), (second,) = beats(angle, [SLOW])
    print(f"slow beat at {angle}°: {degrees_apart(first, second):.0f}° apart")
    assert degrees_apart(first, second) > 170
    assert abs(middle) < 0.2 * min(abs(first), abs(second))


def test_fast_beats_are_in_phase_at_90_degrees_and_weaker_and_out_of_phase_at_0():
    crossed, parallel = (beats(angle, FAST)[::2] for angle in (90, 0))
    print(
        "fast beats, degrees apart:",
        degrees_apart(*crossed).round(),
        degrees_apart(*parallel).round(),
    )
    assert (degrees_apart(*crossed) < 25).all() and (degrees_apart(*parallel) > 170).all()
    assert (np.abs(parallel) < 0.6 * np.abs(crossed)).all()


def test_the_split_operator_code_of_the_book_by_yuen_zhou_and_others():
    delays, theirs = np.loadtxt(shared("reference", "split_operator_book.txt")).T
    unit = 200  # their mode frequency is 1
    mode, time = uf2jax.Mode(unit, 0.02), 1 / (TWO_PI_C * unit)
    sites = [uf2jax.Site(0, [1, 0, 0], [mode]), uf2jax.Site(0.75 * unit, [0, 1, 0], [mode])]
    pulse = uf2jax.GaussianPulse(0, time * np.sqrt(4 * np.log(2)))
    model = uf2jax.Model(
        uf2jax.Aggregate(sites, 0.3307 * unit * (1 - np.eye(2))), {"pump": pulse, "probe": pulse}
    )
    ours = uf2jax.simulate(
        model, uf2jax.IntegratedTransientAbsorption(time * delays, orientation="fixed")
    )
    print(f"against the book: {distance(-2 * ours, theirs):.2%}")
    assert distance(-2 * ours, theirs) < 0.015
