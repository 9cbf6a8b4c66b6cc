import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erfc

from uf2jax._dynamics.uf2.k_operator import by_fft, step


def by_matrix(y):
    nodes = np.arange(y.shape[-1])
    return y @ step(nodes - nodes[:, None])


@pytest.mark.parametrize("count", [1, 2, 21, 64, 301])
def test_fft_and_matrix_agree(count):
    y = np.random.default_rng(count).normal(size=(3, count, 2)) @ np.array([1, 1j])
    np.testing.assert_allclose(by_fft(jnp.asarray(y)), by_matrix(jnp.asarray(y)), atol=1e-12)


@pytest.mark.parametrize("convolve", [by_fft, by_matrix])
@pytest.mark.parametrize(("step", "error"), [(1, 1e-3), (0.7, 5e-6), (0.4, 1e-13)])
def test_the_running_integral_converges_spectrally(convolve, step, error):
    times = step * np.arange(-25, 26)
    gaussian = step * np.exp(-(times**2) / 2) / np.sqrt(2 * np.pi) + 0j
    np.testing.assert_allclose(
        convolve(gaussian), erfc(-times / np.sqrt(2)) / 2, atol=error, rtol=0
    )
