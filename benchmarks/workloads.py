"""The whole wait for standard jobs: `workloads.py [processes] [accuracy] [fmo]`.

The jobs are read from ../shared/workloads/. If BASELINE names the folder of another checkout, each
process is also timed with that one, in turn with ours.
"""

import compileall
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from analysis import timed
from scipy.ndimage import gaussian_filter1d

import uf2jax

ROOT = Path(__file__).parents[1]
WORKLOADS, MEASURED = (ROOT.parent / "shared" / name for name in ("workloads", "measured"))
SIMULATIONS = ("fmo_ta", "fmo_2d", "fmo_absorption", "ring18_ta", "cyanine_dimer_ta")
ONLY_OURS = ("fmo_ta", "fmo_2d", "ring18_ta", "cyanine_dimer_ta")
"""Commit 664d3e1 takes over ten minutes for the first, and cannot run the others."""
RUN = "import sys; sys.path.insert(0, sys.argv.pop(1)); from uf2jax._cli.app import main; main()"


def commands(checkout: Path) -> dict[str, list]:
    """Each checkout fits its own copy of the example, at the tolerance that it has there."""
    example = checkout / "fitting" / "pdi_relaxation" / "fit.toml"
    return {name: ["simulate", WORKLOADS / f"{name}.toml"] for name in SIMULATIONS} | {
        "dimer": ["simulate", ROOT / "tests" / "reference" / "dimer.toml"],
        "small_fit": ["fit", WORKLOADS / "small_fit.toml"],
        "pdi_relaxation": ["fit", example, "--data", MEASURED / "2016co_tol.ascii"],
    }


def processes() -> None:
    checkouts = [ROOT, *map(Path, filter(None, [os.environ.get("BASELINE")]))]
    for checkout in checkouts:
        compileall.compile_dir(checkout / "uf2jax", quiet=1)  # as pip does on installing
    for name in commands(ROOT):
        figures = []
        for checkout in checkouts[: 1 if name in ONLY_OURS else None]:
            with tempfile.TemporaryDirectory() as folder:
                arguments = [*commands(checkout)[name], "-o", Path(folder, "out.npz")]
                figures.append(timed(sys.executable, "-c", RUN, checkout, *arguments)[:2])
        shown = [f"{seconds:.1f} s, {memory:.2f} GB" for seconds, memory in figures]
        ratio = [f"{other[0] / figures[0][0]:.2f} times ours" for other in figures[1:]]
        print(f"  {name}: {'; baseline '.join(shown)}", *ratio, sep=", ", flush=True)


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
    spectrum, times = uf2jax.plan(job.model, job.signal, job.tolerance), []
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
    studies = {each.__name__: each for each in (processes, accuracy, fmo)}
    for chosen in sys.argv[1:] or studies:
        print(chosen, flush=True)
        studies[chosen]()
