import numpy as np
import pytest
import xarray as xr

import uf2jax

LAB = {"delay_unit": "ps", "spectral_unit": "nm"}
MAP = xr.DataArray(
    np.arange(15.0).reshape(5, 3) ** 2,
    {"delays": [-2000, -1000, 0, 1000, 2000], "frequencies": 1e7 / np.array([600, 500, 400])},
    attrs={"units": "mOD"},
)


def test_background_and_solvent_are_subtracted():
    solvent = xr.DataArray(
        [[1e-3] * 3, [9e-3] * 3], {"delays": [-2000, 2000], "frequencies": MAP["frequencies"]}
    ).assign_attrs(units="OD")
    cleaned = uf2jax.preprocess(MAP, background_before=-1, solvent=solvent, solvent_scale=2, **LAB)
    expected = MAP - (MAP[0] + MAP[1]) / 2 - 2 * np.array([0, 2, 4, 6, 8])[:, None]
    np.testing.assert_allclose(cleaned, expected, rtol=1e-13)
    assert cleaned.units == "mOD" and MAP[0, 1] == 1


def test_masks_and_windows_are_in_the_given_units_and_include_their_ends():
    steps = {"spectral_masks": [(510, 500)], "delay_masks": [(1, 1.5)]}
    steps |= {"delay_window": (0, np.inf), "spectral_window": (400, 550)}
    expected = [[np.nan, 64], [np.nan, np.nan], [np.nan, 196]]
    np.testing.assert_array_equal(uf2jax.preprocess(MAP, **steps, **LAB), expected)


def test_bins_average_values_and_axes_and_shrink_the_noise():
    binned = uf2jax.preprocess(MAP.where(MAP != 1), noise=2, delay_bin=2)
    np.testing.assert_allclose(binned["delays"], [-1500, 500, 2000], rtol=1e-13)
    np.testing.assert_allclose(binned[:, :2], [[4.5, 16], [58.5, 74.5], [144, 169]], rtol=1e-13)
    np.testing.assert_allclose(
        binned["noise"][:, :2], [[2**0.5, 2], [2**0.5] * 2, [2, 2]], rtol=1e-13
    )


def step_map(time_zero):
    delays, wavelengths = np.arange(-1500, 2500, 10.0), np.linspace(700, 400, 30)
    late = delays[:, None] - np.polynomial.polynomial.polyval((wavelengths - 550) / 100, time_zero)
    return xr.DataArray(
        np.tanh(late / 80) + 1, {"delays": delays, "frequencies": 1e7 / wavelengths}
    )


def test_the_noise_of_each_wavelength_is_estimated():
    clean, levels = step_map([0]), np.geomspace(0.01, 0.3, 30)
    data = clean + np.random.default_rng(0).normal(0, levels, clean.shape)
    ratios = uf2jax.preprocess(data, noise="estimate")["noise"][0] / levels
    assert abs(ratios - 1).max() < 0.25 and ratios.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("instrument", "error"), [(None, 15 / 80), (uf2jax.Instrument(time_zero=[300, 250, -30]), 2e-3)]
)
def test_chirp_is_corrected(instrument, error):
    """An estimate is good to a step and a half, and the rise has a slope of 1 / 80 fs."""
    corrected = uf2jax.correct_chirp(step_map([300, 250, -30]), instrument)
    assert abs(corrected - np.tanh(corrected["delays"] / 80) - 1).max() < error
    assert 0 < corrected.isnull().mean() < 0.1


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"spectral_window": (700, 800)}, "They run from 400 to 600 nm"),
        ({"background_before": -5}, "They run from -2 to 2 ps"),
        ({"delay_window": [5]}, "delay_window: expected two numbers"),
        ({"spectral_masks": [500, 520]}, r"spectral_masks\[0\]: expected two numbers"),
        ({"spectral_masks": [(18000, 19000)]}, "no data lie between"),
        ({"solvent": MAP.drop_attrs()}, "only one of the two maps has a signal unit"),
        ({"noise": MAP[1:]}, "noise: has 4 delays"),
        ({"noise": -1}, "must be positive"),
        ({"delay_bin": 0}, "between 1 and the 5 delays"),
    ],
)
def test_bad_steps_are_refused(steps, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.preprocess(MAP, **steps, **LAB)
