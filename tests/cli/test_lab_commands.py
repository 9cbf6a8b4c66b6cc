"""From a lab's file to a fit, on the command line."""

import re

import numpy as np
import pytest
from support import ROOT, measured, result_in, run, written

import uf2jax

UNITS = ["--delay-unit", "ps", "--spectral-unit", "nm"]
EARLY = ROOT / "fitting" / "pdi_early" / "fit.toml"
MATRIX = "0,400,500\n-2,1,1\n-1,1,3\n2,5,8\n"


def test_convert_writes_ascending_axes_and_milli_od(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.csv").write_text(MATRIX)
    assert run("convert", "map.csv", "-o", "map.npz") == 2
    assert "Give --delay-unit" in capsys.readouterr().err
    assert run("convert", "map.csv", "-o", "map.npz", *UNITS, "--signal-unit", "OD") == 0
    arrays = {name: values.tolist() for name, values in np.load("map.npz").items()}
    assert arrays == {
        "signal": [[1e3, 1e3], [3e3, 1e3], [8e3, 5e3]],
        "delays": [-2e3, -1e3, 2e3],
        "frequencies": [2e4, 2.5e4],
    }
    assert run("convert", "map.npz", "-o", "map.npz") == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_a_job_preprocesses_in_the_units_of_its_file(tmp_path):
    (tmp_path / "map.csv").write_text(MATRIX)
    (tmp_path / "water.csv").write_text("0,400,500\n-2,0,0\n-1,0,0\n2,2,2\n")
    job = """system = { energies = [[0], [12500]], dipoles = [[[[1, 0, 0]]]] }
    [data]
    path = ["map.csv", "map.csv"]
    delay_unit = "ps"
    spectral_unit = "nm"
    signal_unit = "mOD"
    background_before = -1
    solvent = "water.csv"
    solvent_scale = 0.5
    spectral_masks = [[390, 410]]
    delay_window = [0, inf]
    """
    assert run("convert", written(tmp_path, job), "-o", tmp_path / "clean.nc") == 0
    np.testing.assert_array_equal(uf2jax.load_data(tmp_path / "clean.nc"), [[5, np.nan]])


def test_inspect_summarizes_and_plots(tmp_path, capsys):
    assert run("inspect", measured("TA_Ru-dppz_400nm_ACN.SIA"), "-o", tmp_path / "map.png") == 0
    out, errors = capsys.readouterr()
    assert "KiMoPack" in out and "446 from 335 to 780 nm" in out and "Time zero" in out
    assert not errors and (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("default:the file states no unit")
@pytest.mark.long
def test_init_drafts_a_job_for_the_whole_map(tmp_path, capsys):
    job, file = tmp_path / "fit.toml", measured("2016co_tol.ascii")
    assert run("init", file, "-o", job) == 0
    assert "ps is a guess: give --delay-unit" in capsys.readouterr().err
    assert 'delay_unit = "ps"    # A GUESS' in job.read_text(encoding="utf-8")
    assert run("init", file, "-o", job) == 2
    result = uf2jax.load_job(job).fit(max_steps=0, progress=False)
    assert result.r_squared > 0.996 and result.data.count() == 335 * 244


def test_the_chirp_is_that_of_the_kinetics(tmp_path, capsys):
    """Onsets alone give 905 fs per 100 nm for this map."""
    assert run("inspect", file := measured("Krg_grga.ascii"), "-o", tmp_path / "x.png", *UNITS) == 0
    assert int(re.search(r"moving (\d+) fs", capsys.readouterr().out)[1]) == pytest.approx(
        162, abs=8
    )
    flags = [*UNITS, "--signal-unit", "mOD", "--correct-chirp"]
    assert run("convert", file, "-o", tmp_path / "x.npz", *flags) == 0
    flat = uf2jax.load_data(tmp_path / "x.npz").sel(frequencies=slice(1e7 / 780, 1e7 / 450))
    before, after = (abs(flat.sel(delays=slice(*x))).mean() for x in [(-400, -200), (200, 400)])
    assert before < 0.05 * after


@pytest.mark.usefixtures("optimized")
@pytest.mark.long
def test_the_early_perylene_bisimide_job_with_an_earlier_time_zero_on_another_grid(tmp_path):
    units = {"delay_unit": "ps", "spectral_unit": "nm", "signal_unit": "mOD"}
    data, shift, file = (
        uf2jax.load_data(measured("2016co_tol.ascii"), **units),
        500,
        tmp_path / "map.npz",
    )
    data = data.interp(delays=np.arange(50, 4000, 37.0), frequencies=np.arange(14e3, 23.5e3, 71))
    uf2jax.save_spectrum(data.assign_coords(delays=data["delays"] - shift), file)
    assert run("fit", EARLY, "--data", file, "-o", tmp_path) == 0
    result = result_in(tmp_path)
    values = {path: entry["value"] for path, entry in result["parameters"].items()}
    assert result["converged"] and result["r_squared"] >= 0.96 and not result["warnings"]
    assert 1350 <= values["system.sites[0].modes[0].frequency"] <= 1650
    assert 0.45 <= values["system.sites[0].modes[0].huang_rhys"] <= 0.8
    # The published analysis has time zero at 1198 fs, drifting about 300 fs per 100 nm.
    assert values["instrument.time_zero[0]"] == pytest.approx(1198 - shift, abs=40)
    assert values["instrument.time_zero[1]"] == pytest.approx(300, abs=40)
    assert (
        abs(uf2jax.load_data(tmp_path / "fit_dechirped.npz").sel(delays=slice(-500, -200))).mean()
        < 1
    )
