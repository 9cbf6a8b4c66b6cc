"""Which work runs on NumPy, and which is compiled."""

import jax
import numpy as np
import pytest
from frozen.cases import FREQUENCIES, MODELS
from jax.sharding import AxisType

import uf2jax
from uf2jax._planning.compiling import is_worth_compiling, quick_options
from uf2jax._planning.engine import cost_of


def cost(name, delays):
    signal = uf2jax.TransientAbsorption(delays, FREQUENCIES)
    spectrum = uf2jax.plan(MODELS[name], signal, 1e-2, derivatives=False)
    return cost_of(spectrum._engine.layout, spectrum._discretization)


@pytest.mark.parametrize("name", ["closed", "lindblad", "cumulant", "hierarchy"])
def test_every_theory_is_compiled_when_it_is_called_often_enough(name):
    small = cost(name, [0, 300])
    assert not is_worth_compiling(small) and is_worth_compiling(small, 10_000)
    with jax.enable_x64(False):
        assert is_worth_compiling(small)


def test_a_larger_hierarchy_is_compiled_and_goes_to_a_mesh_sooner():
    small, large = cost("hierarchy", [300]), cost("hierarchy", np.linspace(-40, 40, 200))
    assert large.numpy_seconds > 10 * small.numpy_seconds
    with jax.set_mesh(jax.make_mesh((1,), ("delays",), (AxisType.Auto,))):
        assert is_worth_compiling(large) and not is_worth_compiling(small)


@pytest.mark.oldest
def test_this_version_of_jax_knows_a_way_to_compile_quickly():
    assert quick_options() or jax.default_backend() != "cpu"
