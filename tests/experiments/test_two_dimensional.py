"""2D spectra, response functions and beat maps in limits that are known exactly."""

import numpy as np
import pytest
from support import TWO_PI_C, distance, monomer, uncompiled

import uf2jax

IMPULSES = {"pump": uf2jax.ImpulsivePulse(), "probe": uf2jax.ImpulsivePulse()}
TWO_LEVELS = uf2jax.Eigensystem([[0], [15000]], [[[[1, 0, 0]]]])
LADDER = uf2jax.Eigensystem([[0], [15000], [29900]], [[[[1, 0, 0]]], [[[1.2, 0, 0]]]])
EXCITED, DETECTED = np.linspace(14700, 15200, 21), np.linspace(14600, 15300, 17)


def line(frequencies, center, width):
    """∫ exp(i(ω - center)t - width t) dt / √(2π), over positive times."""
    return 1 / (TWO_PI_C * (width - 1j * (frequencies - center))) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("pathway", ["rephasing", "nonrephasing", "absorptive"])
def test_ladder_against_excitation_frequency(pathway):
    model = uf2jax.Model(LADDER, IMPULSES, uf2jax.Lineshape(40))
    signal = uf2jax.TwoDimensional(
        [50], frequencies=DETECTED, excitation_frequencies=EXCITED, pathway=pathway
    )
    first = line(EXCITED, 15000, 40)[:, None]
    second = (
        (1.44 * line(DETECTED, 14900, 40) - 2 * line(DETECTED, 15000, 40)) / np.sqrt(2 * np.pi) / 5
    )
    expected = {"rephasing": first.conj() * second, "nonrephasing": first * second}
    expected["absorptive"] = 2 * first.real * second.real
    assert distance(uncompiled(model, signal, 1e-4)[0], expected[pathway]) < 3e-6


def test_ladder_against_double_quantum_frequency():
    model, doubled = (
        uf2jax.Model(LADDER, IMPULSES, uf2jax.Lineshape(40)),
        np.linspace(29500, 30300, 15),
    )
    signal = uf2jax.TwoDimensional(
        coherence_times=[20],
        frequencies=DETECTED,
        double_quantum_frequencies=doubled,
        pathway="double_quantum",
    )
    first = np.exp(-TWO_PI_C * (15000j + 40) * 20)
    last = 1.44 * (line(DETECTED, 14900, 40) - line(DETECTED, 15000, 40)) / np.sqrt(2 * np.pi) / 5
    assert (
        distance(
            uncompiled(model, signal, 1e-4)[:, 0], first * line(doubled, 29900, 80)[:, None] * last
        )
        < 3e-6
    )


@pytest.mark.parametrize("pathway", ["rephasing", "nonrephasing"])
def test_the_transform_of_finite_pulses_equals_a_fine_sum_over_coherence_times(pathway):
    """The echo outlasts the Gaussian width, and at the first delay the probe comes between."""
    model = uf2jax.replace(monomer(), {"system": LADDER, "lineshape": uf2jax.Lineshape(50, 90)})
    nodes, weights = np.polynomial.legendre.leggauss(130)
    times, sign = 300 * (nodes + 1), -1 if pathway == "rephasing" else 1
    in_time = uncompiled(
        model, uf2jax.TwoDimensional([-30, 400], times, DETECTED, pathway=pathway), 1e-4
    )
    kernel = (
        np.exp(1j * sign * TWO_PI_C * np.outer(EXCITED, times)) * 300 * weights / np.sqrt(2 * np.pi)
    )
    signal = uf2jax.TwoDimensional(
        [-30, 400], frequencies=DETECTED, excitation_frequencies=EXCITED, pathway=pathway
    )
    assert distance(uncompiled(model, signal), kernel @ in_time) < 2e-6


def test_coincident_pumps_give_transient_absorption():
    model, delays = monomer(), [-15, 10, 300]
    pumped_twice = uncompiled(model, uf2jax.TwoDimensional(delays, [0], DETECTED), 1e-5)[:, 0]
    assert (
        distance(
            pumped_twice.real, uncompiled(model, uf2jax.TransientAbsorption(delays, DETECTED), 1e-5)
        )
        < 1e-13
    )


def test_fluorescence_of_two_levels_against_both_frequencies():
    model = uf2jax.Model(TWO_LEVELS, IMPULSES, uf2jax.Lineshape(60))
    signal = uf2jax.Fluorescence2D(
        [80], excitation_frequencies=EXCITED, frequencies=DETECTED, pathway="absorptive"
    )
    expected = -4 / 5 * line(EXCITED, 15000, 60).real[:, None] * line(DETECTED, 15000, 60).real
    assert distance(uncompiled(model, signal, 1e-4)[0], expected) < 3e-6


