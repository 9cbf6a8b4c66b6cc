"""What a fit leaves behind: its result, its report and its checkpoint."""

import dataclasses
import hashlib
import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from support import ROOT, monomer, result_in, run, shown_in_a_browser, written

import uf2jax
from uf2jax._fit.search.search import Search
from uf2jax._jobs.results import FORMAT_VERSION

STORED = ROOT / "tests" / "stored"
ENERGY = "system.sites[0].energy"
MARKUP = '<img src=x onerror="document.title=1"><script>document.title=2</script>'
KILLED = """
import os, sys
from uf2jax._cli.app import main
from uf2jax._fit.search import checkpoint

def write(self, write=checkpoint.Checkpoint.write):
    write(self)
    if self.state["steps"] == 5:
        os._exit(9)  # as abrupt as a kill

checkpoint._INTERVAL, checkpoint.Checkpoint.write = 0, write
main(sys.argv[1:])
"""


@pytest.fixture
def stored():
    return uf2jax.load_fit(STORED / f"format_{FORMAT_VERSION}")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_result_of_each_version_opens_whole(version):
    result = uf2jax.load_fit(STORED / f"format_{version}")
    value, stderr = result.parameters[ENERGY]
    assert result.converged and abs(value - 12000) < 3 * stderr < 3
    assert result.record["job"] == (STORED / "job.toml").read_text(encoding="utf-8")
    assert (
        result.record["files"]["warm.csv"]
        == hashlib.sha256((STORED / "warm.csv").read_bytes()).hexdigest()
    )
    assert {"uf2jax", "jax", "python"} <= result.record["versions"].keys()
    assert result.profiles[ENERGY].low < value < result.profiles[ENERGY].high
    assert result.minima[0].starts == 4 and result.posterior.draws.shape == (4, 20, 3)
    warm = result.sets["warm"]
    again = uf2jax.simulate(
        warm.model, uf2jax.LinearAbsorption(warm.data["frequencies"].values, quantity="absorbance")
    )
    np.testing.assert_allclose(warm.instrument.scale * again, warm.fitted, atol=5e-5)
    assert 0.5 < warm.chi_squared < 2


def test_a_stored_target_analysis_opens_whole():
    result = uf2jax.load_fit(STORED / "format_2" / "kinetics")
    assert [each.value for each in result.lifetimes] == pytest.approx([700, 9000], rel=4e-3)
    assert result.kinetics.species == ("S", "T") and result.kinetics.constraints[0].kind == "zero"
    rebuilt = (
        result.populations.values @ result.spectra.values
        + result.sets["data"].amplitudes[-1].values
    )
    np.testing.assert_allclose(rebuilt, result.fitted, atol=1e-9)


def test_a_stored_fit_with_a_noise_model_opens_whole():
    result = uf2jax.load_fit(STORED / "format_3" / "kinetics")
    fast, slow = result.lifetimes
    assert fast.flag.startswith("within the response") and slow.flag is None
    assert abs(slow.value - 9000) < 3 * slow.stderr and result.kinetics.constant
    assert result.noise_model["patterns"].shape == (1, 9)
    assert result.noise_model["correlated"].shape == result.data.shape


def test_the_second_release_s_checkpoint_of_kinetics_opens(tmp_path):
    stored = uf2jax.load_fit(STORED / "format_2" / "kinetics")
    file = shutil.copy(STORED / "format_2" / "kinetics" / "fit_checkpoint.npz", tmp_path)
    options = {"instrument": stored.instrument, "checkpoint": file, "progress": False}
    start = uf2jax.Kinetics([500, 5000], "sequential")
    assert uf2jax.fit(
        start, stored.data, {"kinetics.lifetimes": {}}, **options
    ).converged  # or warns


def test_the_first_release_s_spectrum_and_checkpoint_open(tmp_path):
    assert uf2jax.load_data(STORED / "format_1" / "spectrum.npz").count() > 10
    file = shutil.copy(STORED / "format_1" / "fit_checkpoint.npz", tmp_path)
    options = {"starts": 1, "approach_steps": 40, "profiles": [], "draws": 0, "progress": False}
    result = uf2jax.load_job(STORED / "job.toml").fit(checkpoint=file, **options)  # warns if afresh
    stored = uf2jax.load_fit(STORED / "format_1").parameters[ENERGY]
    assert result.parameters[ENERGY].value == pytest.approx(stored.value, abs=0.1 * stored.stderr)


