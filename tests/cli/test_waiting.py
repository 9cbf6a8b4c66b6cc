"""What the command line does before and during long work."""

import subprocess
import sys
import time

import pytest
from support import REFERENCE, run

from uf2jax._cli import waiting

WITHOUT_JAX = """
import atexit, os, sys
from uf2jax._cli.app import main
atexit.register(lambda: "jax" in sys.modules and os._exit(7))
main(sys.argv[1:])
"""


@pytest.mark.parametrize("command", ["--help", "convert"])
def test_help_and_convert_import_no_jax(tmp_path, command):
    (tmp_path / "map.csv").write_text("0,500,510,520\n-1,0,1,0\n0,1,2,3\n1,2,4,5\n2,1,2,2\n")
    flags = ["map.csv", "-o", "map.npz", "--delay-unit", "ps", "--spectral-unit", "nm"]
    arguments = [sys.executable, "-c", WITHOUT_JAX, command, *flags * (command == "convert")]
    assert subprocess.run(arguments, cwd=tmp_path, capture_output=True).returncode == 0


def test_simulate_states_the_cost_of_its_plan_first(tmp_path, capsys):
    assert run("simulate", REFERENCE / "dimer.toml", "-o", tmp_path / "out.npz") == 0
    first, last = capsys.readouterr().out.splitlines()
    assert " s a call and " in first and first.endswith(" GB)") and last.startswith("Wrote")


def test_long_work_shows_that_it_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "_FIRST", 0.01)
    said = ""
    with waiting.still_working("planning"):
        for _ in range(500):
            if said := capsys.readouterr().err:
                break
            time.sleep(0.01)
    assert said.startswith("Still planning")


def test_running_out_of_memory_is_a_message(tmp_path, monkeypatch, capsys):
    def exhausted(_):
        raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 40000000000 bytes.")

    monkeypatch.setattr("uf2jax._planning.plan.once", exhausted)
    assert run("simulate", REFERENCE / "dimer.toml", "-o", tmp_path / "out.npz") == 2
    assert "Lower `memory`" in capsys.readouterr().err
