"""Diagrams that are listed automatically or written by hand, and their wavepackets."""

import collections
import dataclasses
import io

import jax
import numpy as np
import pytest
import scipy.special
from support import TWO_PI_C, distance, monomer, reference_job, uncompiled

import uf2jax

FREQUENCIES = np.linspace(11200, 12100, 20)
DIMER = reference_job("dimer").model

# From the DiagramGenerator of ufss 0.2.5, with the pulses apart and with all of them overlapping.
# `benchmarks/ufss_checks.py` asks it again.
UFSS_COUNTS = [
    (uf2jax.TransientAbsorption(), None, 6, 16),
    (uf2jax.TransientAbsorption(order=5), None, 54, 240),
    (uf2jax.TransientAbsorption(order=5), 2, 48, 192),
    (uf2jax.TransientAbsorption(order=7), None, 570, 3584),
    (uf2jax.TwoDimensional(), None, 3, 16),
    (uf2jax.TwoDimensional(pathway="nonrephasing"), None, 3, 16),
    (uf2jax.TwoDimensional(pathway="double_quantum"), None, 2, 16),
    (uf2jax.TwoDimensional(order=5), None, 2 * 27, 2 * 480),
    ("-2a + 2b + c", None, 7, 240),
    ("-2a + 2b + c", 2, 6, 192),
    (uf2jax.Fluorescence2D(), None, 4, 88),
]


@pytest.mark.parametrize(("signal", "most", "apart", "overlapping"), UFSS_COUNTS)
def test_counts_equal_those_of_ufss(signal, most, apart, overlapping):
    for overlap, count in [(False, apart), (True, overlapping)]:
        listed = uf2jax.diagrams(signal, overlap=overlap, excitations=most)
        assert len(set(listed)) == len(listed) == count


def test_the_textbook_diagrams():
    states = {each.group: each.states[1:] for each in uf2jax.diagrams("-a + b + c", overlap=False)}
    assert states == {
        "bleach": ((0, 1), (0, 0), (1, 0)),
        "emission": ((0, 1), (1, 1), (1, 0)),
        "excited_state_absorption": ((0, 1), (1, 1), (2, 1)),
    }
    groups = collections.Counter(
        each.group for each in uf2jax.diagrams(uf2jax.Fluorescence2D(), overlap=False)
    )
    assert groups == {"bleach": 1, "emission": 1, "excited_state_absorption": 2}


@pytest.mark.parametrize(
    "signal",
    [
        uf2jax.TransientAbsorption([-300, -8, 5, 400], FREQUENCIES),
        uf2jax.TransientAbsorption([4, 400], FREQUENCIES, order=5),
        uf2jax.TwoDimensional([3, 300], [-6, 150], FREQUENCIES, pathway="absorptive"),
        uf2jax.Fluorescence2D([5], [-4], [3, 200]),
    ],
    ids=["third order", "fifth order", "2D", "fluorescence"],
)
def test_the_listed_diagrams_sum_to_the_lattice(signal):
    model = uf2jax.replace(DIMER, {"system.temperature": 70})
    listed = dataclasses.replace(signal, part=uf2jax.diagrams(signal))
    error = distance(
        *(uncompiled(model, each, 1e-6, quanta=1, roomy=True) for each in (listed, signal))
    )
    print(f"diagrams against the lattice: {error:.1e}")
    assert error < 2e-8


def test_groups_have_their_signs_and_add_up():
    groups = ["bleach", "emission", "excited_state_absorption", None]
    *parts, total = (
        uncompiled(DIMER, uf2jax.IntegratedTransientAbsorption([0, 300], part=each), 1e-5)
        for each in groups
    )
    assert np.sign(parts).tolist() == [[-1, -1], [-1, -1], [1, 1]]
    assert distance(sum(parts), total) < 2e-6


def test_the_five_lines_of_the_paper_give_its_diagram_and_have_a_gradient():
    signal = uf2jax.TwoDimensional([250], [120], FREQUENCIES)
    spectrum = uf2jax.plan(DIMER, signal)

    def esa(coupling):
        uf2 = spectrum.experiment(uf2jax.replace(DIMER, {"system.couplings[0][1]": coupling}))
        psi_a = uf2.up(uf2.psi0, 0)
        psi_b = uf2.up(uf2.psi0, 1)
        psi_bc = uf2.up(psi_b, 2)
        polarization = uf2.dipole_expectation(psi_a, psi_bc)
        return uf2.polarization_to_signal(polarization)

    listed = uf2jax.diagrams(signal, overlap=False)
    index = [each.group for each in listed].index("excited_state_absorption")
    below, middle, above = (
        spectrum.by_diagram(uf2jax.replace(DIMER, {"system.couplings[0][1]": 66.14 + step}), listed)
        for step in (-1e-3, 0, 1e-3)
    )
    value, slope = jax.jvp(esa, (66.14,), (1.0,))
    assert distance(value, middle[index]) < 1e-13
    assert distance(slope, (above - below)[index] / 2e-3) < 1e-8
    assert distance(middle.sum(axis=0), uncompiled(DIMER, signal, roomy=True)) < 1e-13


