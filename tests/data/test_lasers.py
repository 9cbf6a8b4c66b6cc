"""Pulses from spectrometers and FROG programs, against closed forms."""

import numpy as np
import pytest
from support import TWO_PI_C, distance, measured, written

import uf2jax
from uf2jax._model.pulses import spectrum_of

BAND = np.linspace(11500, 13500, 200)
CHIRPED = uf2jax.GaussianPulse(12500, 25, gdd=200)


def frog(path, axis, field):
    columns = [axis, abs(field) ** 2, np.unwrap(np.angle(field)), field.real, field.imag]
    np.savetxt(path, np.transpose(columns))
    return path


def test_counts_lose_their_dark_offset_and_take_the_jacobian(tmp_path):
    """So wide that leaving out the Jacobian would be 9 % wrong."""
    pulse, wavelengths = uf2jax.GaussianPulse(12500, 7), np.linspace(450, 1500, 2000)
    counts = abs(spectrum_of(pulse, 1e7 / wavelengths)) ** 2 * 3e9 / wavelengths**2 + 250
    rows = "".join(f"{x}\t{y}\n" for x, y in zip(wavelengths, counts, strict=True))
    (tmp_path / "laser").write_text(f"Pixels: 2000\n>>>>>Begin Data<<<<<\n{rows}>>>>>End<<<<<\n")
    loaded, band = uf2jax.load_pulse(tmp_path / "laser", 12500), np.linspace(9000, 16000, 99)
    assert distance(spectrum_of(loaded, band), spectrum_of(pulse, band)) < 3e-3


def test_frog_fields_in_time_and_in_wavelength(tmp_path):
    times, wavelengths = np.linspace(-200, 200, 128), 1e7 / np.linspace(10500, 14500, 150)
    field = np.exp(-(times**2) / (25**2 / (2 * np.log(2)) - 2j * 200))
    truth = spectrum_of(CHIRPED, BAND)
    for axis, values in [(times, field), (wavelengths, spectrum_of(CHIRPED, 1e7 / wavelengths))]:
        for flip, expected in [(False, truth), (True, truth.conj())]:
            pulse = uf2jax.load_pulse(
                frog(tmp_path / "E.dat", axis, values), 12500, flip_phase=flip
            )
            assert distance(spectrum_of(pulse, BAND), expected) < 8e-13
    with pytest.raises(uf2jax.InputError, match="center: is missing"):
        uf2jax.load_pulse(frog(tmp_path / "Ek.dat", times, field))

    job = """system = { energies = [[0], [12500]], dipoles = [[[[1, 0, 0]]]] }
    pulses.pump = { shape = "measured", path = "E.dat", center = 12500, gdd = -200 }"""
    pump = uf2jax.load_job(written(tmp_path, job)).model.pulses.pump
    assert distance(spectrum_of(pump, BAND), abs(truth)) < 8e-13


@pytest.mark.parametrize("has_field", [True, False])
def test_a_frog_spectrum_is_per_nm_and_its_phase_may_be_blanked(tmp_path, has_field):
    """So wide that the intensity column, taken as it is, would be 9 % wrong."""
    pulse, nm = uf2jax.GaussianPulse(12500, 7, gdd=10), 1e7 / np.linspace(6000, 19000, 300)
    field = spectrum_of(pulse, 1e7 / nm)
    phase = np.unwrap(np.angle(field)) * (abs(field) > 0.3 * has_field * abs(field).max())
    columns = [nm, abs(field / nm) ** 2, phase, has_field * field.real, has_field * field.imag]
    np.savetxt(tmp_path / "Speck.dat", np.transpose(columns))
    loaded, band = uf2jax.load_pulse(tmp_path / "Speck.dat", 12500), np.linspace(9000, 16000, 99)
    assert distance(spectrum_of(loaded, band), spectrum_of(pulse, band)) < 4e-13


def test_a_spectral_phase_on_a_parabola_is_a_chirp():
    samples = np.linspace(10500, 14500, 101)
    phase = 100 * (TWO_PI_C * np.linspace(-2000, 2000, 5)) ** 2
    pulse = uf2jax.SampledSpectrum(
        samples, abs(spectrum_of(CHIRPED, samples)), spectral_phase=phase
    )
    assert distance(spectrum_of(pulse, BAND), spectrum_of(CHIRPED, BAND)) < 1e-13


@pytest.mark.parametrize(
    ("name", "peak"), [("Pump_Spectrum-20210530.txt", 645), ("tsunami.scope", 787)]
)
def test_measured_spectra_are_as_documented(name, peak):
    pulse = uf2jax.load_pulse(measured(name))
    power = pulse.spectrum**2
    assert 1e7 / pulse.center == pytest.approx(peak, abs=2)
    assert max(power[0], power[-1]) < 4e-3 * power.max()
    assert uf2jax.load_data(measured(name), spectral_unit="nm").dims == ("frequencies",)
