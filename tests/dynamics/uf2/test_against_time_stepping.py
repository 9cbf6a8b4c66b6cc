"""Seeded random systems and pulses, against direct integration."""

import numpy as np
import pytest
import time_stepping
from support import REFERENCE, distance, long_among, reference_job, uncompiled

import uf2jax


def random_pulse(rng, center):
    fwhm = rng.uniform(7, 28)
    return (uf2jax.SechPulse if rng.random() < 0.4 else uf2jax.GaussianPulse)(
        center + rng.uniform(-350, 350),
        fwhm,
        gdd=rng.uniform(-0.5, 0.5) * fwhm**2,
        tod=rng.uniform(-0.1, 0.1) * fwhm**3,
        amplitude=rng.uniform(0.5, 2),
        phase=rng.uniform(0, 6),
        polarization=rng.normal(size=3),
        polarization_imag=rng.normal(size=3) * (rng.random() < 0.5),
    )


def random_aggregate(rng, center, modes_per_site, temperature):
    """Two modes are displaced less than one, to keep the solver's basis small."""
    strongest = 0.7 / max(sum(modes_per_site), 1) ** 2
    sites = [
        uf2jax.Site(
            center + rng.uniform(-200, 200),
            rng.normal(size=3),
            [uf2jax.Mode(rng.uniform(200, 450), rng.uniform(0, strongest)) for _ in range(count)],
        )
        for count in modes_per_site
    ]
    couplings = np.triu(rng.uniform(-150, 150, (len(sites), len(sites))), 1)
    return uf2jax.Aggregate(sites, couplings + couplings.T, temperature)


def random_eigensystem(rng, center, manifolds=3):
    sizes = rng.integers(2, 5, size=manifolds)
    energies = [77 + n * center + rng.uniform(-250, 250, size) for n, size in enumerate(sizes)]
    shapes = [(sizes[n + 1], sizes[n], 3) for n in range(manifolds - 1)]
    dipoles = [rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes]
    return uf2jax.Eigensystem(energies, dipoles, temperature=200)


SYSTEMS = {
    "warm monomer": (lambda rng, center: random_aggregate(rng, center, [1], 130), 13),
    "monomer with two modes": (lambda rng, center: random_aggregate(rng, center, [2], 0), 6),
    "dimer with one mode": (lambda rng, center: random_aggregate(rng, center, [0, 1], 60), 11),
    "vibronic dimer": (lambda rng, center: random_aggregate(rng, center, [1, 1], 0), 6),
    "electronic tetramer": (lambda rng, center: random_aggregate(rng, center, [0] * 4, 0), 0),
    "trimer with one mode": (lambda rng, center: random_aggregate(rng, center, [0, 1, 0], 0), 10),
    "complex eigensystem": (random_eigensystem, 0),
}


def random_case(name, seed):
    rng = np.random.default_rng([seed, list(SYSTEMS).index(name)])
    center = rng.uniform(9000, 25000)
    pulses = {"pump": random_pulse(rng, center), "probe": random_pulse(rng, center)}
    lineshape = uf2jax.Lineshape(rng.uniform(0, 90), rng.uniform(50, 150))
    model = uf2jax.Model(SYSTEMS[name][0](rng, center), pulses, lineshape)
    delays = rng.permutation(rng.uniform([-160, -30, 0, 30, 250], [-30, 0, 30, 150, 450]))
    return model, delays, center + rng.uniform(-1200, 1200, 40)


@pytest.mark.parametrize("name", SYSTEMS)
def test_transient_absorption(name):
    model, delays, frequencies = random_case(name, 0)
    signal = uf2jax.TransientAbsorption(delays, frequencies, orientation="fixed")
    truth = time_stepping.transient_absorption(model, delays, frequencies, quanta=SYSTEMS[name][1])
    assert distance(uncompiled(model, signal), truth) < 1e-3


@pytest.mark.parametrize(
    ("name", "order"),
    [("electronic tetramer", 5), ("electronic tetramer", 7), ("trimer with one mode", 5)],
)
def test_higher_orders_reach_higher_manifolds(name, order):
    model, delays, frequencies = random_case(name, 1)
    delays = delays[np.abs(delays) < 150]
    model = uf2jax.replace(
        model, {"pulses.pump": uf2jax.GaussianPulse(model.pulses.pump.center, 12)}
    )
    signal = uf2jax.TransientAbsorption(delays, frequencies, order=order, orientation="fixed")
    truth = time_stepping.transient_absorption(
        model, delays, frequencies, order, quanta=SYSTEMS[name][1]
    )
    assert distance(uncompiled(model, signal), truth) < 2e-4


def with_pulses(names, seed, manifolds=3):
    rng, center = np.random.default_rng(seed), 15_000
    pulses = {name: random_pulse(rng, center) for name in names}
    lineshape = uf2jax.Lineshape(rng.uniform(5, 30), rng.uniform(40, 70))
    model = uf2jax.Model(random_eigensystem(rng, center, manifolds), pulses, lineshape)
    return model, center + rng.uniform(-600, 600, 12)


def scanned(signs, *gaps):
    """Arrivals, echoes and dwell times at every combination of the gaps between the pulses."""
    gaps = np.array([each.ravel() for each in np.meshgrid(*gaps, indexing="ij")])
    arrivals = {name: -gaps[index:].sum(axis=0) for index, name in enumerate(signs)}
    coherences = np.cumsum(list(signs.values()))[:-1]
    return arrivals, -coherences @ gaps, np.abs(coherences) @ np.abs(gaps)


