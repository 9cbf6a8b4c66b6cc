"""Brownian oscillators by the cumulant expansion, against closed forms and explicit modes."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.special import roots_legendre
from support import BOLTZMANN, TWO_PI_C, distance, uncompiled

import uf2jax
from uf2jax import DarkState, Decay, Level, Mode, Overdamped, Site, Transfer, Underdamped

PUMP, PROBE = uf2jax.GaussianPulse(15100, 25, gdd=60), uf2jax.GaussianPulse(15000, 12)
IMPULSE = uf2jax.ImpulsivePulse()
FREQUENCIES = np.linspace(14200, 15900, 18)
BATH = [Overdamped(120, 150), Underdamped(500, 0.3, 90)]


def model_of(sites, pump=PUMP, probe=IMPULSE, widths=(0, 0), couplings=None, **options):
    system = uf2jax.Aggregate(sites, couplings, **{"temperature": 280} | options)
    return uf2jax.Model(system, {"pump": pump, "probe": probe}, uf2jax.Lineshape(*widths))


def lineshape_function(times, temperature):
    """g(t) of BATH, by a quadrature over its spectral density."""
    edges, (x, weights) = np.r_[0, np.geomspace(1e-2, 300, 40), 350:60000:50], roots_legendre(10)
    half = np.diff(edges)[:, None] / 2
    w, weights = (edges[:-1, None] + half * (x + 1)).ravel(), (half * weights).ravel()
    density = 240 * w * TWO_PI_C * 150 / (1 + (w * TWO_PI_C * 150) ** 2)
    density += 300 * 500**2 * 90 * w / ((500**2 - w**2) ** 2 + (90 * w) ** 2)
    distinct, which = np.unique(times, return_inverse=True)
    phases, coth = TWO_PI_C * w * distinct[:, None], 1 / np.tanh(w / (2 * BOLTZMANN * temperature))
    g = (coth * (1 - np.cos(phases)) + 1j * np.sin(phases)) @ (weights * density / w**2) / np.pi
    return (g - 1j * TWO_PI_C * 270 * distinct)[which]


@pytest.mark.parametrize("temperature", [10, 300])
def test_impulsive_responses_have_their_closed_form(temperature):
    t2, t1, t3 = np.ix_([0, 40.0, 600], [0, 15.0, 35], np.arange(0, 60, 5.0))
    model = model_of([Site(15000, [1, 0, 0], bath=BATH)], temperature=temperature)
    g1, g2, g3, g12, g23, g123 = (
        lineshape_function(t, temperature) for t in (t1, t2, t3, t1 + t2, t2 + t3, t1 + t2 + t3)
    )
    exponents = {
        "nonrephasing": [
            -g1 - g2.conj() - g3.conj() + g12 + g23.conj() - g123,
            -g1 - g2 - g3 + g12 + g23 - g123,
        ],
        "rephasing": [
            -g1.conj() + g2 - g3.conj() - g12.conj() - g23 + g123.conj(),
            -g1.conj() + g2.conj() - g3 - g12.conj() - g23.conj() + g123.conj(),
        ],
    }
    for pathway, sign in [("nonrephasing", 1), ("rephasing", -1)]:
        truth = (
            -np.exp(exponents[pathway] - 1j * TWO_PI_C * 15000 * (t3 + sign * t1)).sum(axis=0) / 5
        )
        signal = uf2jax.ResponseFunction(t2.ravel(), t1.ravel(), t3.ravel(), pathway=pathway)
        error = distance(uncompiled(model, signal), truth)
        print(f"{pathway} at {temperature} K: {error:.1e}")
        assert error < 3e-5


def test_linear_absorption_has_its_closed_form():
    x, weights = roots_legendre(120)
    times = 150 * (x + 1)
    phases = 1j * TWO_PI_C * (FREQUENCIES[:, None] - 15000) * times
    truth = (np.exp(phases - lineshape_function(times, 280)) @ (150 * weights)).real / (6 * np.pi)
    model, signal = (
        model_of([Site(15000, [1, 0, 0], bath=BATH)]),
        uf2jax.LinearAbsorption(FREQUENCIES),
    )
    assert distance(uncompiled(model, signal), truth) < 6e-6


TA = uf2jax.TransientAbsorption([-60, -10, 0, 25, 300, 1e6], FREQUENCIES)


@pytest.mark.parametrize(
    ("signal", "pump", "probe"),
    [
        (TA, PUMP, IMPULSE),
        (TA, IMPULSE, IMPULSE),
        (dataclasses.replace(TA, delays=[-15, 20, 700]), PUMP, PROBE),
        (dataclasses.replace(TA, part="emission"), PUMP, IMPULSE),
        (dataclasses.replace(TA, part="sequential"), PUMP, IMPULSE),
        (uf2jax.IntegratedTransientAbsorption([-15, 20, 700]), PUMP, PROBE),
        (uf2jax.IntegratedTransientAbsorption([-15, 0, 700]), PUMP, IMPULSE),
        (uf2jax.IntegratedTransientAbsorption([-15, 0, 700]), IMPULSE, IMPULSE),
        (uf2jax.TwoDimensional([10, 400], [-20, 50], FREQUENCIES), PUMP, IMPULSE),
        (
            uf2jax.TwoDimensional([30], [0, 40], FREQUENCIES, pathway="double_quantum"),
            PUMP,
            IMPULSE,
        ),
        (uf2jax.LinearAbsorption(FREQUENCIES), PUMP, PROBE),
    ],
)
def test_an_undamped_oscillator_is_an_explicit_mode(signal, pump, probe):
    upper = [Level(15400, [0.5, 0.6, 0], displacement=0.6), Level(14600, [0.4, 0, 0.2])]
    result, truth = (
        uncompiled(model_of([site], pump, probe, (40, 120), temperature=200), signal, tolerance)
        for site, tolerance in [
            (Site(15100, [1, 0, 0], bath=[Underdamped(400, 0.3, 0)], upper=upper), 1e-3),
            (Site(15100, [1, 0, 0], [Mode(400, 0.3)], upper=upper), 1e-4),
        ]
    )
    print(f"Undamped against explicit: {(error := distance(result, truth)):.1e}")
    assert error < 8e-5


def test_rates_and_excitons_are_those_of_the_secular_liouvillian():
    terms = [
        uf2jax.Dephasing(time=40),
        Transfer(0, "pair", time=3e3),
        Decay(time=2e4, source="pair"),
    ]
    dark = [DarkState("pair", [Level(14600, [0, 1, 0], lorentzian_hwhm=100)])]
    options = {"couplings": [[0, 90], [90, 0]], "relaxation": terms, "secular": True}
    signal = dataclasses.replace(TA, delays=[-20, 10, 90, 900, 2e4])
    result, truth = (
        uncompiled(
            model_of(
                [Site(14900, [1, 0, 0], bath=bath, dark=dark), Site(15200, [1, 1, 0])], **options
            ),
            signal,
        )
        for bath in ([Overdamped(0, 100)], [])
    )
    assert distance(result, truth) < 8e-5


def test_emission_slides_down_by_the_stokes_shift():
    model = model_of([Site(15000, [1, 0, 0], bath=[Overdamped(300, 2000)])], IMPULSE)
    delays, frequencies = np.array([1, 1500, 1e5]), np.linspace(12500, 17000, 90)
    spectra = uncompiled(model, uf2jax.TransientAbsorption(delays, frequencies, part="emission"))
    means = spectra @ frequencies / spectra.sum(axis=1)
    assert means == pytest.approx(15000 - 600 * (1 - np.exp(-delays / 2000)), abs=1)


def test_gradients():
    dark = [DarkState("pair", [Level(14500, [1, 0, 0], gaussian_sigma=200, displacement=0.3)])]
    terms = [Transfer(0, "pair", time=2e4), Decay(time=2e4, source="pair")]
    model = model_of([Site(15000, [1, 0, 0], bath=BATH, dark=dark)], relaxation=terms)
    plan = uf2jax.plan(model, dataclasses.replace(TA, delays=[20, 3e4], part="sequential"), 1e-2)
    weights = np.random.default_rng(0).normal(size=(2, 18))
    gradient = jax.grad(lambda each: (weights * plan(each)).sum())(model)
    own = ["bath[0].correlation_time", "bath[1].damping", "bath[1].frequency", "dipole[0]"]
    own += ["dark[0].bands[0].gaussian_sigma", "dark[0].bands[0].displacement"]
    others = ["system.temperature", "system.relaxation[0].rate", "pulses.pump.fwhm"]
    for path in [*(f"system.sites[0].{each}" for each in own), *others]:
        value = uf2jax.get(model, path)
        moved = (uf2jax.replace(model, {path: value * each}) for each in (1.0001, 0.9999))
        above, below = ((weights * plan._engine.computed(each)[0][0]).sum() for each in moved)
        expected = (above - below) / (2e-4 * value)
        assert uf2jax.get(gradient, path) == pytest.approx(expected, rel=2e-7), path


def test_a_plan_notices_beats_that_outlast_it():
    model = model_of([Site(15000, [1, 0, 0], bath=BATH)])
    engine = uf2jax.plan(model, dataclasses.replace(TA, part="sequential"), 1e-2)._engine
    errors = engine.range_errors(uf2jax.replace(model, {"system.sites[0].bath[1].damping": 10}))
    assert max(engine.range_errors(model).values()) <= 0 < 0.05 < errors["the beats last too long"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Underdamped(100, 1, 200), "not below twice"),
        (lambda: Site(1, [1, 0, 0], upper=[Level(1, [1, 0, 0], displacement=1)]), "to displace"),
        (
            lambda: uf2jax.plan(model_of([Site(15000, [1, 0, 0], bath=BATH)], IMPULSE, PROBE), TA),
            "an impulse beside",
        ),
        (
            lambda: uf2jax.plan(
                model_of([Site(15000, [1, 0, 0], bath=BATH)]), dataclasses.replace(TA, order=5)
            ),
            "orders other than",
        ),
    ],
)
def test_what_is_refused(build, message):
    with pytest.raises(uf2jax.InputError, match=message):
        build()


def test_beats_that_slow_down_take_fewer_nodes_and_give_the_same(monkeypatch):
    bath = [uf2jax.Underdamped(450, 1.0, 12), uf2jax.Overdamped(150, 60)]
    system = uf2jax.Aggregate([uf2jax.Site(15000, [1, 0, 0], bath=bath)], temperature=295)
    pulses = {"pump": uf2jax.GaussianPulse(15000, 15), "probe": uf2jax.ImpulsivePulse()}
    model, delays = uf2jax.Model(system, pulses), np.linspace(-20, 4000, 150)
    signal = uf2jax.TransientAbsorption(delays, np.linspace(13000, 16500, 12))
    spectrum = uf2jax.plan(model, signal, derivatives=False)
    assert spectrum._discretization.beats is not None
    quicker = uf2jax.replace(model, {"system.sites[0].bath[0].frequency": 700})
    assert spectrum._engine.range_errors(quicker)["the beats are too fast"] > 1e-2

    monkeypatch.setattr("uf2jax._dynamics.cumulant.theory.slowing_beats", lambda *_: None)
    error = distance(spectrum._engine.computed(model)[0][0], uncompiled(model, signal, 1e-4))
    assert error < 3e-5
