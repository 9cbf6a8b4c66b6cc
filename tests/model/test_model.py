"""Systems, and the paths to their parameters."""

import numpy as np
import pytest
from support import reference_job

import uf2jax

MODEL = reference_job("dimer").model
SITE = uf2jax.Site(12000, [1, 0, 0])


def test_replace_leaves_the_original_alone():
    changed = uf2jax.replace(MODEL, {"system.sites[1].dipole[0]": 2, "pulses.pump.gdd": 5})
    assert changed.system.sites[1].dipole.tolist() == [2, 1, 0]
    assert changed.pulses.pump.gdd == changed.pulses["pump"].gdd == 5
    assert (MODEL.system.sites[1].dipole[0], MODEL.pulses.pump.gdd) == (0, 0)


def test_a_coupling_takes_its_mirror_along():
    changed = uf2jax.replace(MODEL, {"system.couplings[1][0]": -3})
    assert changed.system.couplings.tolist() == [[0, -3], [-3, 0]]


def test_derived_parameters_are_set_after_stored_ones():
    changes = {
        "zero_zero": 11000,
        "modes[0].huang_rhys": 2,
        "dipole_azimuth": 30,
        "dipole_length": 2,
    }
    site = uf2jax.replace(MODEL.system.sites[1], changes)
    assert (site.energy, site.zero_zero) == (11400, 11000)
    np.testing.assert_allclose(site.dipole, [np.sqrt(3), 1, 0], rtol=1e-13)


def test_the_excited_levels_are_the_papers():
    model = uf2jax.replace(MODEL, {"lineshape": uf2jax.Lineshape(0, 2)})
    frequencies = np.arange(11450, 11700, 0.05)
    values = uf2jax.simulate(model, uf2jax.LinearAbsorption(frequencies)).values
    middle = values[1:-1]
    peaks = (middle > values[:-2]) & (middle > values[2:]) & (middle > 2e-3 * values.max())
    np.testing.assert_allclose(
        frequencies[1:-1][peaks], [11470.5, 11655.9, 11670.5, 11685.1], atol=0.1
    )


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("pulses.pump.fwmh", 1, "pulses.pump has no 'fwmh'. Did you mean 'fwhm'"),
        ("pulses.pmup.fwhm", 1, "Did you mean 'pump'"),
        ("system.sites[2].energy", 1, r"run from \[0\] to \[1\]"),
        ("system.temperature[0]", 1, "has no parts"),
        ("system..sites", 1, "is not a path"),
        ("pulses.probe.fwhm", -1, "pulses.probe.fwhm: must be positive"),
        ("system.sites[0].dipole[1]", [1, 2], r"dipole\[1\]: expected a real number"),
        ("system.sites[0].dipole[1]", 1j, "dipole: expected a list of 3"),
        ("system.couplings[1][1]", 5, "diagonal must be zero"),
        ("lineshape", 5, "expected Lineshape"),
    ],
)
def test_a_bad_change_names_its_path(path, value, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.replace(MODEL, {path: value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uf2jax.Aggregate([]), "sites: is empty"),
        (lambda: uf2jax.Aggregate([SITE] * 2, [[0, 1], [2, 0]]), "couplings: must be symmetric"),
        (lambda: uf2jax.Aggregate([SITE] * 2, [[0, 1], [1]]), "ragged"),
        (lambda: uf2jax.Aggregate([SITE], temperature=-1), "temperature: must be zero or positive"),
        (lambda: uf2jax.Site(1, [1, 0, 0], [(200, 0.1)]), r"modes\[0\]: expected Mode"),
        (lambda: uf2jax.Mode(0, 0.1), "frequency: must be positive"),
        (lambda: uf2jax.Eigensystem([[0], [1, 2]], [[[[1, 0, 0]]]]), r"shape \(2, 1, 3\)"),
        (lambda: uf2jax.Eigensystem([[0]], []), "dipoles: expected 1"),
        (lambda: uf2jax.TransientAbsorption([0], [1], orientation="isotropc"), "'isotropic'"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(uf2jax.InputError, match=message):
        build()
