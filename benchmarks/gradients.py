"""The wait for a first gradient, and the time of later calls: `gradients.py [first] [calls]`.

Each figure comes from a process of its own, with a plain `jax.jit` as a user would write it. If
BASELINE names the folder of another checkout, that one is timed in turn with ours. The first
gradient of the dimer is also compared with that of ../shared/sketches/small_program.py, a short
program that computes only this one case. RUNS sets the number of runs, of which the median counts.
"""

import inspect
import json
import os
import re
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
SKETCH = ROOT.parent / "shared" / "sketches" / "small_program.py"
FIRST = ("dimer", "five_sites", "lindblad", "cumulant", "rephasing")
CALLS = ("dimer", "five_sites", "warm_open_dimer")


def measure(study: str, name: str) -> dict[str, float]:
    """The seconds of each step, for the uf2jax that comes first on the path."""
    import jax
    from cases import CASES, GRADIENT_CASES

    import uf2jax

    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "this system is outside the range")
    model, signal = (CASES | GRADIENT_CASES)[name]
    has_option = "derivatives" in inspect.signature(uf2jax.plan).parameters
    options = {"derivatives": False} if study == "calls" and has_option else {}

    def seconds(function, *arguments) -> float:
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        return time.perf_counter() - start

    start = time.perf_counter()
    spectrum = uf2jax.plan(model, signal, **options)
    found = {"plan": time.perf_counter() - start}
    gradient = jax.jit(jax.value_and_grad(lambda each: (abs(spectrum(each)) ** 2).sum()))
    if study == "first":
        return found | {"first gradient": seconds(gradient, model)}
    model, call = jax.device_put(model), jax.jit(spectrum)
    found = {"first call": seconds(call, model)}
    seconds(gradient, model)
    rounds = max(int(0.3 / seconds(call, model)), 3)
    turns = [[seconds(f, model) for _ in range(rounds)] for f in 5 * [call, gradient]]
    found["call"], found["gradient"] = (statistics.median(sum(turns[n::2], [])) for n in (0, 1))
    return found | {"gradient in calls": found["gradient"] / found["call"]}


def in_a_process(checkout: Path, *arguments: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, __file__, "measure", *arguments]
    return json.loads(subprocess.check_output(command, env=environment))


def of_the_sketch() -> dict[str, float]:
    printed = subprocess.check_output([sys.executable, SKETCH], text=True)
    return {"first gradient": float(re.findall(r"gradient: first after (\S+) s", printed)[0])}


def compare(study: str, name: str) -> None:
    """Prints our figures, and those of each other program with their ratios to ours."""
    programs = {"ours": lambda: in_a_process(ROOT, study, name)}
    if baseline := os.environ.get("BASELINE"):
        programs["baseline"] = lambda: in_a_process(Path(baseline), study, name)
    if (study, name) == ("first", "dimer") and SKETCH.exists():
        programs["sketch"] = of_the_sketch
    count = int(os.environ.get("RUNS", 3))
    runs = [{who: run() for who, run in programs.items()} for _ in range(count)]
    medians = {
        who: {key: statistics.median(run[who][key] for run in runs) for key in runs[0][who]}
        for who in programs
    }
    for who, figures in medians.items():
        shown = (
            f"{key} {value:.3g}" + (who != "ours") * f" ({value / medians['ours'][key]:.2f} × ours)"
            for key, value in figures.items()
        )
        print(f"  {name}, {who}: {', '.join(shown)}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        sys.exit(print(json.dumps(measure(*sys.argv[2:]))))
    studies = {"first": FIRST, "calls": CALLS}
    names = [each for each in sys.argv[1:] if each not in studies]
    for study in [each for each in sys.argv[1:] if each in studies] or studies:
        print(study, flush=True)
        for name in names or studies[study]:
            compare(study, name)
