"""Averages over orientations and over static disorder."""

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import TWO_PI_C, distance, monomer, uncompiled

import uf2jax

FREQUENCIES = np.linspace(14400, 15800, 30)
ENERGY = "system.sites[0].energy"


def trimer(rng, names):
    sites = [uf2jax.Site(15000 + 90 * s, rng.normal(size=3)) for s in range(3)]
    pulses = {
        name: uf2jax.GaussianPulse(
            15100, 10, polarization=rng.normal(size=3), polarization_imag=rng.normal(size=3)
        )
        for name in names
    }
    return uf2jax.Model(
        uf2jax.Aggregate(sites, 70 * (1 - np.eye(3))), pulses, uf2jax.Lineshape(40, 90)
    )


def turned(model, rotation):
    paths = [f"system.sites[{s}].dipole" for s in range(len(model.system.sites))]
    return uf2jax.replace(model, {path: rotation @ uf2jax.get(model, path) for path in paths})


@pytest.mark.parametrize(("order", "mean"), [(3, 1 / 5), (5, 1 / 7), (9, 1 / 11)])
def test_one_dipole_averages_as_a_power_of_the_cosine(order, mean):
    fixed, isotropic = (
        uncompiled(
            monomer(),
            uf2jax.TransientAbsorption([0, 300], FREQUENCIES, order=order, orientation=each),
            1e-2,
        )
        for each in ("fixed", "isotropic")
    )
    assert distance(isotropic, mean * fixed) < 1e-13


@pytest.mark.parametrize(
    "signal",
    [
        lambda **options: uf2jax.TransientAbsorption(
            [3, 200, 300, 400], FREQUENCIES, order=5, **options
        ),
        lambda **options: uf2jax.TwoDimensional([3, 200], [-5, 90], FREQUENCIES, **options),
        lambda **options: uf2jax.Fluorescence2D([3], [20], [9, 200, 300], **options),
    ],
    ids=["fifth order", "2D", "fluorescence"],
)
def test_given_orientations_equal_turned_molecules_and_many_are_isotropic(signal):
    rng = np.random.default_rng(0)
    model = trimer(rng, ["pump", "second_pump", "probe", "local_oscillator"])
    angles, weights = rng.uniform(0, 180, (2, 3)), [1, 3]
    fixed = uf2jax.plan(model, signal(orientation="fixed"), 1e-5, derivatives=False)._engine
    each = [
        fixed.computed(turned(model, r))[0][0]
        for r in Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix()
    ]
    given = uncompiled(model, signal(orientation=uf2jax.Orientations(angles, weights)), 1e-5)
    assert distance(given, np.average(each, axis=0, weights=weights)) < 1e-13

    # The icosahedron is exact to fifth rank, so from random starts it converges fast at sixth.
    rotations = (
        Rotation.create_group("I").as_matrix()[:, None] @ Rotation.random(300, rng=rng).as_matrix()
    )
    many = uncompiled(model, signal(orientation=uf2jax.Orientations(rotations.reshape(-1, 3, 3))))
    assert distance(uncompiled(model, signal()), many) < (
        2e-2 if signal()._experiment().order == 5 else 1e-3
    )


def test_anisotropy_follows_the_angle_between_the_pumped_and_the_probed_dipole():
    dipoles = [[[[1, 0, 0]]], [[[np.cos(1), np.sin(1), 0]]]]
    system = uf2jax.Eigensystem([[0], [15000], [33000]], dipoles)
    model = uf2jax.Model(
        system, monomer(probe=uf2jax.ImpulsivePulse()).pulses, uf2jax.Lineshape(0, 90)
    )
    signal = uf2jax.TransientAbsorption([-1e4, 400], [15000, 18000], quantity="anisotropy")
    result = uf2jax.simulate(model, signal, 1e-6)
    assert np.isnan(result[0]).all()
    np.testing.assert_allclose(result[1], [0.4, 0.2 * (3 * np.cos(1) ** 2 - 1)], atol=1e-7)


