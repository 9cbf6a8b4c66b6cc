"""JAX's Jacobian against differences, and which of the two a fit takes."""

import re

import jax
import numpy as np
import pytest
from support import ROOT, assert_recovered, fit, measured, monomer, noisy

import uf2jax
from uf2jax._fit.problem import evaluation
from uf2jax._fit.problem.objective import Objective

ENERGY, HUANG_RHYS = "system.sites[0].energy", "system.sites[0].modes[0].huang_rhys"
TRUTH = {ENERGY: 15200, HUANG_RHYS: 0.3, "pulses.pump.fwhm": 25}
FREE = {ENERGY: (15100, 15300), HUANG_RHYS: (0.1, 0.5), "pulses.pump.fwhm": (15, 35)}
MODEL = monomer(probe=uf2jax.ImpulsivePulse())
START = uf2jax.replace(MODEL, {ENERGY: 15230, HUANG_RHYS: 0.35, "pulses.pump.fwhm": 22})


@pytest.fixture(scope="module")
def data():
    delays = [-30, -15, -5, 5, 15, 30, *range(120, 300, 20)]
    signal = uf2jax.TransientAbsorption(delays, np.linspace(14400, 16000, 20))
    return noisy(uf2jax.simulate(MODEL, signal), 0.01)


@pytest.fixture(scope="module")
def by_differences(data):
    return fit(START, data, FREE, jacobian="differences", least_gain=1e-4)


def assert_same_minimum(result, other, errors):
    """The values agree within this fraction of their standard errors, and so do those."""
    for path, (value, stderr) in other.parameters.items():
        assert result.parameters[path].value == pytest.approx(value, abs=errors * stderr), path
        assert result.parameters[path].stderr == pytest.approx(stderr, rel=errors), path


@pytest.mark.oldest
def test_either_jacobian_gives_the_same_values_and_errors(data, by_differences, tmp_path):
    result = fit(START, data, FREE, jacobian="jax", least_gain=1e-4)
    assert (result.jacobian, by_differences.jacobian) == ("jax", "differences")
    assert_recovered(result, TRUTH)
    assert_same_minimum(result, by_differences, 1e-3)
    uf2jax.save_fit(result, tmp_path)
    assert uf2jax.load_fit(tmp_path).jacobian == "jax" and "JAX" in repr(result)


def test_a_fit_in_single_precision_takes_the_jacobian_of_jax(data, by_differences):
    with jax.enable_x64(False):
        result = fit(START, data, FREE, least_gain=1e-2)
    assert result.jacobian == "jax" and result.converged
    assert_same_minimum(result, by_differences, 0.05)


def test_a_small_fit_does_not_wait_for_the_compiler(data):
    assert fit(START, data[::2], FREE).jacobian == "differences"


def test_an_unknown_jacobian_is_refused(data):
    with pytest.raises(uf2jax.InputError, match="jacobian: .*auto.*jax.*differences"):
        fit(START, data, FREE, jacobian="exact")


class Lowered(Exception):
    """Ends a fit at its first Jacobian."""


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_jacobian_lowers_for_accelerators(data, platform, monkeypatch):
    """No accelerator is run."""

    def lower(self, values, trial, first):
        arguments = self.on_device, values, trial.amplitudes, trial.unknowns, np.eye(len(values))
        lowered = jax.jit(Objective.slopes).trace(*arguments).lower(lowering_platforms=(platform,))
        raise Lowered(lowered.as_text())

    monkeypatch.setattr(evaluation.Evaluator, "_slopes", lower)
    with jax.enable_x64(False), pytest.raises(Lowered) as caught:
        fit(START, data, FREE | {"instrument.time_zero[0]": (-20, 20)})
    program = str(caught.value)
    assert not re.search(r"stablehlo.custom_call @\S*callback|xf64>", program)
    products = re.findall(r"stablehlo.dot_general.*", program)
    assert products and all("HIGHEST" in each for each in products)


def test_the_measured_perylene_bisimide_map_by_adam_and_the_jacobian_of_jax():
    job = uf2jax.load_job(ROOT / "fitting" / "pdi_early" / "fit.toml")
    file, options = measured("2016co_tol.ascii"), {"progress": False, "least_gain": 0.01}
    result = job.fit(file, jacobian="jax", approach_steps=20, **options)
    differenced = job.fit(file, jacobian="differences", approach_steps=0, **options)
    assert result.jacobian == "jax" and result.converged and result.steps > 20
    assert result.rms == pytest.approx(differenced.rms, rel=1e-5)
    assert_same_minimum(result, differenced, 0.05)
