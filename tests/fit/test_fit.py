"""Fits to synthetic data, whose truth is known."""

import numpy as np
import optax
import pytest
import scipy.optimize
import xarray as xr
from support import assert_recovered, distance, fit, monomer, noisy, uncompiled

import uf2jax
from uf2jax._experiments.driven_system import Delays
from uf2jax._fit.problem.chirp import instrument_for
from uf2jax._numerics.discretization import Settings
from uf2jax._planning import convergence
from uf2jax._planning.engine import engine_of

ENERGY, WIDTH = "system.sites[0].energy", "lineshape.gaussian_sigma"
HUANG_RHYS = "system.sites[0].modes[0].huang_rhys"
FREQUENCIES = np.linspace(14300, 16200, 80)
ABSORBER = uf2jax.Model(monomer().system, lineshape=monomer().lineshape)
ABSORPTION = uf2jax.LinearAbsorption(FREQUENCIES, quantity="absorbance")


@pytest.fixture(scope="module")
def absorption():
    return noisy(3 * uf2jax.simulate(ABSORBER, ABSORPTION, 1e-6) + 20, 0.01)


def test_values_and_errors_match_scipy(absorption):
    paths = [ENERGY, HUANG_RHYS, WIDTH]
    start = uf2jax.replace(ABSORBER, dict(zip(paths, [15260, 0.4, 120], strict=True)))
    bounds = {ENERGY: {}, HUANG_RHYS: (0, 2), WIDTH: {"max": 300}, "instrument.baseline": {}}
    result = fit(start, absorption, bounds, tolerance=1e-6, errors="independent")
    spectrum = uf2jax.plan(ABSORBER, ABSORPTION, 1e-7)

    def curve(_, *values):
        model = uf2jax.replace(ABSORBER, dict(zip(paths, values[:3], strict=True)))
        return values[3] * np.asarray(spectrum(model)) + values[4]

    values, covariance = scipy.optimize.curve_fit(curve, None, absorption, [15200, 0.3, 90, 3, 20])
    ours = np.array(list(result.parameters.values()))
    np.testing.assert_allclose(ours[:, 1], np.sqrt(covariance.diagonal()), rtol=6e-5)
    assert np.all(np.abs(ours[:, 0] - values) < 3e-3 * ours[:, 1])
    residual = absorption.values - curve(None, *values)
    assert result.rms == pytest.approx(np.sqrt(np.mean(residual**2)), rel=3e-7)
    assert result.r_squared == pytest.approx(1 - np.mean(residual**2) / absorption.values.var())
    assert result.model.system.sites[0].energy == ours[0, 0]


@pytest.mark.parametrize("optimizer", [optax.sgd(0.2), optax.lbfgs()], ids=["sgd", "lbfgs"])
def test_any_optax_optimizer_approaches(absorption, optimizer):
    start = uf2jax.replace(ABSORBER, {ENERGY: 15280})
    options = {"optimizer": optimizer, "instrument": uf2jax.Instrument(3, 20)}
    result = fit(
        start, absorption, {ENERGY: (15000, 15400)}, approach_steps=9, max_steps=9, **options
    )
    assert result.steps == 9 and result.parameters.keys() == {ENERGY}
    assert result.parameters[ENERGY].value == pytest.approx(15200, abs=2)


def test_a_fit_cut_short_is_not_converged(absorption):
    result = fit(uf2jax.replace(ABSORBER, {ENERGY: 15300}), absorption, {ENERGY: {}}, max_steps=0)
    assert not result.converged and "limit of 0 steps" in result.message


def test_a_fit_plans_again_when_it_leaves_the_range():
    truth = {HUANG_RHYS: 1.6, WIDTH: 25}
    model = uf2jax.replace(ABSORBER, {**truth, "system.sites[0].zero_zero": 14600})
    clean = uf2jax.simulate(model, ABSORPTION, 1e-6)
    start = uf2jax.replace(
        model, {HUANG_RHYS: 0.02, WIDTH: 200, "system.sites[0].zero_zero": 14600}
    )
    free = {HUANG_RHYS: (0, 3), WIDTH: (5, 300), "system.sites[0].zero_zero": (14590, 14610)}
    result = fit(start, clean, free)
    assert result.converged and distance(result.fitted, clean) < 4e-6
    assert [result.parameters[path].value for path in truth] == pytest.approx([1.6, 25], rel=4e-6)


