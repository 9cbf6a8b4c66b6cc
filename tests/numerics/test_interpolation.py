"""Chebyshev interpolation, against closed forms."""

import numpy as np
import pytest

from uf2jax._numerics.interpolation import logarithmic_basis, panel_length, polynomial_basis


@pytest.mark.parametrize("seed", range(10))
def test_a_panel_of_the_estimated_length_resolves_its_bandwidth(seed):
    rng = np.random.default_rng(seed)
    count, bandwidth, cutoff = rng.integers(8, 30), rng.uniform(0.01, 2), 10 ** rng.uniform(-8, -3)
    length = panel_length(count, bandwidth, cutoff)
    times = 100 + length * rng.random(200)
    nodes, weights = polynomial_basis((100, 100 + length), count, times)
    error = abs(weights @ np.exp(1j * bandwidth * nodes) - np.exp(1j * bandwidth * times)).max()
    assert cutoff / 100 < error < 2 * cutoff


@pytest.mark.parametrize("lifetime", [30, 3e3, 3e5])
def test_a_few_nodes_in_log_time_hold_any_decay(lifetime):
    times = np.geomspace(100, 1e6, 300)
    nodes, weights = logarithmic_basis(4, times)
    assert len(nodes) < 50
    assert abs(weights @ np.exp(-nodes / lifetime) - np.exp(-times / lifetime)).max() < 1e-6
