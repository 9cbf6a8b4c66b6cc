"""The noise model: its algebra against dense matrices, and its estimates against known noise."""

import dataclasses
import pickle

import lab_maps
import numpy as np
import pytest
import scipy.linalg
from support import distance
from synthetic import as_map, chain

import uf2jax
from uf2jax._fit.components.projection import Basis, Pool, Projection
from uf2jax._fit.components.shapes import Components
from uf2jax._fit.noise import least_squares
from uf2jax._fit.noise.estimation import estimated
from uf2jax._fit.noise.model import Drift, NoiseModel

DELAYS, WAVELENGTHS = lab_maps.DELAYS, lab_maps.WAVELENGTHS
TRUTH = [8e3, 3e5]
INSTRUMENT = uf2jax.Instrument(response_fwhm=120, background=True)
FREE = {"kinetics.lifetimes": {}}


def random_set(rng, columns, delays):
    times = np.linspace(0, 5, delays) + rng.uniform(0, 0.5, (columns, 1))
    shapes = np.exp(-times[..., None] / [0.7, 4]) * np.tanh(times[..., None])
    weights = rng.uniform(0.5, 2, times.shape) * (rng.random(times.shape) > 0.1)
    model = NoiseModel(
        weights,
        5 * rng.normal(size=(2, columns)),
        40 * (shapes @ rng.normal(size=(columns, 2, 1)))[..., 0],
        rng.normal(size=columns),
        0.1,
        Drift(rng.uniform(0, 0.5, delays // 4 + 1)),
        Drift(rng.uniform(0, 0.2, delays // 4 + 1)),
    )
    return shapes, model


def covariance_of(model):
    """Of all points, column by column."""
    columns, delays = model.weights.shape
    sources = np.einsum("tsc,tu->ctus", model.sources, np.eye(delays)).reshape(columns * delays, -1)
    shots = sources * np.tile(model.shots, delays)
    drifts = sources @ model.drifts.reshape(sources.shape[1], -1)
    own = np.where(model.weights > 0, model.weights, 1e-5).ravel() ** -2.0
    return np.diag(own) + shots @ shots.T + drifts @ drifts.T


@pytest.mark.parametrize("few", [10**6, 0], ids=["directly", "compressed"])
@pytest.mark.parametrize("seed", range(2))
def test_the_chi_squared_is_that_of_the_dense_covariance(seed, few, monkeypatch):
    """Two chirped sets with missing points share the spectra at some of their wavelengths."""
    monkeypatch.setattr(least_squares, "_FEW_UNKNOWNS", few)
    rng, colors = np.random.default_rng(seed), [np.arange(1.0, 7), np.arange(3.0, 10)]
    shapes, models = zip(random_set(rng, 6, 24), random_set(rng, 7, 15), strict=True)
    pool = Pool.of([0, 1], [Components(("A", "B"), (), ())] * 2, colors, False)
    projection = Projection.of(
        pool, [Basis(x, None) for x in shapes], [0.3 * x.weights for x in models]
    )
    maps = [10 * rng.normal(size=(*x.weights.shape, 1)) for x in models]
    rows = least_squares.CorrelatedFit(projection, models, 0.3).rows(maps)

    design = [
        np.einsum("ctj,cp->ctpj", x, own[:, None] == np.arange(1, 10)).reshape(-1, 18)
        for x, own in zip(shapes, colors, strict=True)
    ]
    lower = np.linalg.cholesky(scipy.linalg.block_diag(*map(covariance_of, models)))
    table = np.c_[np.vstack(design), np.concatenate([x.ravel() for x in maps])]
    table = scipy.linalg.solve_triangular(lower, table, lower=True)
    truth = np.linalg.lstsq(table[:, :-1], table[:, -1])[1].item()
    assert np.sum(rows**2) == pytest.approx(truth, rel=1e-8)


def test_a_whitened_residual_has_the_chi_squared_of_its_rows():
    rng = np.random.default_rng(0)
    model = dataclasses.replace(
        random_set(rng, 6, 12)[1], scatter_drift=Drift(), power_drift=Drift()
    )
    rows = least_squares.CorrelatedFit(None, [model]).rows([rng.normal(size=(6, 12, 1))])[:, 0]
    assert np.sum(model.whitened(rows[:72].reshape(6, 12)) ** 2) == pytest.approx(rows @ rows)


@pytest.mark.parametrize("seed", range(3))
def test_patterns_power_and_spikes_are_told_apart(seed):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, 72)
    signal = (chain(DELAYS, TRUTH, 120) @ lab_maps.spectra_of(rng, 2)).T
    patterns, sigma = np.array([0.6 + 0 * x, 0.3 * x]), 0.1 * (1 + x**2)
    noise = sigma[:, None] * rng.normal(size=signal.shape) + 0.03 * rng.normal(size=145) * signal
    noise += patterns.T @ rng.normal(size=(2, 145))
    noise[[5, 30, 60], [20, 90, 120]] += 4
    model = estimated(noise, np.ones_like(noise), signal, 0 * x)
    assert (len(model.patterns), model.spikes) == (2, 3)
    assert model.power == pytest.approx(0.03, rel=0.2)
    assert distance(1 / model.weights.max(axis=1), sigma) < 0.11
    assert distance(model.patterns.T @ model.patterns, patterns.T @ patterns) < 0.3


def test_white_noise_has_no_other_source():
    for rng in map(np.random.default_rng, range(10)):
        signal = (chain(DELAYS, TRUTH, 120) @ lab_maps.spectra_of(rng, 2)).T
        model = estimated(rng.normal(0, 0.1, signal.shape), 1 + 0 * signal, signal, np.zeros(72))
        assert (len(model.patterns), model.power, model.spikes) == (0, 0, 0)


def noisy_map(seed, kinds=("patterns", "shots", "drift", "spikes")):
    rng = np.random.default_rng(seed)
    spectra = lab_maps.spectra_of(rng, 2)
    values = lab_maps.in_a_lab(rng, chain(DELAYS, TRUTH, 120) @ spectra, kinds)
    return as_map(values, DELAYS, WAVELENGTHS), spectra


def fitted(data, kinetics=None, **options):
    kinetics = kinetics or uf2jax.Kinetics([5e3, 2e5], "sequential")
    options = {"instrument": INSTRUMENT, "noise_model": True, "progress": False} | options
    return uf2jax.fit(kinetics, data, FREE, **options)


def test_lifetimes_are_far_nearer_the_truth_and_their_errors_hold():
    maps = [noisy_map(seed)[0] for seed in range(8)]
    plain, modelled = (
        np.array([fitted(x, noise_model=option).lifetimes for x in maps])
        for option in (False, True)
    )
    misses = [np.sqrt(np.mean((x[..., 0] / TRUTH - 1) ** 2)) for x in (plain, modelled)]
    pulls = (modelled[..., 0] - TRUTH) / modelled[..., 1]
    assert misses[1] < misses[0] / 3 and 0.6 < np.sqrt(np.mean(pulls**2)) < 1.4


def test_the_noise_that_was_found_is_stored_and_shown(tmp_path):
    result = fitted(noisy_map(0, ("patterns", "wander", "spikes"))[0], whole_axes=True)
    noise = result.noise_model
    # The power of this seed wanders over a range of 4.5 % after time zero.
    assert noise.attrs["power_change"] == pytest.approx(0.045, rel=0.3)
    assert noise.attrs["spikes"] >= 5
    assert float(abs(result.residual - noise["correlated"]).median()) < 0.085
    uf2jax.save_fit(result, tmp_path)
    assert uf2jax.load_fit(tmp_path).noise_model.equals(noise)
    assert uf2jax.load_fit(tmp_path).noise_model.attrs == noise.attrs
    assert "spectral patterns of the probe" in (tmp_path / "report.html").read_text("utf-8")


def test_a_target_analysis_keeps_its_constraints():
    data, _ = noisy_map(1)
    constraints = [uf2jax.Constraint("non_negative", "B", wavelengths=[600, 780])]
    kinetics = uf2jax.Kinetics([5e3, 2e5], "sequential", constraints=constraints)
    result = fitted(data, kinetics)
    assert result.spectra.sel(species="B", frequencies=slice(0, 1e7 / 600)).min() > -1e-3
    assert [x.value for x in result.lifetimes] == pytest.approx(TRUTH, rel=0.03)


def test_a_hamiltonian_is_fitted_under_it_by_either_jacobian():
    delays, frequencies = np.linspace(200, 6000, 60), np.linspace(14_500, 15_500, 30)
    system = uf2jax.Aggregate(
        [uf2jax.Site(15_000, [1, 0, 0])], relaxation=[uf2jax.Decay(time=2000)]
    )
    pulses = dict.fromkeys(["pump", "probe"], uf2jax.ImpulsivePulse())
    model = uf2jax.Model(system, pulses, uf2jax.Lineshape(gaussian_sigma=150))
    data = uf2jax.simulate(
        model, uf2jax.TransientAbsorption(delays, frequencies, quantity="absorbance")
    )
    values = lab_maps.in_a_lab(
        np.random.default_rng(0), 8 * data.values / abs(data.values).max(), ("patterns", "shots")
    )
    start, path = (
        uf2jax.replace(model, {"system.sites[0].energy": 15_040}),
        "system.sites[0].energy",
    )
    plain, first, second = (
        uf2jax.fit(start, data.copy(data=values), {path: {}}, progress=False, **options).parameters[
            path
        ]
        for options in [{}, {"noise_model": True}, {"noise_model": True, "jacobian": "jax"}]
    )
    assert abs(first.value - 15_000) < 2.5 * first.stderr and first.stderr < 0.8 * plain.stderr
    assert second == pytest.approx(first, abs=0.02 * first.stderr)


def test_an_interrupted_fit_resumes(tmp_path):
    data, _ = noisy_map(2)
    whole = fitted(data)
    assert not fitted(data, max_steps=whole.steps - 1, checkpoint=tmp_path / "state.npz").converged
    resumed = fitted(data, checkpoint=tmp_path / "state.npz")
    for one, other in zip(resumed.lifetimes, whole.lifetimes, strict=True):
        assert one.value == pytest.approx(other.value, abs=0.2 * other.stderr)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (np.s_[::20], {}, "8 delays are too few"),
        (np.s_[:], {"loss": "huber"}, 'Use it with loss = "squares"'),
        (np.s_[:], {"draws": 50}, "Ask for `profiles`"),
    ],
)
def test_what_it_cannot_do_is_refused(rows, options, message):
    with pytest.raises(uf2jax.InputError, match=message):
        fitted(noisy_map(0)[0][rows], **options)


def test_a_flagged_lifetime_still_unpacks_into_two():
    data = as_map(
        chain(DELAYS, [60, 8e6], 120) @ lab_maps.spectra_of(np.random.default_rng(0), 2),
        DELAYS,
        WAVELENGTHS,
    )
    result = fitted(
        data + 1e-3 * np.sin(np.arange(data.size) ** 2).reshape(data.shape),
        uf2jax.Kinetics([80, 5e6], "sequential"),
        noise_model=False,
    )
    assert [value for value, _ in result.lifetimes] == pytest.approx([60, 8e6], rel=0.01)
    fast, slow = pickle.loads(pickle.dumps(result.lifetimes))
    assert fast.flag.startswith("within the response") and slow.flag.startswith("beyond the scan")