def test_hand_written_diagrams_of_parted_pulses_sum_to_the_signal():
    signal = uf2jax.TransientAbsorption([200, 700], FREQUENCIES)
    uf2 = uf2jax.plan(DIMER, signal, derivatives=False).experiment(DIMER)
    excited = uf2.up(uf2.psi0, "pump")
    hole = uf2.down(excited, "pump")
    pairs = [
        (hole, uf2.up(uf2.psi0, "probe")),
        (uf2.psi0, uf2.up(hole, "probe")),
        (uf2.down(excited, "probe"), excited),
        (excited, uf2.up(excited, "probe")),
    ]
    total = uf2.polarization_to_signal(sum(uf2.dipole_expectation(*pair) for pair in pairs))
    assert distance(total, uncompiled(DIMER, signal)) < 1e-13
    for call, message in [
        (lambda: uf2.dipole_expectation(*pairs[0][::-1]), "Exchange the two"),
        (lambda: uf2.down(uf2.psi0, "pump"), "would have -1 excitations"),
        (lambda: uf2.up(uf2.psi0, "pmp"), "Did you mean 'pump'"),
        (lambda: uf2.up(uf2.psi0, 3), "run from 0 to 2"),
        (lambda: uf2jax.LinearAbsorption(part=uf2jax.diagrams(signal)), "not one of this signal's"),
    ]:
        with pytest.raises(uf2jax.InputError, match=message):
            call()


def wavepackets(model):
    return uf2jax.plan(model, uf2jax.TransientAbsorption([0], [15000]), 1e-6).experiment(model)


def test_amplitudes_rise_as_the_error_function_within_a_pulse():
    system = uf2jax.Eigensystem([[0], [15100], [30200]], [[[[1, 0, 0]]], [[[2, 0, 0]]]])
    uf2 = wavepackets(uf2jax.replace(monomer(), {"system": system}))
    times, arrivals = np.array([-500, 20, 33.3, 51, 900, 1003]), {"pump": 40, "probe": 1000}

    def absorbed(arrival, fwhm):
        area = scipy.special.ndtr((times - arrival) * np.sqrt(4 * np.log(2)) / fwhm)
        return 1j * area * np.exp(-1j * TWO_PI_C * 15100 * (times - arrival))

    once = uf2.up(uf2.psi0, "pump")
    twice = uf2.up(once, "probe")
    assert distance(once.amplitudes(times, arrivals)[:, 0, 0], absorbed(40, 25)) < 1e-7
    assert (
        distance(
            twice.amplitudes(times, arrivals)[:, 0, 0], 2 * absorbed(40, 25) * absorbed(1000, 10)
        )
        < 3e-7
    )
    assert not twice.amplitudes(times, {"pump": 1000}).any()
    np.testing.assert_allclose(twice.energies(), [30200], rtol=1e-13)


def test_an_excitation_hops_and_its_mode_swings():
    times, impulse = np.linspace(1, 300, 20), uf2jax.ImpulsivePulse()
    sites = [uf2jax.Site(15000, [1, 0, 0]), uf2jax.Site(15000, [0, 1, 0])]
    uf2 = wavepackets(
        uf2jax.replace(monomer(impulse), {"system": uf2jax.Aggregate(sites, [[0, 70], [70, 0]])})
    )
    stays = np.cos(TWO_PI_C * 70 * times) ** 2
    assert distance(uf2.up(uf2.psi0, "pump").site_populations(times).T, [stays, 1 - stays]) < 1e-13

    uf2 = wavepackets(monomer(impulse, temperature=150))
    swing = -np.sqrt(2 * 0.3) * (1 - np.cos(TWO_PI_C * 400 * times))
    assert distance(uf2.up(uf2.psi0, "pump").mode_coordinates(times)[:, 0], swing) < 2e-7


def test_a_drawing_has_each_diagram_with_its_states():
    figure = uf2jax.plot_diagrams(uf2jax.diagrams("-a + b + c", overlap=False))
    figure.savefig(io.BytesIO())
    (axes,) = [each for each in figure.axes if "excited state" in each.get_title()]
    assert len(figure.axes) == 3
    assert {"|2⟩⟨1|", "a*", "c"} <= {text.get_text() for text in axes.texts}


def test_too_many_diagrams_are_counted_but_not_listed():
    with pytest.raises(uf2jax.InputError, match=r"gives .*e\+\d+ diagrams"):
        uf2jax.diagrams(uf2jax.TransientAbsorption(order=21))
