"""Weights, priors, global fits and the three kinds of uncertainty, on a synthetic line."""

import numpy as np
import optax
import pytest
import scipy.optimize
import scipy.signal
import xarray as xr
from support import TWO_PI_C, assert_recovered, fit, monomer, noisy

import uf2jax

ENERGY, WIDTH = "system.energies[1][0]", "lineshape.gaussian_sigma"
FREE = {ENERGY: (11800, 12200), WIDTH: (40, 160)}
AXIS = np.linspace(11600, 12400, 400)
LINE = uf2jax.Model(
    uf2jax.Eigensystem([[0], [12000]], [[[[1, 0, 0]]]]), lineshape=uf2jax.Lineshape(0, 80)
)


def gaussian(energy=12000, width=80, height=1, axis=AXIS):
    """Absorbance is the frequency times the lineshape."""
    values = height * axis / 12000 * 80 / width * np.exp(-(((axis - energy) / width) ** 2) / 2)
    return xr.DataArray(values, {"frequencies": axis})


def quick_fit(data, free=FREE, **options):
    return fit(LINE, data, free, approach_steps=0, **options)


def test_an_error_map_weights_the_points_as_in_scipy():
    sigma = np.geomspace(0.003, 0.3, len(AXIS))
    data = gaussian() + np.random.default_rng(1).normal(0, sigma)
    result = quick_fit(data.assign_coords(noise=("frequencies", sigma)), errors="independent")
    values, covariance = scipy.optimize.curve_fit(
        lambda _, *x: gaussian(*x).values, None, data, [12000, 80, 1], sigma
    )
    errors = np.sqrt(covariance.diagonal())
    ours = np.array([result.parameters[path] for path in FREE])
    np.testing.assert_allclose(ours[:, 1], errors[:2], rtol=4e-4)
    assert (abs(ours[:, 0] - values[:2]) < 3e-3 * errors[:2]).all()
    correlation = result.correlation.sel(parameter=ENERGY, other=WIDTH)
    assert correlation == pytest.approx(covariance[0, 1] / errors[:2].prod(), abs=1e-4)
    assert result.sets["data"].chi_squared == pytest.approx(1, abs=0.2)


def test_a_robust_loss_passes_over_outliers():
    data = noisy(gaussian(), 0.01)
    data[230:280:4] += 1
    assert quick_fit(data).parameters[ENERGY].value > 12005
    for loss in ("huber", "cauchy"):
        result = quick_fit(data, loss=loss)
        assert_recovered(result, {ENERGY: 12000, WIDTH: 80})
        assert result.parameters[ENERGY].stderr < 0.3


def test_sandwich_errors_cover_the_truth_when_residuals_are_correlated():
    rng, misses = np.random.default_rng(0), []
    for _ in range(40):
        drift = scipy.signal.lfilter([0.01], [1, -0.8], rng.normal(size=len(AXIS)))
        results = [quick_fit(gaussian() + drift, errors=x) for x in ("sandwich", "independent")]
        misses.append(
            [(x.parameters[ENERGY].value - 12000) / x.parameters[ENERGY].stderr for x in results]
        )
    sandwich, independent = np.sqrt(np.mean(np.square(misses), axis=0))
    assert 0.7 < sandwich < 1.6 and independent > 2.3
    assert "allow for correlated" in str(results[0]) and "lower limits" in str(results[1])


def test_a_prior_joins_the_data_by_their_precisions():
    data = noisy(gaussian(), 0.05)
    value, stderr = quick_fit(data, errors="independent").parameters[ENERGY]
    prior = {"prior_mean": value + 2 * stderr, "prior_sigma": stderr}
    joint = quick_fit(data, FREE | {ENERGY: prior}, errors="independent").parameters[ENERGY]
    assert joint == pytest.approx((value + stderr, stderr / 2**0.5), abs=0.03 * stderr)


def test_a_pair_that_only_counts_together_is_flagged():
    """Static disorder of a lone line adds to its Gaussian width."""
    model = uf2jax.Model(LINE.system, {}, uf2jax.Lineshape(0, 70), [uf2jax.Disorder(ENERGY, 30)])
    result = fit(model, noisy(gaussian(), 0.01), FREE | {"disorder[0].sigma": (10, 50)})
    assert result.flags == dict.fromkeys([WIDTH, "disorder[0].sigma"], "undetermined")
    assert_recovered(result, {ENERGY: 12000})


def test_profiles_and_draws_agree_with_the_covariance():
    result = quick_fit(noisy(gaussian(), 0.05), errors="independent", profiles=[WIDTH], draws=300)
    value, stderr = result.parameters[WIDTH]
    profile, posterior = result.profiles[WIDTH], result.posterior
    assert [profile.low, profile.high] == pytest.approx(
        [value - stderr, value + stderr], abs=0.05 * stderr
    )
    draws = posterior.draws.sel(parameter=WIDTH)
    assert draws.shape == (4, 300) and abs(draws.mean() - value) < 0.2 * stderr
    assert draws.std() == pytest.approx(stderr, rel=0.12)
    assert max(posterior.r_hat.values()) < 1.05 and posterior.divergences == 0
    assert min(posterior.effective_draws.values()) > 300 and not result.warnings


