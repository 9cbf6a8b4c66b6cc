"""The notebook and the examples in the manual run."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import uf2jax

AFTERWARDS = """
coupling = result.parameters["system.couplings[0][1]"]
assert result.converged and abs(coupling.value - 66.14) < 4 * coupling.stderr < 2
"""


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_quick_start_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quick_start.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(AFTERWARDS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert any("[True, True, True]" in output.get("text", "") for output in outputs)


def test_readme_example():
    (example,) = blocks("README.md", "python")
    exec(example, names := {})
    assert names["slope"].shape == (50, 100) and abs(names["slope"]).max() > 0


def test_job_file_example(tmp_path):
    (tmp_path / "job.toml").write_text("\n".join(blocks("docs/job-files.md", "toml")), "utf-8")
    job = uf2jax.load_job(tmp_path / "job.toml")
    assert job.model.system.couplings[0, 1] == 66


@pytest.mark.parametrize("name", uf2jax.__all__)
def test_every_export_is_in_the_manual(name):
    assert re.search(rf"`{name}[`(]", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"))