def test_disorder_of_an_energy_is_the_gaussian_lineshape_with_its_echo_and_its_gradient():
    site = uf2jax.Site(15100, [1, 0, 0])
    pulses = dict.fromkeys(["pump", "probe"], uf2jax.ImpulsivePulse())
    broadened = uf2jax.Model(uf2jax.Aggregate([site]), pulses, uf2jax.Lineshape(30, 80))
    disordered = uf2jax.Model(
        broadened.system, pulses, uf2jax.Lineshape(30), [uf2jax.Disorder(ENERGY, 80)]
    )
    signal = uf2jax.TwoDimensional([50], [10, 100, 400], FREQUENCIES)
    spectrum = uf2jax.plan(disordered, signal)

    def of(sigma):
        return spectrum(uf2jax.replace(disordered, {"disorder[0].sigma": sigma}))

    value, slope = jax.jvp(of, (80.0,), (1.0,))
    below, truth, above = (
        uncompiled(uf2jax.replace(broadened, {"lineshape.gaussian_sigma": sigma}), signal, 1e-8)
        for sigma in (79.9, 80, 80.1)
    )
    assert distance(value, truth) < 1e-4
    assert distance(slope, (above - below) / 0.2) < 5e-3


def two_beating_sites(*disorder):
    system = uf2jax.Eigensystem([[0], [15000, 15200]], [[[[1, 0, 0]], [[1, 0, 0]]]])
    return uf2jax.Model(
        system, dict.fromkeys(["pump", "probe"], uf2jax.ImpulsivePulse()), disorder=disorder
    )


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-3), ({"samples": 400, "seed": 3}, 2e-2)], ids=str
)
def test_independent_disorder_damps_a_beat_and_shared_disorder_does_not(options, error):
    paths, delays = ["system.energies[1][0]", "system.energies[1][1]"], np.linspace(1, 1500, 60)
    signal = uf2jax.IntegratedTransientAbsorption(delays, orientation="fixed", part="emission")
    own = uf2jax.simulate(
        two_beating_sites(*(uf2jax.Disorder(path, 10) for path in paths)), signal, **options
    )
    shared = uncompiled(two_beating_sites(uf2jax.Disorder(paths, 10)), signal, samples=3)
    beat = np.cos(TWO_PI_C * 200 * delays)
    assert distance(shared, -1 - beat) < 2e-13
    assert distance(own, -1 - beat * np.exp(-((TWO_PI_C * 10 * delays) ** 2))) < error


def test_a_seed_fixes_the_draw():
    model, signal = (
        two_beating_sites(uf2jax.Disorder("system.energies[1][0]", 50)),
        uf2jax.IntegratedTransientAbsorption([300]),
    )
    first, again, other = (uncompiled(model, signal, samples=5, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_disorder_that_outgrows_its_quadrature_is_refused_also_in_single_precision():
    model = uf2jax.replace(monomer(), {"disorder": [uf2jax.Disorder(ENERGY, 50)]})
    with jax.enable_x64(False):
        spectrum = uf2jax.plan(model, uf2jax.TransientAbsorption([200], FREQUENCIES, order=5))
        assert spectrum(model).dtype == np.float32 and spectrum.holds(model)
        with pytest.raises(uf2jax.InputError, match=r"disorder\[0\] is too wide"):
            spectrum(uf2jax.replace(model, {"disorder[0].sigma": 120}))


@pytest.mark.parametrize(
    ("disorder", "message"),
    [
        (
            lambda: [uf2jax.Disorder("system.sites[0].enrgy", 1)],
            r"disorder\[0\].parameter.*'energy'",
        ),
        (lambda: [uf2jax.Disorder("system.sites[0].dipole", 1)], "not one real number"),
        (lambda: [uf2jax.Disorder(ENERGY, -1)], "sigma: must be zero or positive"),
        (
            lambda: [uf2jax.Disorder("pulses.pump.fwhm", 10)],
            "standard deviations from the mean.*fwhm",
        ),
        (lambda: [uf2jax.Disorder(ENERGY, 1)] * 4, "Give `samples`"),
    ],
)
def test_bad_disorder_names_its_cause(disorder, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.plan(
            uf2jax.replace(monomer(), {"disorder": disorder()}),
            uf2jax.LinearAbsorption(FREQUENCIES),
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-np.eye(3)],), "is no rotation"),
        (([[0, 0]],), "rotations: expected"),
        (([[0, 0, 0]], [-1]), "weights"),
    ],
)
def test_bad_orientations_name_their_cause(arguments, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.Orientations(*arguments)
