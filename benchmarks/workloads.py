"""The whole wait for standard jobs: `workloads.py [processes] [examples] [accuracy] [fmo]`.

The jobs are read from ../shared/workloads/. If BASELINE names the folder of another checkout, each
process is also timed with that one, in turn with ours. ONLY names some of the jobs, with commas.
"""

import compileall
import json
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np
from analysis import timed
from scipy.ndimage import gaussian_filter1d

import uf2jax

ROOT = Path(__file__).parents[1]
WORKLOADS, MEASURED = (ROOT.parent / "shared" / name for name in ("workloads", "measured"))
SIMULATIONS = ("fmo_ta", "fmo_2d", "fmo_absorption", "ring18_ta", "cyanine_dimer_ta")
RUN = "import sys; sys.path.insert(0, sys.argv.pop(1)); from uf2jax._cli.app import main; main()"


def checkouts() -> list[Path]:
    found = [ROOT, *map(Path, filter(None, [os.environ.get("BASELINE")]))]
    for checkout in found:
        compileall.compile_dir(checkout / "uf2jax", quiet=1)  # as pip does on installing
    return found


def chosen(names: Iterable[str]) -> list[str]:
    return [name for name in names if name in os.environ.get("ONLY", name).split(",")]


def processes() -> None:
    commands = {name: ["simulate", WORKLOADS / f"{name}.toml"] for name in SIMULATIONS} | {
        "dimer": ["simulate", ROOT / "tests" / "reference" / "dimer.toml"],
        "small_fit": ["fit", WORKLOADS / "small_fit.toml"],
    }
    for name in chosen(commands):
        figures = []
        for checkout in checkouts():
            with tempfile.TemporaryDirectory() as folder:
                arguments = [*commands[name], "-o", Path(folder, "out.npz")]
                figures.append(timed(sys.executable, "-c", RUN, checkout, *arguments)[:2])
        shown = [f"{seconds:.1f} s, {memory:.2f} GB" for seconds, memory in figures]
        ratio = [f"{other[0] / figures[0][0]:.2f} times ours" for other in figures[1:]]
        print(f"  {name}: {'; baseline '.join(shown)}", *ratio, sep=", ", flush=True)


def fitted(checkout: Path, name: str, jacobian: str | None = None) -> tuple[float, dict]:
    """The seconds that an example in `fitting/` takes as a whole process, and its result."""
    text = (ROOT / "fitting" / name / "fit.toml").read_text(encoding="utf-8")
    if jacobian and "[fit]" not in text:
        text += "\n[fit]\n"
    with tempfile.TemporaryDirectory() as folder:
        for file in (each for each in MEASURED.iterdir() if each.name in text):
            shutil.copy(file, folder)
        job = Path(folder, "fit.toml")
        option = f'\njacobian = "{jacobian}"' if jacobian else ""
        job.write_text(text.replace("[fit]", f"[fit]{option}"), encoding="utf-8")
        seconds = timed(sys.executable, "-c", RUN, checkout, "fit", job, "-o", Path(folder, "o"))[0]
        return seconds, json.loads(Path(folder, "o", "result.json").read_text(encoding="utf-8"))


def examples() -> None:
    """Each example by default, with the other Jacobian, and with the baseline."""
    for name in chosen(sorted(each.name for each in (ROOT / "fitting").iterdir())):
        ours, default = fitted(ROOT, name)
        jacobian = default["record"]["settings"]["jacobian"]
        print(f"  {name}: {ours:.1f} s by {jacobian}, rms {default['rms']:.6g}", flush=True)
        others = {"differences" if jacobian == "jax" else "jax": ROOT}
        for other, checkout in (others | dict(zip([None], checkouts()[1:], strict=False))).items():
            seconds, result = fitted(checkout, name, other)
            apart = max(
                abs(result["parameters"][path]["value"] - each["value"]) / each["stderr"]
                for path, each in default["parameters"].items()
                if each["stderr"]
            )
            print(
                f"    {other or 'baseline'}: {seconds:.1f} s ({seconds / ours:.2f} times that), "
                f"rms {result['rms']:.6g}, values within {apart:.2g} standard errors",
                flush=True,
            )


def accuracy() -> None:
    """Each spectrum against one at a tolerance that is ten times tighter."""
    for name in SIMULATIONS:
        job = uf2jax.load_job(WORKLOADS / f"{name}.toml")
        options = job._overrides | {"memory": 8}
        tight = uf2jax.simulate(job.model, job.signal, job.tolerance / 10, **options).values
        error = np.linalg.norm(job.simulate().values - tight) / np.linalg.norm(tight)
        print(f"  {name}: {error:.1e}", flush=True)


def fmo() -> None:
    """A compiled call, and a fit of the seven site energies to a synthetic map with 1 % noise."""
    job, rng = uf2jax.load_job(WORKLOADS / "fmo_ta.toml"), np.random.default_rng(0)
    spectrum, times = uf2jax.plan(job.model, job.signal, job.tolerance, derivatives=False), []
    for _ in range(6):
        start = time.perf_counter()
        clean = np.asarray(spectrum(job.model))
        times.append(time.perf_counter() - start)
    print(f"  First call {times[0]:.1f} s, later ones {np.median(times[1:]):.2f} s", flush=True)

    truth = {f"system.sites[{n}].energy": x.energy for n, x in enumerate(job.model.system.sites)}
    starts = {path: energy + rng.choice([-50, 50]) for path, energy in truth.items()}
    data = job.simulate().copy(data=clean + rng.normal(0, 0.01 * abs(clean).max(), clean.shape))
    free = {path: (energy - 100, energy + 100) for path, energy in starts.items()}
    model, start = uf2jax.replace(job.model, starts), time.perf_counter()
    options = {"signal": uf2jax.TransientAbsorption(quantity="heterodyne"), "progress": False}
    for width, count in [(100, 1), (40, 4)]:  # broad lines have fewer local minima
        step = float(data.frequencies[1] - data.frequencies[0])
        smooth = data.copy(data=gaussian_filter1d(data.values, width / step, mode="constant"))
        model = uf2jax.replace(model, {"lineshape.gaussian_sigma": width})
        few = smooth.sel(delays=slice(200, None))[::8, ::2]
        rough = {"tolerance": 0.03, "least_gain": 10, "starts": count, "approach_steps": 0}
        model = uf2jax.fit(model, few, free, **rough, **options).model
        free = {x: (uf2jax.get(model, x) - 50, uf2jax.get(model, x) + 50) for x in free}
        print(f"  Broadened by {width} cm⁻¹: {time.perf_counter() - start:.0f} s", flush=True)
    model = uf2jax.replace(model, {"lineshape.gaussian_sigma": 0})
    result = uf2jax.fit(model, data, free, **options)
    print(f"  The fit {result.message} after {time.perf_counter() - start:.0f} s")
    for path, energy in truth.items():
        print(f"  {path}: {result.parameters[path]}, truly {energy:g}")


if __name__ == "__main__":
    if not WORKLOADS.exists():
        sys.exit("There is no folder ../shared/workloads/ beside the repository.")
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "this system is outside the range")
    studies = {each.__name__: each for each in (processes, examples, accuracy, fmo)}
    for study in sys.argv[1:] or studies:
        print(study, flush=True)
        studies[study]()
