import numpy as np
import pytest
import time_stepping
from support import TWO_PI_C, distance, monomer, uncompiled

import uf2jax
from uf2jax._model.pulses import spectrum_of

SIGNAL = uf2jax.TransientAbsorption([-40, 0, 15, 400], np.linspace(14200, 16200, 41))
CHIRPED = uf2jax.GaussianPulse(15100, 20, gdd=120, tod=500)


def envelope(pulse, times):
    detunings, step = np.linspace(-2, 2, 2001, retstep=True)
    spectrum = spectrum_of(pulse, pulse.center + detunings / TWO_PI_C)
    return np.exp(-1j * np.outer(times, detunings)) @ spectrum * step / (2 * np.pi)


@pytest.mark.parametrize("shape", [uf2jax.GaussianPulse, uf2jax.SechPulse])
def test_fwhm_is_that_of_the_intensity_and_the_area_is_one(shape):
    pulse, times = shape(12000, 30), np.arange(-600.0, 600)
    half, peak = np.abs(envelope(pulse, np.array([15, 0]))) ** 2
    assert half / peak == pytest.approx(0.5)
    assert envelope(pulse, times).sum() == pytest.approx(1)


def test_positive_gdd_sends_red_first():
    early, later = envelope(uf2jax.GaussianPulse(12000, 10, gdd=200), np.array([-30, -29.9]))
    assert -np.angle(later / early) < 0


def sampled_field(times):
    return uf2jax.SampledField(times, 7 * time_stepping.field(CHIRPED, times, 15100), 15100)


def sampled_spectrum(frequencies):
    samples = 7 * time_stepping.field_spectrum(CHIRPED, frequencies)
    return uf2jax.SampledSpectrum(frequencies, samples, 15100)


@pytest.mark.parametrize(
    "pulse",
    [
        sampled_field(np.linspace(-120, 160, 71)),
        sampled_field(40 * np.sinh(np.linspace(-1.8, 2.1, 150))),
        sampled_spectrum(np.linspace(12900, 17300, 111)),
        sampled_spectrum(1e7 / np.linspace(575, 780, 300)),
    ],
    ids=["field", "uneven field", "spectrum", "spectrum even in wavelength"],
)
def test_samples_give_the_signal_of_the_pulse_that_they_sample(pulse):
    truth = uncompiled(monomer(pump=CHIRPED), SIGNAL, 1e-6)
    assert distance(uncompiled(monomer(pump=pulse), SIGNAL, 1e-4), truth) < 1e-4


def test_samples_can_keep_their_own_scale():
    times = np.linspace(-60, 60, 61)
    pulse = uf2jax.SampledField(times, np.exp(-(times**2) / 200), 15000, normalize=False)
    assert spectrum_of(pulse, np.array([15000.0])) == pytest.approx(10 * np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uf2jax.GaussianPulse(12000, -5), "fwhm: must be positive"),
        (lambda: uf2jax.SechPulse(12000, np.nan), "fwhm: must be finite"),
        (lambda: uf2jax.GaussianPulse("red", 5), "center: expected a real number"),
        (lambda: uf2jax.ImpulsivePulse(polarization=[0, 0, 0]), "polarization: is zero"),
        (lambda: uf2jax.ImpulsivePulse(polarization=[1, 0]), "polarization: expected a list of 3"),
        (lambda: uf2jax.SampledField([0, 1, 1, 2], [1, 2, 2, 1], 9000), "1 appears twice"),
        (lambda: uf2jax.SampledField([0, 1, 2, 3], [1, 2, 2], 9000), "field: expected"),
        (lambda: uf2jax.SampledField([0, 1, 2, 3], [1, 2, -2, -1], 9000), "unit area"),
    ],
)
def test_bad_pulses_are_refused(build, message):
    with pytest.raises(uf2jax.InputError, match=message):
        build()
