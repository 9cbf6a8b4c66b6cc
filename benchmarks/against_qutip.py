"""The hierarchy against QuTiP's: `against_qutip.py [dimer] [dimer_map] [fmo]`.

`dimer` is the job `heom_dimer` with its six delays, and `dimer_map` has a hundred. `fmo` is the
absorption of ../shared/workloads/fmo_absorption.toml without its disorder.

uf2jax runs at a tolerance of 10⁻³. Errors are distances from its result at 3 × 10⁻⁵, and QuTiP is
granted a free factor. QuTiP gets the first hierarchy in its list that comes within ALLOWED. Then
its other settings are coarsened, and the quickest integrator is taken, while it stays there.
"""

import dataclasses
import functools
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import qutip
from qutip_spectra import Settings, absorption, transient

import uf2jax

ROOT = Path(__file__).parents[1]
ALLOWED = 3e-3
HIERARCHIES = {
    "dimer": [(depth, poles) for poles in (0, 1, 2) for depth in (4, 5, 6, 7)],
    "fmo": [(2, 1), (2, 2), (3, 1), (2, 3), (3, 2), (4, 1), (3, 3), (3, 4), (4, 2), (4, 3)],
}
"""The depth and the number of poles, about in the order of their cost."""
CAREFUL = {
    "dimer": Settings(0, 0, True, 300, 4, 1e-6, "adams"),
    "fmo": Settings(0, 0, True, 1200, 6, 1e-5, "adams"),
}
LADDERS = {
    "dimer": {"length": [240, 200, 160], "step": [6, 8, 12], "rtol": [1e-5, 1e-4, 1e-3]},
    "fmo": {"length": [900, 700, 550], "step": [9, 12], "rtol": [1e-4, 1e-3]},
}


def timed(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start, result = time.perf_counter(), np.asarray(work())
    return time.perf_counter() - start, result


def distance(values: np.ndarray, truth: np.ndarray) -> float:
    scale = np.vdot(values, truth) / np.vdot(values, values)
    return float(np.linalg.norm(scale * values - truth) / np.linalg.norm(truth))


def case(name: str) -> tuple[uf2jax.Model, object, Callable[[Settings], np.ndarray]]:
    if name == "fmo":
        job = uf2jax.load_job(ROOT.parent / "shared" / "workloads" / "fmo_absorption.toml")
        system = dataclasses.replace(job.model.system, relaxation=(), dynamics="heom")
        model, signal = uf2jax.Model(system), uf2jax.LinearAbsorption(job.signal.frequencies)
        return model, signal, functools.partial(absorption, model, signal.frequencies)
    job = uf2jax.load_job(ROOT / "tests" / "reference" / "heom_dimer.toml")
    delays = job.signal.delays if name == "dimer" else np.linspace(-20, 1000, 100)
    signal = uf2jax.TransientAbsorption(delays, job.signal.frequencies)
    return job.model, signal, functools.partial(transient, job.model, delays, signal.frequencies)


@functools.cache
def tuned(name: str) -> Settings:
    model, signal, peer = case(name)
    truth = uf2jax.simulate(model, signal, 3e-5).values

    def cost(settings: Settings) -> float:
        seconds, values = timed(lambda: peer(settings))
        print(f"    {tuple(settings)}: {distance(values, truth):.1e}, {seconds:.1f} s", flush=True)
        return seconds if distance(values, truth) <= ALLOWED else np.inf

    trials = (
        CAREFUL[name]._replace(depth=depth, poles=poles, pade=pade)
        for depth, poles in HIERARCHIES[name]
        for pade in [False, True][: 1 + (poles > 0)]
    )
    best = next(each for each in trials if cost(each) < np.inf)
    for knob, ladder in LADDERS[name].items():
        for value in ladder:
            if cost(trial := best._replace(**{knob: value})) == np.inf:
                break
            best = trial
    return min((best._replace(method=x) for x in ("adams", "vern7", "tsit5")), key=cost)


def contest(name: str) -> None:
    (model, signal, peer), settings = case(name), tuned(name.removesuffix("_map"))
    truth = uf2jax.simulate(model, signal, 3e-5).values
    jax.clear_caches()
    spectrum = uf2jax.plan(model, signal)
    print(f"  {spectrum}\n  QuTiP has {settings}.")
    print(f"  The first call takes {timed(lambda: spectrum(model))[0]:.1f} s.")
    programs = {
        "QuTiP": lambda: peer(settings),
        "simulate, with its plan": lambda: uf2jax.simulate(model, signal),
        "a compiled call": lambda: spectrum(model),
    }
    rounds, medians = [[timed(work) for work in programs.values()] for _ in range(3)], []
    for program, runs in zip(programs, zip(*rounds, strict=True), strict=True):
        medians.append(statistics.median(seconds for seconds, _ in runs))
        error, ratio = distance(runs[0][1], truth), medians[0] / medians[-1]
        print(
            f"  {program:24}{medians[-1]:8.3f} s  error {error:.1e}  ratio {ratio:.1f}", flush=True
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(f"QuTiP {qutip.__version__}, JAX {jax.__version__}")
    for chosen in sys.argv[1:] or ["dimer", "dimer_map", "fmo"]:
        print(chosen, flush=True)
        contest(chosen)
