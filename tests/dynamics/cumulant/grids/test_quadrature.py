"""The nodes on which a response is integrated over the fields."""

import numpy as np
import pytest
from support import distance, uncompiled

import uf2jax

DYE = uf2jax.Site(15000, [1, 0, 0], bath=[uf2jax.Overdamped(150, 300)])
MODEL = uf2jax.Model(
    uf2jax.Aggregate([DYE], temperature=295, relaxation=[uf2jax.Decay(time=2e5)]),
    {"pump": uf2jax.GaussianPulse(15100, 40), "probe": uf2jax.GaussianPulse(15000, 15)},
)
FREQUENCIES = np.linspace(14000, 15800, 19)


@pytest.mark.parametrize("seed", range(2))
def test_a_delay_does_not_depend_on_the_others_that_share_its_nodes(seed):
    rng = np.random.default_rng(seed)
    delays = np.sort(np.r_[rng.uniform(-60, 150, 15), 10 ** rng.uniform(2, 6, 25)])
    whole = uncompiled(MODEL, uf2jax.TransientAbsorption(delays, FREQUENCIES))
    few = uncompiled(MODEL, uf2jax.TransientAbsorption(delays[3::9], FREQUENCIES), 1e-5)
    assert distance(whole[3::9], few) < 2e-6
