"""The notebooks and the examples in the manual run."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, run

import uf2jax

FITTED = """
coupling = result.parameters["system.couplings[0][1]"]
assert result.converged and abs(coupling.value - 66.14) < 4 * coupling.stderr < 2
"""
RETRIEVED = """
misses = abs(values - np.interp(places, frequencies, true_phase))[3:7]
assert result.converged and misses.max() < 0.1 and errors[3:7].max() < 0.1
"""
DESIGNED = """
assert abs(design.values["pulses.pump.center"] - 11625 - np.hypot(125, 80)) < 5
assert design.gain > 1.5 and 0.9 < before / after / design.gain < 1.1
"""
# How many figures each draws, and what must hold at its end.
NOTEBOOKS = {
    "quick_start": (3, FITTED),
    "diagrams": (4, "assert esa.min() > 0"),
    "two_dimensional": (5, "assert abs(echo)[0, 10].idxmax() > 100"),
    "pulse_retrieval": (2, RETRIEVED),
    "experiment_design": (2, DESIGNED),
    "paper": (4, "assert apart.min() > 170 and strengths[0, 0, 0] < strengths[2, 0, 0] / 5"),
}
LONG = ("quick_start", "pulse_retrieval", "experiment_design", "paper")


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.long] * (x in LONG)) for x in NOTEBOOKS]
)
def test_notebook(tmp_path, name):
    figures, afterwards = NOTEBOOKS[name]
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("REDUCED = False", "REDUCED = True")
    notebook.cells.append(nbformat.v4.new_code_cell(afterwards))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
    assert not any(
        "False" in output.get("text", "")
        or output.get("name") == "stderr"
        and "Warning" in output.text
        for output in outputs
    )


def test_readme_example():
    (example,) = blocks("README.md", "python")
    exec(example, names := {})
    assert names["slope"].shape == (50, 100) and abs(names["slope"]).max() > 0


def test_relaxation_example():
    exec(*blocks("docs/relaxation.md", "python"), names := {})
    upper = names["spectrum"].sel(frequencies=14500, method="nearest")
    assert upper[10] > 100 * abs(upper[-1])


@pytest.mark.usefixtures("optimized")
def test_fitting_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation, *others = blocks("docs/fitting.md", "python")
    exec(simulation, names := {})
    for line in blocks("docs/fitting.md", "sh")[0].splitlines():
        assert run(*line.split("#")[0].split()[1:]) == 0
    exec("\n".join([*others, *blocks("docs/formats.md", "python")]), names)
    assert names["result"].r_squared > 0.98
    width = names["both"].parameters["sets.warm.lineshape.gaussian_sigma"]
    assert abs(width.value - 300) < 4 * width.stderr < 10


def test_kinetics_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/kinetics.md", "python")), names := {})
    (tmp_path / "job.toml").write_text("\n".join(blocks("docs/kinetics.md", "toml")), "utf-8")
    for result in (names["result"], uf2jax.load_job("job.toml").fit(progress=False)):
        assert [x.value for x in result.lifetimes] == pytest.approx([2000, 50_000], rel=0.01)


def test_job_file_example(tmp_path):
    (tmp_path / "job.toml").write_text("\n".join(blocks("docs/job-files.md", "toml")), "utf-8")
    job = uf2jax.load_job(tmp_path / "job.toml")
    assert job.model.system.couplings[0, 1] == 66


@pytest.mark.parametrize("name", uf2jax.__all__)
def test_every_export_is_in_the_manual(name):
    assert re.search(rf"`{name}[`(]", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"))
