"""The hierarchy against QuTiP's: `against_qutip.py [dimer] [fmo]`.

`dimer` is the job `heom_dimer`, with its six delays and then with a hundred. Its truth is the
reference spectrum. `fmo` is ../shared/workloads/fmo_absorption.toml without its disorder, and its
truth is uf2jax at a tolerance of 10⁻⁴.

Both programs must meet each tolerance, and QuTiP is granted a free factor. It gets the first
hierarchy in its list that does. Then its other settings are coarsened for as long as it still does.
If a trial takes over PATIENCE seconds and still misses, that one is timed, with its error.
"""

import dataclasses
import functools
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
TOLERANCES, PATIENCE = (1e-2, 1e-3), 60
HIERARCHIES = {
    "dimer": [(5, 0), (6, 0), (7, 0), (8, 0), (7, 1), (8, 1), (9, 1)],
    "fmo": [(2, 0), (3, 0), (4, 0), (2, 1), (2, 2), (3, 1), (4, 1), (5, 1), (5, 2)],
}
"""The depth and the number of poles, about in the order of their cost."""
CAREFUL = {
    "dimer": Settings(0, 0, 240, 6, 1e-5, "vern7"),
    "fmo": Settings(0, 0, 1800, 9, 1e-5, "adams"),
}
LADDERS = {
    "dimer": {"length": [180, 140], "step": [9], "rtol": [1e-4, 1e-3], "method": ["tsit5"]},
    "fmo": {"length": [1300, 900], "step": [13], "rtol": [1e-4, 1e-3], "method": ["vern7"]},
}
Peer = Callable[[Settings], tuple[float, np.ndarray]]


def timed(work: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start, result = time.perf_counter(), np.asarray(work())
    return time.perf_counter() - start, result


def distance(values: np.ndarray, truth: np.ndarray) -> float:
    scale = np.vdot(values, truth) / np.vdot(values, values)
    return float(np.linalg.norm(scale * values - truth) / np.linalg.norm(truth))


def tuned(name: str, peer: Peer, truth: np.ndarray, tolerance: float) -> Settings:
    def tried(settings: Settings) -> tuple[bool, float]:
        seconds, values = peer(settings)
        print(f"    {tuple(settings)}: {distance(values, truth):.1e}, {seconds:.1f} s", flush=True)
        return distance(values, truth) <= tolerance, seconds

    for depth, poles in HIERARCHIES[name]:
        met, least = tried(best := CAREFUL[name]._replace(depth=depth, poles=poles))
        if met or least > PATIENCE:
            break
    for knob, ladder in LADDERS[name].items() if met else ():
        for value in ladder:
            met, seconds = tried(trial := best._replace(**{knob: value}))
            if not met or seconds > least:
                break
            best, least = trial, seconds
    return best


def contest(model, signal, tolerance: float, theirs: tuple[float, np.ndarray], truth=None) -> None:
    """Without a `truth`, the errors are distances from QuTiP."""
    jax.clear_caches()
    once = timed(lambda: uf2jax.simulate(model, signal, tolerance))
    spectrum = uf2jax.plan(model, signal, tolerance, derivatives=False)
    first, *later = (timed(lambda: spectrum(model)) for _ in range(4))
    print(f"  {spectrum}")
    fair = truth is None or distance(theirs[1], truth) <= tolerance
    for work, (seconds, values) in {
        "QuTiP": theirs,
        "simulate, with its plan": once,
        "a plan's first call": first,
        "a compiled call": sorted(later, key=lambda x: x[0])[1],
    }.items():
        error = distance(values, theirs[1] if truth is None else truth)
        ratio = f"ratio {theirs[0] / seconds:.1f}" if fair else "QuTiP misses the tolerance"
        print(f"  {work:24}{seconds:8.3f} s  error {error:.1e}  {ratio}", flush=True)


def remembered(function: Callable, *arguments: object) -> Peer:
    return functools.cache(lambda settings: timed(lambda: function(*arguments, settings)))


def dimer() -> None:
    job = uf2jax.load_job(path := ROOT / "tests" / "reference" / "heom_dimer.toml")
    model, few, truth = job.model, job.signal, np.load(path.with_suffix(".npz"))["signal"]
    many = uf2jax.TransientAbsorption(np.linspace(-20, 1000, 100), few.frequencies)
    short, long = (remembered(transient, model, x.delays, x.frequencies) for x in (few, many))
    for tolerance in TOLERANCES:
        print(f"  QuTiP has {(settings := tuned('dimer', short, truth, tolerance))}.")
        contest(model, few, tolerance, short(settings), truth)
        contest(model, many, tolerance, long(settings))


def fmo() -> None:
    job = uf2jax.load_job(ROOT.parent / "shared" / "workloads" / "fmo_absorption.toml")
    system = dataclasses.replace(job.model.system, relaxation=(), dynamics="heom")
    model, signal = uf2jax.Model(system), uf2jax.LinearAbsorption(job.signal.frequencies)
    peer = remembered(absorption, model, signal.frequencies)
    truth = uf2jax.simulate(model, signal, 1e-4).values
    for tolerance in TOLERANCES:
        print(f"  QuTiP has {(settings := tuned('fmo', peer, truth, tolerance))}.")
        contest(model, signal, tolerance, peer(settings), truth)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(f"QuTiP {qutip.__version__}, JAX {jax.__version__}")
    studies = {each.__name__: each for each in (dimer, fmo)}
    for chosen in sys.argv[1:] or studies:
        print(chosen, flush=True)
        studies[chosen]()