SIGNS = {"rephasing": (-1, 1, 1), "nonrephasing": (1, -1, 1), "double_quantum": (1, 1, -1)}


@pytest.mark.parametrize("pathway", SIGNS)
def test_two_dimensional_in_every_order_of_the_pulses(pathway):
    signs = dict(zip(["pump", "second_pump", "probe"], SIGNS[pathway], strict=True))
    model, frequencies = with_pulses([*signs, "local_oscillator"], list(SIGNS).index(pathway))
    model = uf2jax.replace(
        model,
        {f"pulses.{name}.fwhm": 9 for name in signs}
        | {f"pulses.{name}.{key}": 0 for name in signs for key in ("gdd", "tod")},
    )
    times, delays = [-170, -6, 14, 160], [-150, 4, 155, 330]
    arrivals, echo, dwell = scanned(signs, times, delays)
    truth = time_stepping.heterodyne(
        model, dict.fromkeys(signs.items(), 1), arrivals, frequencies, echo, dwell
    )
    signal = uf2jax.TwoDimensional(delays, times, frequencies, pathway=pathway, orientation="fixed")
    assert (
        distance(uncompiled(model, signal, roomy=True), truth.reshape(4, 4, -1).swapaxes(0, 1))
        < 1e-5
    )


def test_fifth_order_two_dimensional_has_either_pump_act_thrice():
    signs = {"pump": -1, "second_pump": 1, "probe": 1}
    model, frequencies = with_pulses(signs, 3, manifolds=4)
    arrivals, echo, dwell = scanned(signs, [10, 90], [200])
    once = dict.fromkeys(signs.items(), 1)
    truth = sum(
        time_stepping.heterodyne(
            model, once | {(name, sign): 2, (name, -sign): 1}, arrivals, frequencies, echo, dwell
        )
        for name, sign in list(signs.items())[:2]
    )
    signal = uf2jax.TwoDimensional([200], [10, 90], frequencies, order=5, orientation="fixed")
    assert distance(uncompiled(model, signal)[0], truth) < 6e-5


def test_any_phase_matching_condition():
    signs = {"a": -2, "b": 1, "c": 1, "d": 1}
    model, frequencies = with_pulses(signs, 4, manifolds=4)
    delays = {"b": [-5, 40], "c": [15], "d": [0, 420]}
    arrivals, echo, dwell = scanned(signs, *delays.values())
    interactions = {(name, np.sign(net)): abs(net) for name, net in signs.items()}
    truth = time_stepping.heterodyne(model, interactions, arrivals, frequencies, echo, dwell)
    signal = uf2jax.WaveMixing("-2a + b + c + d", delays, frequencies, orientation="fixed")
    assert distance(uncompiled(model, signal, roomy=True), truth.reshape(2, 1, 2, -1)) < 8e-6


@pytest.mark.parametrize("pathway", long_among(SIGNS, "nonrephasing", "double_quantum"))
def test_fluorescence(pathway):
    signs = dict(
        zip(["pump", "second_pump", "probe", "second_probe"], (*SIGNS[pathway], -1), strict=True)
    )
    model, _ = with_pulses(signs, 5)
    model = uf2jax.replace(
        model,
        {
            "lineshape": uf2jax.Lineshape(3, 4),
            "pulses.second_probe": uf2jax.GaussianPulse(15100, 8),
        },
    )
    times, delays, waits = [0, 60], [-10, 70], [-20, 5, 420, 460]
    arrivals, echo, dwell = scanned(signs, times, delays, waits)
    counts = time_stepping.observed(
        model, dict.fromkeys(signs.items(), 1), arrivals, 350, yields=(1, 1.3)
    )[1]
    truth = counts[:, -1] * time_stepping.broadening(model, 0, echo, dwell)
    signal = uf2jax.Fluorescence2D(
        delays, times, waits, pathway=pathway, yields=(1, 1.3), orientation="fixed"
    )
    assert (
        distance(uncompiled(model, signal, roomy=True), truth.reshape(2, 2, 4).swapaxes(0, 1))
        < 1e-6
    )


def test_integrated_signal_with_its_own_local_oscillator():
    model, _ = with_pulses(["pump", "probe", "local_oscillator"], 6)
    delays = np.array([-40, -5, 20, 600, 700, 800])
    interactions = {("pump", 1): 1, ("pump", -1): 1, ("probe", 1): 1}
    times, polarization = time_stepping.observed(
        model, interactions, {"pump": -delays, "probe": 0 * delays}, 350
    )
    gate = time_stepping.field(
        model.pulses.local_oscillator, times, 0
    ).conj() * time_stepping.broadening(model, times)
    signal = uf2jax.IntegratedTransientAbsorption(delays, orientation="fixed")
    assert distance(uncompiled(model, signal, roomy=True), (polarization @ gate).imag * 0.5) < 8e-6


def test_the_solver_itself_matches_a_reference():
    job, reference = reference_job("monomer_sech"), np.load(REFERENCE / "monomer_sech.npz")
    delays, frequencies = reference["delays"][:4], reference["frequencies"]
    result = time_stepping.transient_absorption(job.model, delays, frequencies, quanta=16, step=0.2)
    assert distance(result, reference["signal"][:4]) < 1e-5
