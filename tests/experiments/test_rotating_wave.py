"""Signals without the rotating-wave approximation."""

import jax
import numpy as np
import pytest
import time_stepping
from scipy.integrate import solve_ivp
from support import BOLTZMANN, TWO_PI_C, distance, reference_job, uncompiled

import uf2jax


def test_the_result_tends_to_the_approximation_as_the_carrier_grows():
    errors = []
    for carrier in (1500, 3000, 6000, 12000):
        changes = {
            "system.sites[0].energy": -170,
            "system.sites[1].energy": -20,
            "pulses.pump.center": 0,
            "pulses.probe.center": 0,
        }
        model = uf2jax.replace(
            reference_job("dimer").model, {path: carrier + x for path, x in changes.items()}
        )
        axes = [-10, 5, 200], carrier + np.linspace(-500, 500, 30)
        full, rotating = (
            uncompiled(model, uf2jax.TransientAbsorption(*axes, rotating_wave=each), 1e-4, quanta=1)
            for each in (False, True)
        )
        errors.append(distance(full, rotating))
    print("against the approximation:", np.round(errors, 4))
    assert np.all(np.divide(errors[:-1], errors[1:]) > 1.8) and errors[-1] < 0.05 < errors[0]


def unseparated():
    """Permanent dipoles, thermal population in two levels, and pulses of a few cycles."""
    rng = np.random.default_rng(2)
    dipoles = rng.normal(size=(4, 4, 3)) + 1j * rng.normal(size=(4, 4, 3))
    system = uf2jax.Eigensystem(
        [[0, 250, 1300, 2500]], [(dipoles + dipoles.conj().swapaxes(0, 1)) / 2], 200
    )
    pulses = {
        "pump": uf2jax.GaussianPulse(
            1200, 22, gdd=60, polarization=[1, 1, 0], polarization_imag=[0, 0, 0.5]
        ),
        "probe": uf2jax.GaussianPulse(1300, 15, phase=1),
    }
    return uf2jax.Model(system, pulses, uf2jax.Lineshape(0, 90))


@pytest.mark.long
def test_a_system_without_manifolds_matches_the_schrodinger_equation_at_weak_field():
    model, delays, frequencies = unseparated(), [-25, 10, 260], np.linspace(700, 1900, 25)
    (energies,), (dipoles,), weak = model.system.energies, model.system.dipoles, 2e-3
    times, step = np.linspace(-400, 330, 731, retstep=True)
    phases = np.exp(0.5j * np.pi * np.arange(4))
    pumps, probes = (each.ravel() for each in np.meshgrid([*phases, 0], phases, indexing="ij"))
    mus = {
        name: time_stepping.along(pulse, dipoles.transpose(2, 0, 1))
        for name, pulse in model.pulses.items()
    }
    weights = np.exp(-energies / (BOLTZMANN * 200))
    start = np.tile(np.diag(np.sqrt(weights / weights.sum()) + 0j), (len(pumps), 1, 1))

    def polarization(delay):
        def rate(t, psi):
            fields = [
                time_stepping.field(model.pulses[name], np.array([t + shift]), 0)
                for name, shift in [("pump", delay), ("probe", 0)]
            ]
            coupling = weak * (
                np.multiply.outer(fields[0] * pumps, mus["pump"])
                + np.multiply.outer(fields[1] * probes, mus["probe"])
            )
            turns = np.exp(1j * TWO_PI_C * energies * t)
            hermitian = (coupling + coupling.conj().swapaxes(1, 2)) * np.outer(turns, turns.conj())
            return (1j * hermitian @ psi.reshape(start.shape)).ravel()

        psi = solve_ivp(
            rate, times[[0, -1]], start.ravel(), "DOP853", times, rtol=1e-13, atol=1e-15, max_step=4
        ).y
        psi = (
            psi.reshape(*start.shape, -1)
            * np.exp(-1j * TWO_PI_C * np.outer(energies, times))[:, None]
        )
        each = np.einsum("pant,ab,pbnt->pt", psi.conj(), mus["probe"].conj().T, psi)
        along_probe = (each / probes[:, None]).reshape(5, 4, -1).mean(axis=1)
        return (along_probe[:4].mean(axis=0) - along_probe[4]) / weak**3

    damped = np.array([polarization(delay) for delay in delays]) * time_stepping.broadening(
        model, times
    )
    emitted = step * damped @ np.exp(1j * TWO_PI_C * np.outer(times, frequencies))
    truth = (
        time_stepping.field_spectrum(model.pulses.probe, frequencies).conj() * emitted
    ).imag / (2 * np.pi)
    signal = uf2jax.TransientAbsorption(
        delays, frequencies, orientation="fixed", rotating_wave=False
    )
    error = distance(uf2jax.simulate(model, signal), truth)
    print(f"against the non-perturbative solution: {error:.1e}")
    assert error < 2e-5


def test_a_gradient_splits_degenerate_levels():
    sites = [uf2jax.Site(1300, [1, 0, 0]), uf2jax.Site(1300, [0.6, 0.8, 0])]
    model = uf2jax.replace(unseparated(), {"system": uf2jax.Aggregate(sites)})
    spectrum = uf2jax.plan(
        model, uf2jax.TransientAbsorption([400, 500, 700], [1200, 1350], rotating_wave=False)
    )

    def coupled(coupling):
        return uf2jax.replace(model, {"system.couplings[0][1]": coupling})

    below, above = (spectrum._engine.computed(coupled(each))[0][0] for each in (-1e-3, 1e-3))
    assert (
        distance(jax.jvp(lambda x: spectrum(coupled(x)), (0.0,), (1.0,))[1], (above - below) / 2e-3)
        < 8e-10
    )


def test_a_system_without_manifolds_needs_the_option_and_a_hermitian_dipole():
    with pytest.raises(uf2jax.InputError, match="rotating_wave to false"):
        uf2jax.plan(unseparated(), uf2jax.LinearAbsorption([1000]))
    with pytest.raises(uf2jax.InputError, match="must be Hermitian"):
        uf2jax.Eigensystem([[0, 1]], [np.arange(12).reshape(2, 2, 3)])