def test_many_starts_find_and_list_the_minima():
    data = noisy(gaussian(12230, 40) + gaussian(11850, 40, 0.7), 0.01)
    start, free = uf2jax.replace(LINE, {ENERGY: 11830, WIDTH: 40}), {ENERGY: (11700, 12300)}
    assert fit(start, data, free).parameters[ENERGY].value == pytest.approx(11850, abs=0.08)
    result = fit(start, data, free, starts=4)
    assert result.parameters[ENERGY].value == pytest.approx(12230, abs=0.3)
    assert [x.values[ENERGY] for x in result.minima] == pytest.approx([12230, 11850], abs=0.3)
    assert sum(x.starts for x in result.minima) == 4


def test_an_optimizer_that_gives_nan_loses_nothing():
    result = fit(LINE, gaussian(12030), FREE, optimizer=optax.scale(np.nan))
    assert result.converged and result.parameters[ENERGY].value == pytest.approx(12030, abs=8e-6)


def test_nan_returns_the_best_point_and_is_not_converged(monkeypatch):
    from uf2jax._fit.search.search import Search

    def at(search, u, real=Search.at):
        point = real(search, u)
        lost = point.evaluated._replace(trial=point.trial._replace(loss=np.nan))
        return point._replace(evaluated=lost) if point.values[0] > 12020 else point

    monkeypatch.setattr(Search, "at", at)
    result = quick_fit(gaussian(12060))
    assert not result.converged and "NaN" in result.message
    assert 12010 < result.parameters[ENERGY].value <= 12020


def test_sets_share_some_parameters_and_keep_others():
    sets = {
        "cold": noisy(gaussian(12020, 60, 5, AXIS[::3]), 0.01),
        "warm": noisy(gaussian(12020, 100, 2e-3, AXIS[50::2]), 0.01, 1),
        "shifted": uf2jax.DataSet(noisy(gaussian(12120, 60), 0.01, 2), changes={ENERGY: 12100}),
    }
    free = FREE | {f"sets.warm.{WIDTH}": (40, 160), f"sets.shifted.{ENERGY}": {}}
    result = quick_fit(sets, free)
    assert_recovered(result, dict(zip(free, [12020, 60, 100, 12120], strict=True)))
    scales = [result.sets[name].instrument.scale for name in ("cold", "warm")]
    assert scales[0] / scales[1] == pytest.approx(2500, rel=0.01)
    for wrong, message in [
        (f"sets.hot.{WIDTH}", "'hot' is not known"),
        ("sets.cold.pulses", "not a number"),
    ]:
        with pytest.raises(uf2jax.InputError, match=message):
            quick_fit(sets, {wrong: {}})


def test_two_polarizations_give_an_angle_through_a_coherent_artefact():
    """Their ratio does, so one scale is tied to the other."""
    dipoles = [[[[1, 0, 0]]], [[[0.5, 0.8, 0]]]]
    pulses = {"pump": uf2jax.GaussianPulse(12000, 40), "probe": uf2jax.ImpulsivePulse()}
    model = uf2jax.Model(
        uf2jax.Eigensystem([[0], [12000], [24050]], dipoles), pulses, LINE.lineshape
    )
    delays, sets = np.arange(-150, 300, 10.0), {}
    signal = uf2jax.TransientAbsorption(delays, AXIS[::25], quantity="absorbance")
    spike = np.cos(AXIS[::25] / 90) * (delays * 2.0 ** -((delays / 30) ** 2))[:, None] / 30
    for seed, (name, polarization) in enumerate({"along": [1, 0, 0], "across": [0, 1, 0]}.items()):
        changes = {"pulses.probe.polarization": polarization}
        clean = uf2jax.simulate(uf2jax.replace(model, changes), signal)
        sets[name] = uf2jax.DataSet(
            noisy(clean + abs(clean).max().item() * spike, 0.01, seed), changes=changes
        )
    along, across = "system.dipoles[1][0][0][0]", "system.dipoles[1][0][0][1]"
    free = {along: (0, 1), across: (0, 1), "instrument.artefact_fwhm": (30, 90)}
    free["sets.across.instrument.scale"] = {"tie": "sets.along.instrument.scale"}
    start = uf2jax.replace(model, {along: 0.7, across: 0.6})
    result = fit(
        start, sets, free, instrument=uf2jax.Instrument(artefact_fwhm=50), approach_steps=0
    )
    assert_recovered(
        result, dict(zip(free, [0.5, 0.8, 60], strict=False)) | {"sets.along.instrument.scale": 1}
    )


def test_the_best_pump_for_a_line_sits_on_it_and_is_as_long_as_allowed():
    """At a fixed energy, a Gaussian pump excites it as fwhm × exp(-Δ² fwhm² / 4 ln 2)."""
    system = uf2jax.Eigensystem([[0], [12000]], [[[[1, 0, 0]]]])
    model = uf2jax.replace(
        monomer(uf2jax.GaussianPulse(12200, 20), uf2jax.ImpulsivePulse()), {"system": system}
    )
    signal = uf2jax.TransientAbsorption([400], AXIS[::20])
    bounds = {"pulses.pump.center": (11800, 12300), "pulses.pump.fwhm": (15, 40)}
    design = uf2jax.optimize_pulses(
        model, signal, WIDTH, bounds, unknown=["lineshape.lorentzian_hwhm"]
    )
    assert list(design.values.values()) == pytest.approx([12000, 40], rel=1e-3)
    assert design.gain == pytest.approx(
        2 * np.exp((TWO_PI_C * 200 * 20) ** 2 / np.log(16)), rel=2e-3
    )
    assert design.model.pulses.pump.amplitude == pytest.approx(2**0.5, rel=1e-3)
