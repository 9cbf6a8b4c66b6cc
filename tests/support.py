"""Models and measures that several test files share."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import uf2jax
from uf2jax._cli.app import main

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
TWO_PI_C = 1.883651567e-4
BOLTZMANN = 0.695034800


def distance(result, truth):
    assert np.shape(result) == np.shape(truth)
    return np.linalg.norm(np.asarray(result) - np.asarray(truth)) / np.linalg.norm(truth)


def uncompiled(model, signal, tolerance=1e-3, *, roomy=False, **options):
    """What `simulate` gives, by the same kernels on NumPy. It spares a test the compilation.

    If `roomy`, the pulses have the headroom of a default plan, which makes its grids far too good.
    """
    paths = [f"pulses.{name}.amplitude" for name in model.pulses] if roomy else False
    plan = uf2jax.plan(model, signal, tolerance, derivatives=paths, **options)
    return plan._engine.computed(model)[0][0]


def long_among(cases, *names):
    """The cases of a test, of which these are left out of `make test`."""
    return [pytest.param(x, marks=[pytest.mark.long] * (x in names)) for x in cases]


def noisy(clean, level, seed=0):
    peak = float(abs(clean).max())
    return clean + np.random.default_rng(seed).normal(0, level * peak, clean.shape)


def fit(model, data, parameters, **options):
    return uf2jax.fit(model, data, parameters, progress=False, **options)


def assert_recovered(result, truth):
    assert result.converged
    for path, value in truth.items():
        estimate = result.parameters[path]
        assert abs(estimate.value - value) < 4 * estimate.stderr, path
        assert estimate.stderr < 0.1 * abs(value), path


def run(*arguments):
    """The command line's exit code."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def written(folder, text):
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def result_in(folder):
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))


def shown_in_a_browser(page):
    """The document as Chromium has built it."""
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    profile = f"--user-data-dir={page.parent / 'profile'}"
    command = [chromium, *(f"--{flag}" for flag in flags.split()), profile, page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def reference_job(name):
    return uf2jax.load_job(REFERENCE / f"{name}.toml")


def shared(folder, name):
    """A file that is not ours, and so is read in place."""
    path = ROOT.parent / "shared" / folder / name
    if not path.exists():
        pytest.skip(f"the outside file {name} is not in ../shared/{folder}")
    return path


def measured(name):
    return shared("measured", name)


def monomer(pump=None, probe=None, temperature=0):
    """One site with one mode: the cheapest model that has every kind of parameter but J."""
    site = uf2jax.Site(15200, [1, 0, 0], [uf2jax.Mode(400, 0.3)])
    pulses = {
        "pump": pump or uf2jax.GaussianPulse(15100, 25),
        "probe": probe or uf2jax.GaussianPulse(15100, 10),
    }
    system = uf2jax.Aggregate([site], temperature=temperature)
    return uf2jax.Model(system, pulses, uf2jax.Lineshape(40, 90))
