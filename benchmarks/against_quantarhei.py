"""uf2jax against quantarhei on FMO: `against_quantarhei.py [absorption] [2d]`.

quantarhei wants an environment of its own. Name its Python in QUANTARHEI:
`python -m venv peer && peer/bin/pip install quantarhei==0.0.70`, and `QUANTARHEI=peer/bin/python`.

Both run as whole processes, with no compiled code in cache. uf2jax runs the job file as it is. The
peer's settings are coarsened in turn for as long as it stays within 1 % of its converged spectrum.
Each error is a relative L2 distance from the same program's converged spectrum.

The peer is spared three faults, none of which would save it time: the frequency axis of its
absorption, the bath weights of its 2D spectra, and two diagrams that it adds twice. Its 2D spectra
still have a simpler theory of relaxation. `quantarhei_checks.py` measures each of these.
"""

import compileall
import json
import os
import platform
import statistics
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import jax
import numpy as np
from analysis import timed

import uf2jax
from uf2jax._planning.ensemble import sampled

HERE = Path(__file__).resolve().parent
WORKLOADS = HERE.parents[1] / "shared" / "workloads"
ALLOWED = 0.01
RUNS = 3
DIRECT = ["R1g", "R2g", "R3g", "R4g", "R1f", "R2f"]
TRANSFER = ["R1g_scM0g", "R2g_scM0g", "R1f_scM0g", "R2f_scM0g"]
"""The peer's calculator also adds R1f_scM0e and R2f_scM0e, which repeat the last two. Leaving them
out is quicker, and counts the excited-state absorption once."""
CONVERGED = {
    "absorption": {"step": 0.25, "length": 2000, "matsubara": 200},
    "2d": {"step": 12.5, "length": 2400, "substeps": 50, "matsubara": 200},
}
LADDERS = {
    "absorption": {
        "step": [2, 4, 6, 8, 12, 16],
        "length": [1000, 800, 600, 500, 400, 300],
        "matsubara": [20, 10, 5, 3, 2],
    },
    "2d": {
        "step": [50 / 3, 25],
        "length": [1600, 1400, 1300, 1200, 1100, 1000],
        "substeps": [24, 12, 6],
        "matsubara": [30],
    },
}
"""Times are in fs. The peer needs a 2D step that divides the delays, and tabulates its bath at
`substeps` points to a step."""
Task = dict[str, Any]


def job_file(name: str) -> Path:
    path = WORKLOADS / f"fmo_{name}.toml"
    if not path.exists():
        sys.exit(f"{path} is absent. This benchmark reads it from beside the repository.")
    return path


def peer_python() -> str:
    return os.environ.get("QUANTARHEI") or sys.exit("Name quantarhei's Python in QUANTARHEI.")


def task_of(name: str) -> Task:
    """The job in plain numbers. All sites have the same bath, which also gives the rates."""
    job = uf2jax.load_job(job_file(name))
    system, signal = job.model.system, job.signal
    task = {
        "energies": [site.energy for site in system.sites],
        "dipoles": [site.dipole for site in system.sites],
        "couplings": system.couplings,
        "temperature": system.temperature,
        "reorganization": system.sites[0].bath[0].reorganization,
        "correlation_time": system.sites[0].bath[0].correlation_time,
        "frequencies": signal.frequencies,
    }
    if name == "2d":
        task["delays"], task["diagrams"] = signal.delays, DIRECT + TRANSFER
        task["excitation_frequencies"] = signal.excitation_frequencies
    else:  # the very molecules that uf2jax draws
        sigmas = [each.sigma for each in job.model.disorder]
        task["shifts"] = sampled(len(sigmas), **sampling_of(name))[0] * sigmas
    return {key: np.asarray(value).tolist() for key, value in task.items()}


def sampling_of(name: str) -> dict[str, int]:
    numerics = tomllib.loads(job_file(name).read_text())["numerics"]
    return {key: numerics[key] for key in ("samples", "seed") if key in numerics}


def run_peer(task: Task) -> tuple[float, float, np.ndarray]:
    """The seconds, the peak GB and the spectrum."""
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "task.json"), Path(folder, "out.npy")
        given.write_text(json.dumps(task))
        # Its matrices are so small that more threads only slow it down.
        python = ["env", "OPENBLAS_NUM_THREADS=1", peer_python()]
        seconds, memory, _ = timed(*python, HERE / "quantarhei_spectra.py", given, result)
        return seconds, memory, np.load(result)


def run_ours(name: str) -> tuple[float, float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "out.npz")
        command = [sys.executable, "-m", "uf2jax", "simulate", job_file(name), "-o", result]
        seconds, memory, _ = timed(*command)
        return seconds, memory, np.load(result)["signal"]


def distance(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def agreement(values: np.ndarray, truth: np.ndarray) -> str:
    scale = np.vdot(values, truth) / np.vdot(values, values)
    return (
        f"{distance(values, truth):.1e} apart, "
        f"and {distance(scale * values, truth):.1e} after a factor of {scale:.4f}"
    )


def cheapest(task: Task, ladders: dict[str, list], converged: np.ndarray) -> Task:
    """Each setting goes down one rung in turn, so that no one of them takes the whole 1 %."""
    settings = {knob: ladder[0] for knob, ladder in ladders.items()}
    rungs = {knob: ladder[1:] for knob, ladder in ladders.items()}
    while any(rungs.values()):
        for knob in [each for each in rungs if rungs[each]]:
            trial = settings | {knob: rungs[knob].pop(0)}
            if distance(run_peer(task | trial)[2], converged) <= ALLOWED:
                settings = trial
            else:
                rungs[knob] = []
    return settings


def contest(name: str) -> None:
    task, job = task_of(name), uf2jax.load_job(job_file(name))
    converged = {
        "uf2jax": uf2jax.simulate(job.model, job.signal, 1e-5, **sampling_of(name)).values,
        "quantarhei": run_peer(task | CONVERGED[name])[2],
    }
    print(f"{name}\n  Converged, the peer has {CONVERGED[name]}.")
    print(f"  The spectra are {agreement(converged['quantarhei'], converged['uf2jax'])}.")
    settings = cheapest(task, LADDERS[name], converged["quantarhei"])
    print(f"  Timed, the peer has {settings}.", flush=True)

    rounds = [(run_ours(name), run_peer(task | settings)) for _ in range(RUNS)]
    medians = {}
    for program, runs in zip(converged, zip(*rounds, strict=True), strict=True):
        seconds, memory, spectra = zip(*runs, strict=True)
        medians[program] = statistics.median(seconds)
        print(
            f"  {program:12}{medians[program]:6.2f} s ({min(seconds):.2f} to {max(seconds):.2f})  "
            f"error {distance(spectra[0], converged[program]):.1e}  {max(memory):.2f} GB"
        )
    print(
        f"  Ratio of the peer's time to uf2jax's: {medians['quantarhei'] / medians['uf2jax']:.2f}"
    )


def main() -> None:
    names = sys.argv[1:] or list(LADDERS)
    if not set(names) <= set(LADDERS):
        sys.exit(f"Choose among {', '.join(LADDERS)}.")
    for name in names:
        job_file(name)
    query = "from importlib.metadata import version; print(version('quantarhei'))"
    version = timed(peer_python(), "-c", query)[2].strip()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__}, quantarhei {version}"
    )
    compileall.compile_dir(Path(uf2jax.__file__).parent, quiet=1)  # as pip has done for the peer
    for name in names:
        contest(name)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
