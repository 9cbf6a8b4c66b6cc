"""The command line and its job files."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import REFERENCE, distance, result_in, run, written

import uf2jax
from uf2jax._jobs import results

DIMER = (REFERENCE / "dimer.toml").read_text(encoding="utf-8")
FIT = """
[data]
path = "map.npz"

[fit.parameters]
"pulses.pump.fwhm" = { min = 5, max = 20 }
"""
LINE = """
[system]
energies = [[0], [12000]]
dipoles = [[[[1, 0, 0]]]]

[lineshape]
gaussian_sigma = 80

[signal]
kind = "linear_absorption"
quantity = "absorbance"
frequencies = { start = 11500, stop = 12500, num = 41 }

[data]
path = "line.npz"

[fit.parameters]
lineshape.gaussian_sigma = { min = 10 }
"""


def test_simulate_as_a_process(tmp_path):
    command = ["simulate", REFERENCE / "monomer_sech.toml", "-o", "new/out.npz"]
    program = [sys.executable, "-X", "importtime", "-m", "uf2jax", *command]
    imports = subprocess.run(program, cwd=tmp_path, check=True, capture_output=True).stderr
    assert b" jax" in imports and not re.search(rb" (xarray|optax|matplotlib)\b", imports)
    ours, reference = np.load(tmp_path / "new/out.npz"), np.load(REFERENCE / "monomer_sech.npz")
    assert ours["signal"].dtype == np.float64
    for name in ("signal", "delays", "frequencies"):
        assert distance(ours[name], reference[name]) < 4e-4


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a variable move the cache")
def test_compiled_code_is_kept_for_the_next_run(tmp_path):
    """With XLA's own settings, not the tests'."""
    plain = {key: value for key, value in os.environ.items() if not key.startswith(("JAX", "XLA"))}
    command = ["simulate", REFERENCE / "monomer_sech.toml", "-o", "out.npz", "--float32"]
    environment = plain | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-m", "uf2jax", *command], cwd=tmp_path, env=environment, check=True
    )
    assert list((tmp_path / "uf2jax").glob("jit_*"))
    ours, reference = np.load(tmp_path / "out.npz"), np.load(REFERENCE / "monomer_sech.npz")
    assert distance(ours["signal"], reference["signal"]) < 4e-4


def test_simulate_to_netcdf_in_single_precision(tmp_path):
    assert run("simulate", written(tmp_path, LINE), "-o", tmp_path / "line.nc", "--float32") == 0
    spectrum = xr.load_dataarray(tmp_path / "line.nc")
    assert spectrum.dtype == np.float32 and spectrum["frequencies"].units == "cm⁻¹"
    assert spectrum.idxmax() == 12000


def test_fit_replaces_its_results_whole_or_not_at_all(tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"
    assert run("simulate", written(tmp_path, LINE), "-o", tmp_path / "line.npz") == 0
    job = written(tmp_path, LINE.replace("= 80", "= 110") + "[fit]\nmax_steps = 2")
    assert run("fit", job, "-o", out) == 3
    assert result_in(out)["converged"] is False

    job = written(tmp_path, LINE.replace("= 80", "= 110"))
    assert run("fit", job, "-o", out) == 0
    result = result_in(out)
    assert (result["format_version"], result["converged"]) == (3, True)
    assert result["parameters"]["lineshape.gaussian_sigma"]["value"] == pytest.approx(80, rel=3e-6)
    fitted, data = uf2jax.load_data(out / "fit.npz"), uf2jax.load_data(tmp_path / "line.npz")
    assert result["rms"] == pytest.approx(float(np.sqrt(((fitted - data) ** 2).mean())))

    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    before = {path.name: path.read_bytes() for path in out.iterdir()}
    assert before.keys() == {"result.json", "fit.npz", "fit.png", "fit_arrays.npz", "report.html"}
    monkeypatch.setattr(results.npz, "write", fill_the_disk)
    assert run("fit", written(tmp_path, LINE.replace("12000", "12030")), "-o", out) == 2
    assert "No space left" in capsys.readouterr().err
    (out / "fit_checkpoint.npz").unlink()  # from which the fit would be saved at once
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.oldest
def test_demo_recovers_its_truth(tmp_path, capsys):
    assert run("demo", "-o", tmp_path) == 0
    assert "synthetic" in capsys.readouterr().out
    result = uf2jax.load_fit(tmp_path / "model")
    mode = result.model.system.sites[0].bath[0]
    found = [mode.frequency, mode.huang_rhys, *(each.value for each in result.lifetimes[-2:])]
    assert found == pytest.approx([1380, 0.65, 4200, 95_000], rel=0.02)


def test_a_fit_that_explains_little_exits_with_3_and_is_still_written(tmp_path, capsys):
    assert run("simulate", written(tmp_path, LINE), "-o", tmp_path / "line.npz") == 0
    job = written(tmp_path, LINE.replace("12000", "12400").replace("min = 10", "max = 90"))
    assert run("fit", job, "-o", tmp_path) == 3
    r_squared = f"R² = {result_in(tmp_path)['r_squared']:.4f}"
    assert f"explains little of the data ({r_squared})" in capsys.readouterr().out
    assert r_squared in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sampled_pulses_in_a_job(tmp_path):
    table = """[pulses.probe]
    shape = "sampled_field"
    center = 12000
    times = [-3, -1, 1, 3]
    field = [1, 2, 2, 1]
    field_imag = [0, 1, 0, 0]
    """
    probe = uf2jax.load_job(written(tmp_path, LINE + table)).model.pulses.probe
    assert probe.field.tolist() == [1, 2 + 1j, 2, 1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_saved_on_windows(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes(("# 5 µJ\n" + DIMER).replace("\n", "\r\n").encode(encoding))
    assert uf2jax.load_job(tmp_path / "job.toml").model.pulses.pump.fwhm == 8.84


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fwhm = 8.84", "fwmh = 8.84", "pulses.pump.fwmh: is not a known key. Did you mean 'fwhm'"),
        ("[lineshape]", "[linshape]", "linshape: .* Did you mean 'lineshape'"),
        ("huang_rhys", "huang_rys", r"sites\[0\].modes\[0\].huang_rys: .* 'huang_rhys'"),
        ("num = 101", "nun = 101", "signal.frequencies.nun: .* 'num'"),
        ("num = 101", "num = 0", "signal.frequencies.num: should be greater"),
        ("[pulses.probe]", "[pulses.prob]", "pulses.prob.*'probe'"),
        ("fwhm = 8.84", "fwhm = -8.84", "pulses.pump.fwhm: must be positive"),
        ("fwhm = 8.84", 'fwhm = "8.84"', "pulses.pump.fwhm: should be a number"),
        ("fwhm = 8.84", "fwhm = true", "pulses.pump.fwhm: should be a number"),
        ("fwhm = 8.84", "fwhm = nan", "pulses.pump.fwhm: must be finite"),
        ("fwhm = 8.84", "fwhm = 8,84", "not valid TOML: .*line"),
        ("fwhm = 8.84", "", "pulses.pump.fwhm: is missing"),
        ('"gaussian"', '"gausian"', "pulses.pump.shape: .* 'gaussian'"),
        ('"gaussian"', '"impulsive"', "pulses.pump.fwhm: does not apply"),
        ("sigma = 45", "sigma = -45", "lineshape.gaussian_sigma: must be zero or positive"),
        ("[66.14, 0]]", "[60, 0]]", "system.couplings: must be symmetric"),
        ("energy = 11500", "", r"system.sites\[0\].energy: is missing"),
        ("[1, 0, 0]", "[1, 0]", r"system.sites\[0\].dipole: expected a list of 3"),
        ("[signal]", "[signal]\norder = 4", "signal.order"),
        ("tolerance = 0.001", "tolerance = 2", "numerics.tolerance: must lie between"),
        ("min = 5", "min = 10", "pulses.pump.fwhm: starts at 8.84, outside its bounds"),
        ("min = 5", "mni = 5", "pulses.pump.fwhm.mni: .* 'min'"),
        ('pump.fwhm"', 'pump.fwmh"', "Did you mean 'fwhm'"),
        ("[data]", "[data]\ndelay_window = [500, 900]", "data.delay_window: no data lie between"),
        ("map.npz", "gone.npz", "data.path: .*gone.npz: no such file"),
        ('path = "map.npz"', "", "data.path: is missing"),
    ],
)
def test_a_bad_job_gets_one_message(tmp_path, capsys, old, new, message):
    np.savez(
        tmp_path / "map.npz", signal=np.eye(3), delays=[0, 5, 9], frequencies=[11e3, 11.5e3, 12e3]
    )
    job = written(tmp_path, (DIMER + FIT).replace(old, new, 1))
    assert run("fit", job, "-o", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line), line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "gone.toml", "-o", "x.npz"], "gone.toml: no such file"),
        (["simulate", ".", "-o", "x.npz"], "cannot be read"),
        (["simulate", "job.toml", "-o", "x.csv"], "must end in .npz or .nc"),
        (["fit", "job.toml", "-o", "job.toml"], "is a file, not a folder"),
        (["fit", "job.toml", "--data", "out/fit.npz", "-o", "out"], "would be overwritten"),
    ],
)
def test_bad_paths_get_one_message(tmp_path, monkeypatch, capsys, arguments, message):
    written(tmp_path, DIMER)
    monkeypatch.chdir(tmp_path)
    assert run(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
