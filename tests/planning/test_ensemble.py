"""The seeded draws of molecules and of a fit's starts."""

import numpy as np
import pytest
from scipy.stats import qmc

from uf2jax._planning.ensemble import halton


@pytest.mark.parametrize(("dimensions", "count", "seed"), [(1, 5, 3), (7, 256, 0), (40, 100, 12)])
def test_the_halton_points_are_those_of_scipy(dimensions, count, seed):
    truth = qmc.Halton(dimensions, seed=seed).random(count)
    assert np.array_equal(halton(dimensions, count, seed), truth)
