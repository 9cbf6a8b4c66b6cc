"""Seeded random systems and pulses, against direct integration."""

import numpy as np
import pytest
import time_stepping
from support import REFERENCE, distance, reference_job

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


def random_eigensystem(rng, center):
    sizes = rng.integers(2, 5, size=3)
    energies = [77 + n * center + rng.uniform(-250, 250, size) for n, size in enumerate(sizes)]
    shapes = [(sizes[n + 1], sizes[n], 3) for n in range(2)]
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


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SYSTEMS)
def test_random_case_keeps_the_tolerance(name, seed):
    model, delays, frequencies = random_case(name, seed)
    signal = uf2jax.TransientAbsorption(delays, frequencies, orientation="fixed")
    truth = time_stepping.transient_absorption(model, delays, frequencies, SYSTEMS[name][1])
    assert distance(uf2jax.simulate(model, signal, 1e-3), truth) < 1e-3


def test_the_solver_itself_matches_a_reference():
    job, reference = reference_job("monomer_sech"), np.load(REFERENCE / "monomer_sech.npz")
    delays, frequencies = reference["delays"][:4], reference["frequencies"]
    result = time_stepping.transient_absorption(job.model, delays, frequencies, 16, step=0.2)
    assert distance(result, reference["signal"][:4]) < 5e-5