def test_bounds_and_undetermined_parameters_are_flagged(absorption):
    free = {
        WIDTH: (100, 200),
        "system.sites[0].dipole[0]": (0.5, 2),  # the scale can undo it
        "pulses.probe.phase": {},  # it cancels
        ENERGY: (15000, 15400),
        "instrument.baseline": {},
    }
    start = uf2jax.replace(ABSORBER, {WIDTH: 150, "pulses": {"probe": uf2jax.ImpulsivePulse()}})
    result = fit(start, absorption, free)
    assert result.converged
    assert result.parameters[WIDTH].value == pytest.approx(100, abs=2e-4)
    unknown = {path for path, (_, stderr) in result.parameters.items() if stderr is None}
    assert unknown == {WIDTH, "system.sites[0].dipole[0]", "pulses.probe.phase", "instrument.scale"}
    assert f"{WIDTH} is at a bound" in str(result)
    assert "dipole[0] is not determined" in str(result)


def test_a_start_on_its_bound_leaves_it(absorption):
    start = uf2jax.replace(ABSORBER, {"lineshape.lorentzian_hwhm": 0})
    free = {"lineshape.lorentzian_hwhm": {}, "instrument.baseline": {}}
    assert_recovered(
        fit(start, absorption, free, approach_steps=0), {"lineshape.lorentzian_hwhm": 40}
    )


def test_a_wrong_sign_or_quantity_is_reported(absorption):
    result = fit(ABSORBER, (-absorption).assign_attrs(quantity="heterodyne"), {})
    assert "scale is negative" in str(result) and 'quantity to "heterodyne"' in str(result)


def chirped_map(model, delays, frequencies, time_zero):
    """Each frequency computed at its own delays, without any interpolation."""
    own = delays[:, None] - time_zero
    signal = uf2jax.TransientAbsorption(own.ravel(), frequencies, quantity="absorbance")
    values = uncompiled(model, signal, 1e-5).reshape(*own.shape, -1)
    return xr.DataArray(
        np.einsum("tww->tw", values), {"delays": delays, "frequencies": frequencies}
    )


@pytest.mark.parametrize(
    "pulses",
    [
        (uf2jax.SechPulse(15100, 40, gdd=300), uf2jax.ImpulsivePulse()),
        (uf2jax.ImpulsivePulse(), uf2jax.GaussianPulse(15100, 12)),
        (uf2jax.ImpulsivePulse(), uf2jax.ImpulsivePulse()),
    ],
    ids=["long pump", "impulsive pump", "impulses"],
)
def test_a_movable_time_zero_equals_shifted_delays(pulses):
    model, frequencies = monomer(*pulses), FREQUENCIES[10:70:10]
    delays, time_zero = np.linspace(-500, 1100, 41), np.linspace(33, -61, 6)
    signal = uf2jax.TransientAbsorption(delays, frequencies, quantity="absorbance")
    discretization = convergence.converged([model], signal._experiment(), 1e-3, Settings())[0]
    engine = engine_of([model], signal._experiment(), discretization, reach=(-np.inf, 2220))
    (values,), _ = engine.computed(model, Delays(delays, time_zero))
    assert distance(values, chirped_map(model, delays, frequencies, time_zero)) < 2e-4


@pytest.mark.long
def test_a_chirped_map_with_holes_gives_back_pulse_instrument_and_ties():
    frequencies = np.linspace(14500, 15900, 15)
    x = (1e7 / frequencies - 660) / 100
    model = monomer(uf2jax.GaussianPulse(15080, 45), uf2jax.ImpulsivePulse())
    clean = chirped_map(model, np.linspace(500, 1200, 36), frequencies, 800 + 250 * x)
    data = noisy(0.02 * clean - 0.5, 0.01)
    data[7], data[::5, 3], data[20, 9] = np.nan, np.nan, np.inf

    free = {
        "pulses.pump.center": {"tie": ENERGY, "offset": -120},
        "pulses.pump.fwhm": (20, 100),
        ENERGY: (15000, 15400),
        **{f"instrument.{name}": {} for name in ("time_zero[0]", "time_zero[1]", "baseline")},
    }
    start = uf2jax.replace(model, {ENERGY: 15240, "pulses.pump.fwhm": 55})
    instrument = uf2jax.Instrument(reference_wavelength=660)
    result = fit(start, data.T[::-1], free, instrument=instrument, approach_steps=10)
    truth = {ENERGY: 15200, "pulses.pump.fwhm": 45, "pulses.pump.center": 15080}
    truth |= {"instrument.time_zero[0]": 800, "instrument.time_zero[1]": 250}
    assert_recovered(result, truth | {"instrument.scale": 0.02, "instrument.baseline": -0.5})
    energy, center = result.parameters[ENERGY], result.parameters["pulses.pump.center"]
    assert center == pytest.approx((energy.value - 120, energy.stderr))
    assert int(result.data.count()) == np.isfinite(data).sum()


