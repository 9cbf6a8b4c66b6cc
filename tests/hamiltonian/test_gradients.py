"""Forward and reverse derivatives against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import distance, monomer, reference_job

import uf2jax

# Each path with the step of its finite difference.
PULSE = {
    **{"center": 0.1, "fwhm": 1e-3, "gdd": 0.01, "tod": 0.1, "amplitude": 1e-4},
    **{"polarization[1]": 1e-4, "polarization_imag[2]": 1e-4},
}
HAMILTONIAN = {
    "system.sites[1].energy": 1e-3,
    "system.couplings[0][1]": 1e-3,
    "system.sites[1].modes[0].frequency": 1e-3,
    "system.sites[1].modes[0].huang_rhys": 1e-6,
    "system.sites[1].dipole[0]": 1e-4,
}
EVERY_KIND = {
    **HAMILTONIAN,
    **{f"pulses.{name}.{key}": step for name in ("pump", "probe") for key, step in PULSE.items()},
    "system.sites[0].zero_zero": 1e-3,
    "system.sites[0].dipole_azimuth": 1e-2,
    "system.temperature": 1e-2,
    "lineshape.lorentzian_hwhm": 1e-2,
    "lineshape.gaussian_sigma": 1e-2,
}


def check_derivatives(model, signal, steps, tolerance=1e-3):
    spectrum = uf2jax.plan(model, signal, tolerance)
    start = np.array([uf2jax.get(model, path) for path in steps])

    def of(values):
        return spectrum(uf2jax.replace(model, dict(zip(steps, values, strict=True))))

    weights = np.random.default_rng(0).normal(size=of(start).shape)
    reverse = jax.jit(jax.grad(lambda values: jnp.vdot(weights, of(values))))(start)
    forward = jax.jit(lambda direction: jax.jvp(of, (start,), (direction,))[1])
    errors = {}
    for (path, step), unit, slope in zip(steps.items(), np.eye(len(steps)), reverse, strict=True):
        difference = (of(start + step * unit) - of(start - step * unit)) / (2 * step)
        errors[path, "forward"] = distance(forward(unit), difference)
        errors[path, "reverse"] = abs(slope / np.vdot(weights, difference) - 1)
    print(f"worst of {len(steps)} parameters: {np.max(list(errors.values())):.1e}")
    assert {key: error for key, error in errors.items() if not error < 8e-7} == {}


def test_every_kind_of_parameter():
    changes = {
        "system.temperature": 50,
        "pulses.pump.polarization": [1, 0.3, 0],
        "pulses.pump.polarization_imag": [0, 0.2, 0.4],
        "pulses.probe.polarization_imag": [0.1, 0, 0.5],
        "pulses.probe.tod": 30,
    }
    model = uf2jax.replace(reference_job("dimer_warm_chirped").model, changes)
    delays = [-20, 27.5, *np.linspace(400, 900, 12)]
    check_derivatives(
        model, uf2jax.TransientAbsorption(delays, np.linspace(11200, 12100, 30)), EVERY_KIND
    )


@pytest.mark.parametrize(
    "extra",
    [[], pytest.param(np.linspace(200, 2000, 22), marks=pytest.mark.long)],
    ids=["one by one", "factored"],
)
def test_exactly_degenerate_ring(extra):
    """Each of these parameters splits the degenerate excitons."""
    job = reference_job("ring_circular")
    signal = uf2jax.TransientAbsorption([*job.signal.delays, *extra], job.signal.frequencies)
    check_derivatives(job.model, signal, HAMILTONIAN)


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-6, 1e-3])
def test_nearly_degenerate_levels(gap):
    sites = [uf2jax.Site(15000, [1, 0, 0]), uf2jax.Site(15000 + gap, [0.6, 0.8, 0])]
    model = uf2jax.replace(monomer(), {"system": uf2jax.Aggregate(sites)})
    signal = uf2jax.TransientAbsorption([300, 900], np.linspace(14500, 15500, 21))
    check_derivatives(model, signal, {"system.couplings[0][1]": 1e-2})


def test_a_batch_in_which_only_one_model_is_degenerate():
    sites = [uf2jax.Site(15000, [1, 0, 0]), uf2jax.Site(15000, [0.6, 0.8, 0])]
    model = uf2jax.replace(monomer(), {"system": uf2jax.Aggregate(sites)})
    signal = uf2jax.TransientAbsorption(np.linspace(300, 900, 6), [14900, 15100])
    spectrum = uf2jax.plan(model, signal)

    def total(coupling, compute=spectrum):
        return compute(uf2jax.replace(model, {"system.couplings[0][1]": coupling})).sum()

    def exact(coupling):
        return total(coupling, lambda model: spectrum._engine.computed(model)[0])

    slopes = jax.jit(jax.grad(lambda each: jax.vmap(total)(each).sum()))(np.array([0.0, 20.0]))
    truth = [(exact(each + 1e-3) - exact(each - 1e-3)) / 2e-3 for each in (0, 20)]
    np.testing.assert_allclose(slopes, truth, rtol=5e-8)


def test_bare_eigensystem_and_sampled_pulses_with_the_probe_first():
    rng = np.random.default_rng(1)
    energies = [[0, 150], [15000, 15200, 15200], [30100]]
    system = uf2jax.Eigensystem(
        energies, [rng.normal(size=(3, 2, 3)), rng.normal(size=(1, 3, 3))], 90
    )
    times, detunings = np.linspace(-50, 50, 41), np.linspace(-3000, 3000, 61)
    pulses = {
        "pump": uf2jax.SampledField(times, np.exp(-((times / 14) ** 2)), 15100),
        "probe": uf2jax.SampledSpectrum(15100 + detunings, np.exp(-((detunings / 800) ** 2))),
    }
    model = uf2jax.Model(system, pulses, uf2jax.Lineshape(15, 10))
    signal = uf2jax.TransientAbsorption(
        [-400, 10], np.linspace(14600, 15500, 25), orientation="fixed"
    )
    steps = {
        **{"system.energies[0][1]": 1e-3, "system.energies[1][2]": 1e-3},
        **{"system.dipoles[1][0][1][0]": 1e-4, "pulses.pump.field[22]": 1e-6},
        **{"pulses.probe.spectrum[28]": 1e-6, "pulses.pump.center": 0.1},
    }
    check_derivatives(model, signal, steps)


def test_gradients_are_finite_at_the_edges_of_the_parameters_ranges():
    """At 0 K, S = 0, γ = 0 and crossed polarizations. The signal is linear in S there."""
    path = "system.sites[0].modes[0].huang_rhys"
    changes = {path: 0, "lineshape.lorentzian_hwhm": 0, "pulses.probe.polarization": [0, 1, 0]}
    model = uf2jax.replace(monomer(probe=uf2jax.SechPulse(15100, 10)), changes)
    spectrum = uf2jax.plan(model, uf2jax.TransientAbsorption([0, 500], [15100, 15200, 15600]))
    gradient = jax.grad(lambda model: spectrum(model).sum())(model)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    difference = (spectrum(uf2jax.replace(model, {path: 1e-6})) - spectrum(model)).sum() / 1e-6
    assert uf2jax.get(gradient, path) == pytest.approx(float(difference), rel=4e-5)
    # Each pulse acts as often by ε as by ε*, counting the detection.
    assert abs(gradient.pulses.pump.phase) + abs(gradient.pulses.probe.phase) < 1e-13


def test_second_derivatives_are_right_or_nan():
    sites = [uf2jax.Site(15000, [1, 0, 0]), uf2jax.Site(15000, [0.6, 0.8, 0])]
    model = uf2jax.Model(uf2jax.Aggregate(sites), lineshape=uf2jax.Lineshape(30, 60))
    spectrum = uf2jax.plan(model, uf2jax.LinearAbsorption([14950, 15070]))

    def total(coupling):
        return spectrum(uf2jax.replace(model, {"system.couplings[0][1]": coupling})).sum()

    slope, curvature = jax.jit(jax.grad(total)), jax.jit(jax.hessian(total))
    assert curvature(40.0) == pytest.approx(float(slope(40.01) - slope(39.99)) / 0.02, rel=2e-8)
    assert np.isfinite(slope(0.0)) and np.isnan(curvature(0.0))