def test_response_function_of_a_displaced_oscillator():
    """Mukamel's R₂ + R₃. The model's finite pulses do not count, and nothing is broadened."""
    model = uf2jax.replace(monomer(), {"lineshape": uf2jax.Lineshape()})
    wait, tau, t = np.ix_([0, 35, 900], [0, 12, 300], [0, 7, 150, 2000])
    result = uf2jax.simulate(model, uf2jax.ResponseFunction(*map(np.ravel, (wait, tau, t))), 1e-5)

    def g(t):
        return 0.3 * (1 - np.exp(-1j * TWO_PI_C * 400 * t) - 1j * TWO_PI_C * 400 * t)

    both = -g(tau).conj() - g(tau + wait).conj() + g(tau + wait + t).conj()
    emission = np.exp(both - g(t).conj() + g(wait) - g(wait + t))
    bleach = np.exp(both - g(t) + g(wait).conj() - g(wait + t).conj())
    assert result.dims == ("delays", "coherence_times", "detection_times")
    assert (
        distance(result, -np.exp(-1j * TWO_PI_C * 15200 * (t - tau)) * (emission + bleach) / 5)
        < 3e-6
    )


def test_a_beat_map_gives_the_amplitude_and_the_phase_of_a_beat():
    """Two excited levels 300 cm⁻¹ apart, and uneven delays."""
    system = uf2jax.Eigensystem([[0], [15000, 15300]], [[[[1, 0, 0]], [[0.5, 0, 0]]]])
    model = uf2jax.Model(system, IMPULSES, uf2jax.Lineshape(40))
    delays = 1 + 4000 * np.linspace(0, 1, 400) ** 1.1
    signal = uf2jax.BeatMap(uf2jax.TransientAbsorption(delays, DETECTED), [0, 150, 300])
    beats = uf2jax.simulate(model, signal)
    expected = (
        -0.25
        * (line(DETECTED, 15300, 40) + line(DETECTED, 15000, 40).conj())
        / np.sqrt(8 * np.pi)
        / 5
    )
    assert beats.dims == ("beat_frequencies", "frequencies")
    assert distance(beats, [0 * expected, 0 * expected, expected]) < 2e-4
    assert distance(signal.of(uf2jax.simulate(model, signal.signal)), beats) < 1e-13


TA = uf2jax.TransientAbsorption(np.arange(0, 500, 50), DETECTED)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (lambda: uf2jax.TwoDimensional(pathway="non-rephasing"), "Did you mean 'nonrephasing'"),
        (lambda: uf2jax.TwoDimensional([0], frequencies=[1]), "coherence_times: is missing"),
        (lambda: uf2jax.TwoDimensional([0], [0], [1], excitation_frequencies=[1]), "same axis"),
        (lambda: uf2jax.TwoDimensional(double_quantum_frequencies=[1]), "need pathway"),
        (
            lambda: uf2jax.TwoDimensional(
                [0], frequencies=DETECTED, excitation_frequencies=EXCITED
            ),
            "echo never decays",
        ),
        (
            lambda: uf2jax.TwoDimensional([900], [0], DETECTED, pathway="double_quantum"),
            "holds 1 excitation,",
        ),
        (lambda: uf2jax.ResponseFunction([-1], [0], [0]), "no negative times"),
        (lambda: uf2jax.Fluorescence2D(yields=[1]), "yields: expected a list of 2"),
        (lambda: uf2jax.BeatMap(TA, [400]), "resolve up to 334"),
        (lambda: uf2jax.BeatMap(uf2jax.LinearAbsorption([1]), [400]), "delays: is missing"),
        (lambda: uf2jax.TransientAbsorption(order=4), "no signal of order 4"),
        (lambda: uf2jax.TransientAbsorption(order=10**9 + 1), "limit is order 99"),
        (
            lambda: uf2jax.TransientAbsorption([0], DETECTED, order=71),
            r"2592 wavepackets and .* GB",
        ),
        (lambda: uf2jax.WaveMixing("pump + probe"), "2 excitations apart"),
        (lambda: uf2jax.WaveMixing("pump - pump - probe"), "Reverse every sign"),
        (lambda: uf2jax.WaveMixing("pump ** 2"), "not a sum of pulses"),
        (lambda: uf2jax.WaveMixing("2 pump - probe"), "delays.probe: is missing"),
        (lambda: uf2jax.WaveMixing("2 a - probe", {"probe": [0]}), "pulses.a: is missing"),
    ],
)
def test_bad_input_names_its_cause(signal, message):
    model = uf2jax.replace(monomer(), {"lineshape.lorentzian_hwhm": 0})
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.plan(model, signal())


def test_two_impulses_within_a_finite_pulse_are_refused():
    with pytest.raises(uf2jax.InputError, match="Give them a short duration"):
        uf2jax.plan(monomer(uf2jax.ImpulsivePulse()), uf2jax.TwoDimensional([0], [5], DETECTED))
