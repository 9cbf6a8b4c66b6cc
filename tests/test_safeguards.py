"""What keeps results whole and shared state unchanged."""

import os
import types
from pathlib import Path

import jax
import numpy as np
import psutil
import pytest
from support import fit, monomer, noisy

import uf2jax
from uf2jax._arrays import cached
from uf2jax._data.writing import write_together
from uf2jax._experiments.orientations import isotropic
from uf2jax._model.relaxation import Relaxation
from uf2jax._planning import averaging

LINE = uf2jax.LinearAbsorption(np.linspace(14_500, 16_200, 40), quantity="absorbance")
MAP = uf2jax.TransientAbsorption([100, 300], np.linspace(14_500, 15_800, 12))


def test_an_unknown_relaxation_term_is_refused():
    class Mine(Relaxation):
        rate: float

    with pytest.raises(uf2jax.InputError, match=r"relaxation\[0\]"):
        uf2jax.Aggregate([uf2jax.Site(15_000, [1, 0, 0])], relaxation=[Mine(1e-3)])


def test_cached_arrays_cannot_be_changed():
    for array in (cached(np.ones)(3), isotropic(4).weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2


def test_a_tied_parameter_carries_its_source_s_flag():
    sigma, other = "lineshape.gaussian_sigma", "lineshape.lorentzian_hwhm"
    data = noisy(uf2jax.simulate(monomer(), LINE), 1e-3)
    free = {sigma: (40, 80), other: {"tie": sigma, "scale": 4 / 9}}
    result = fit(uf2jax.replace(monomer(), {sigma: 70}), data, free)
    assert result.flags == {sigma: "at_bound", other: "at_bound"}


def test_a_plan_tells_of_its_error_under_jit():
    spectrum = uf2jax.plan(monomer(), MAP)
    longer = jax.jit(
        lambda x: spectrum.with_error(uf2jax.replace(monomer(), {"pulses.pump.fwhm": x}))
    )
    assert longer(25.0)[1] < spectrum.tolerance < longer(75.0)[1]
    np.testing.assert_allclose(longer(25.0)[0], spectrum(monomer()), rtol=1e-13)


def test_the_memory_check_follows_the_machine_and_the_option(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(total=100))
    with pytest.raises(uf2jax.InputError, match="the larger of the machine's and of `memory`"):
        uf2jax.plan(monomer(), MAP, memory=1e-7)
    assert uf2jax.plan(monomer(), MAP).tolerance == 1e-3


def test_disorder_is_planned_on_the_cpu_for_a_user_of_float32():
    with jax.enable_x64(False), averaging._in_float64():
        assert jax.config.values["jax_default_device"].platform == "cpu"
        assert jax.numpy.ones(1).dtype == np.float64


def test_a_file_that_is_open_elsewhere_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    """Windows refuses to move or replace such a file."""

    def replace(path, target, real=Path.replace):
        if tmp_path / "c" in (path, target):
            raise PermissionError(13, "The file is in use")
        return real(path, target)

    for name in "ac":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(uf2jax.InputError, match="in use"):
        write_together(tmp_path, dict.fromkeys("abc", lambda path: path.write_text("new")))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "c": "old"}


@pytest.mark.skipif(os.name != "posix", reason="reads the mode of a folder")
def test_files_are_staged_with_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    write_together(tmp_path, {"a": lambda path: path.write_text(str(path.parent.stat().st_mode))})
    assert int((tmp_path / "a").read_text()) == usual.stat().st_mode