def test_a_result_is_saved_and_loaded_unchanged(tmp_path, stored):
    pump = uf2jax.SampledField([-9, -3, 3, 9], [1, 2j, 2, 1], 15000, normalize=False)
    model = dataclasses.replace(monomer(pump), disorder=[uf2jax.Disorder(ENERGY, 5)])
    result = dataclasses.replace(
        stored, sets={"data": dataclasses.replace(stored.sets["cold"], model=model)}
    )
    uf2jax.save_fit(result, tmp_path)
    loaded = uf2jax.load_fit(tmp_path / "result.json")
    jax.tree.map(np.testing.assert_array_equal, loaded.model, model)
    for name in ("data", "fitted", "covariance"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(result, name))
    for name in ("parameters", "flags", "warnings", "minima", "profiles", "record"):
        assert getattr(loaded, name) == getattr(result, name)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("result.json", b'"format_version": 1', b'"format_version": 99', "version 99.*Upgrade"),
        ("result.json", b'"Lineshape"', b'"load_job"', "no part of a model"),
        ("result.json", b"}", b"", "is not a whole result"),
        ("fit_arrays.npz", b"PK", b"KP", "is damaged, or from another fit"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, name, old, new, message):
    shutil.copytree(STORED / "format_1", tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(old, new))
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.load_fit(tmp_path)


def test_the_report_keeps_text_as_text_in_a_browser(tmp_path, stored):
    record = {**stored.record, "job": f"</pre>{MARKUP}", "files": {f"</title>{MARKUP}": "0"}}
    uf2jax.save_fit(dataclasses.replace(stored, record=record, warnings=(MARKUP,)), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "http" not in page.replace("http-equiv", "").split("base64")[0]
    shown = shown_in_a_browser(tmp_path / "report.html")
    assert shown.count("<img") == shown.count('<img src="data:image/png') == 5
    assert shown.count("&lt;script&gt;") == 4 and "<title>uf2jax fit" in shown
    assert f"<td>{ENERGY}</td>" in shown and "sandwich" in shown


def test_a_fit_that_is_killed_or_interrupted_resumes_to_the_same_answer(
    tmp_path, monkeypatch, capsys
):
    for name in ("cold.csv", "warm.csv"):
        shutil.copy(STORED / name, tmp_path)
    text = (STORED / "job.toml").read_text(encoding="utf-8").replace("draws = 20", "")
    command = ["fit", written(tmp_path, text), "-o"]
    assert run(*command, tmp_path / "whole") == 0
    killed = subprocess.run([sys.executable, "-c", KILLED, *command, out := tmp_path / "resumed"])
    assert killed.returncode == 9 and os.listdir(out) == ["fit_checkpoint.npz"]  # noqa: PTH208

    def count(search, stage, real=Search.count):
        real(search, stage)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("uf2jax._fit.search.starts.anchors_for", None)  # only a fresh start needs it
        with monkeypatch.context() as interrupted:
            interrupted.setattr(Search, "count", count)
            assert run(*command, out) == 130 and "goes on from" in capsys.readouterr().err
        shutil.copy(out / "fit_checkpoint.npz", tmp_path / "kept.npz")
        assert run(*command, out) == 0 and not (out / "fit_checkpoint.npz").exists()
    assert result_in(out)["parameters"] == result_in(tmp_path / "whole")["parameters"]

    other = uf2jax.load_job(written(tmp_path, text.replace("= 120\n", "= 121\n")))
    with pytest.warns(UserWarning, match="starts afresh"):
        other.fit(checkpoint=tmp_path / "kept.npz", progress=False)
    with pytest.raises(uf2jax.InputError, match="another kind of file"):
        other.fit(checkpoint=tmp_path / "cold.csv", progress=False)
