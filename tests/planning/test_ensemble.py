"""The seeded draws of molecules and of a fit's starts."""

import numpy as np
import pytest
from scipy.stats import qmc

import uf2jax
from uf2jax._planning.ensemble import check_members, halton, member

SITES = [uf2jax.Site(x, [1, 0, 0], [uf2jax.Mode(300, 0.2)]) for x in (12000, 12200)]
SYSTEM = uf2jax.Aggregate(SITES, [[0, 50], [50, 0]])


@pytest.mark.parametrize(("dimensions", "count", "seed"), [(1, 5, 3), (7, 256, 0), (40, 100, 12)])
def test_the_halton_points_are_those_of_scipy(dimensions, count, seed):
    truth = qmc.Halton(dimensions, seed=seed).random(count)
    assert np.array_equal(halton(dimensions, count, seed), truth)


def test_a_member_has_the_sum_of_its_shifts_in_stored_and_derived_numbers():
    paths = ["system.sites[0].energy", "system.sites[1].zero_zero", "system.couplings[1][0]"]
    disorder = [uf2jax.Disorder(paths, 10), uf2jax.Disorder([paths[0], "pulses.pump.center"], 3)]
    model = uf2jax.Model(SYSTEM, {"pump": uf2jax.GaussianPulse(12100, 20)}, disorder=disorder)
    one = member(model, np.array([0.5, -2.0]))
    assert [site.energy for site in one.system.sites] == pytest.approx([11999, 12205], abs=1e-9)
    assert one.system.couplings.tolist() == [[0, 55], [55, 0]]
    assert one.pulses.pump.center == 12094


def test_a_member_that_is_no_valid_model_is_refused():
    disorder = [uf2jax.Disorder("system.sites[0].modes[0].huang_rhys", 0.04)]
    with pytest.raises(uf2jax.InputError, match=r"one of the molecules.*huang_rhys: must be zero"):
        check_members(uf2jax.Model(SYSTEM, disorder=disorder), np.array([[1.0], [-6.0], [0.0]]))
