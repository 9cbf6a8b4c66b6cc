"""Many delays, single precision, other platforms and many devices. No accelerator is run."""

import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
import sharded
from support import distance, monomer, reference_job, uncompiled

import uf2jax

FREQUENCIES = np.linspace(14500, 15900, 8)


def power_of(spectrum):
    return lambda model: (abs(spectrum(model)) ** 2).sum()


@pytest.mark.long
def test_twenty_thousand_delays_and_their_gradient_stay_within_the_memory():
    model, delays = monomer(), np.linspace(-100, 1900, 20_000)
    spectrum = uf2jax.plan(model, uf2jax.TransientAbsorption(delays, FREQUENCIES), memory=0.1)
    with_values = jax.grad(
        lambda model: (lambda s: ((s**2).sum(), s))(spectrum(model)), has_aux=True
    )
    compiled = jax.jit(with_values).lower(model).compile()
    gradient, values = compiled(model)
    assert compiled.memory_analysis().temp_size_in_bytes < 0.1e9
    few = uf2jax.TransientAbsorption(delays[::997], FREQUENCIES)
    assert distance(values[::997], uncompiled(model, few, 1e-5)) < 3e-4
    assert gradient.pulses.pump.amplitude == pytest.approx(4 * float((values**2).sum()))


def test_the_program_does_not_grow_with_the_delays():
    def operations(count):
        signal = uf2jax.TransientAbsorption(np.linspace(-50, 900, count), FREQUENCIES)
        return (
            jax.jit(uf2jax.plan(monomer(), signal, memory=0.005))
            .lower(monomer())
            .as_text()
            .count("\n")
        )

    assert operations(20_000) < 1.05 * operations(2_000)


def test_one_delay_beyond_the_memory_is_refused():
    with pytest.raises(uf2jax.InputError, match="one delay takes .* GB. Raise `memory`"):
        uf2jax.plan(monomer(), uf2jax.TransientAbsorption([0], FREQUENCIES), memory=1e-6)


@pytest.mark.long
def test_gradients_in_single_precision_at_a_degeneracy_and_at_long_delays():
    job = reference_job("ring_circular")
    spectrum = uf2jax.plan(
        job.model, uf2jax.TransientAbsorption([300, 2000, 5000], job.signal.frequencies)
    )
    with jax.enable_x64(False):
        gradient = jax.jit(jax.grad(power_of(spectrum)))(job.model)
    exact = power_of(lambda model: spectrum._engine.computed(model)[0])
    for path in [
        "system.sites[1].energy",
        "system.sites[1].modes[0].frequency",
        "pulses.pump.fwhm",
    ]:
        below, above = (
            exact(uf2jax.replace(job.model, {path: uf2jax.get(job.model, path) + x}))
            for x in (-1e-3, 1e-3)
        )
        slope = uf2jax.get(gradient, path)
        print(f"{path} in float32: {abs(slope * 2e-3 / (above - below) - 1):.1e}")
        assert slope.dtype == np.float32 and slope == pytest.approx(
            (above - below) / 2e-3, rel=2e-3
        )


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_values_and_gradients_lower_for_accelerators_without_callbacks(platform):
    model = reference_job("dimer").model
    signal = uf2jax.TransientAbsorption([0, *range(300, 1500, 100)], [11500, 11700])
    with jax.enable_x64(False):
        spectrum = uf2jax.plan(model, signal)
        for function in (spectrum, jax.grad(power_of(spectrum))):
            program = jax.export.export(jax.jit(function), platforms=[platform])(
                model
            ).mlir_module()
            assert not re.search(r"stablehlo.custom_call @\S*callback|xf64>", program)
            products = re.findall(r"stablehlo.dot_general.*", program)
            assert products and all("HIGHEST" in each for each in products)


def on_devices(count, *arguments):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "JAX_PLATFORMS": "cpu"}
    return subprocess.Popen(
        [sys.executable, sharded.__file__, *map(str, arguments)], env=environment
    )


def assert_as_on_one_device(processes, file):
    try:
        engine = sharded.planned()._engine
        exact = np.vectorize(lambda fwhm: (engine.computed(sharded.model_with(fwhm))[0] ** 2).sum())
        below, middle, above = exact(sharded.FWHMS + [[-1e-4], [0], [1e-4]])
        assert [each.wait(400) for each in processes] == [0] * len(processes)
    finally:
        for each in processes:
            each.kill()
    result = np.load(file)
    assert result["talks"] and distance(result["values"], middle) < 1e-13
    assert distance(result["slopes"], (above - below) / 2e-4) < 2e-9


def test_disorder_and_delays_on_four_devices(tmp_path):
    assert_as_on_one_device([on_devices(4, tmp_path / "out.npz")], tmp_path / "out.npz")


def test_the_starts_of_a_fit_on_four_devices(tmp_path):
    with on_devices(4, "fit", tmp_path / "out.npz") as process:
        alone = sharded.fitted().parameters[sharded.FITTED]
    result = np.load(tmp_path / "out.npz")
    assert process.returncode == 0 and result["devices"] == 4 and result["jacobian"] == "jax"
    assert result["found"] == pytest.approx(alone, rel=1e-6)
    assert alone[0] == pytest.approx(15000, abs=0.08)


@pytest.mark.long
def test_models_and_delays_on_two_processes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    processes = [on_devices(2, tmp_path / f"{index}.npz", address, 2, index) for index in range(2)]
    assert_as_on_one_device(processes, tmp_path / "1.npz")