@pytest.mark.parametrize("seed", range(5))
def test_time_zero_is_estimated_despite_scatter_decay_and_empty_columns(seed):
    rng = np.random.default_rng(seed)
    delays = np.r_[np.arange(-1500, 2500, 25.0), np.geomspace(2500, 1e6, 60)]
    wavelengths, truth = np.linspace(420, 750, 90), rng.uniform([-500, 100, -40], [900, 300, 0])
    late = delays[:, None] - np.polynomial.polynomial.polyval((wavelengths - 585) / 100, truth)
    spectrum = np.sin(wavelengths / 35) * (np.abs(wavelengths - 650) > 25)
    signal = spectrum * (1 + np.tanh(late / 60)) / 2 * np.exp(-np.abs(late) / 2e4)
    signal += rng.normal(0, 0.03, signal.shape)
    signal[:, 30:34] += rng.normal(-3, 1, (len(delays), 4))
    data = xr.DataArray(signal, {"delays": delays, "frequencies": 1e7 / wavelengths})
    estimate = instrument_for(data).time_zero
    np.testing.assert_allclose(estimate, [*truth, 0], atol=20)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"system.sites[0].enrgy": {}}, "Did you mean 'energy'"),
        ({"instrument.basline": {}}, "Did you mean 'baseline'"),
        ({ENERGY: (16000, 17000)}, "energy: starts at 15200, outside its bounds"),
        ({ENERGY: (17000, 13000)}, "must lie below its max"),
        ({ENERGY: {"mn": 3}}, "Did you mean 'min'"),
        ({ENERGY: 5}, "expected min and max, or a tie"),
        ({ENERGY: {"tie": WIDTH, "min": 0}}, "either min and max, or a tie"),
        ({ENERGY: {"tie": WIDTH}, WIDTH: {"tie": ENERGY}}, "circle"),
        ({ENERGY: {"tie": "system.sites[0].zero_zero"}}, "circle"),
        ({ENERGY: {"tie": "lineshape.sigma"}}, "energy: tie: lineshape.sigma"),
        ({ENERGY: {}, "system.sites[0].zero_zero": {}}, "sets the same thing"),
        ({"system.sites[0].dipole": {}, "system.sites[0].dipole_length": {}}, "same thing"),
        ({"system.sites[0]": {}}, "not a number or a vector"),
        ({"system.couplings[0][0]": {}}, "diagonal"),
        ({"instrument.scale": (0, 1)}, "solved exactly"),
        ({"instrument.time_zero[0]": {}}, "has no delays"),
    ],
)
def test_bad_parameters_are_refused(absorption, parameters, message):
    with pytest.raises(uf2jax.InputError, match=message):
        fit(ABSORBER, absorption, parameters)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.values, "expected DataArray"),
        (lambda data: data.rename(frequencies="nm"), "axes as coordinates"),
        (lambda data: data * np.nan, "every point is NaN"),
        (lambda data: data * 0, "same value"),
        (lambda data: data * 0 + 0.1, "same value"),
        (lambda data: data[:2], "2 points cannot fix 2 parameters"),
        (lambda data: data.assign_coords(frequencies=1e7 / FREQUENCIES), "transitions lie"),
    ],
)
def test_bad_data_are_refused(absorption, spoil, message):
    with pytest.raises(uf2jax.InputError, match=message):
        fit(ABSORBER, spoil(absorption), {ENERGY: {}})
