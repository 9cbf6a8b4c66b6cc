"""uf2jax against ultrafastultrafast and ufss: `against_peers.py [CASE ...]`.

uf2jax runs at tolerance 1e-3, and its time includes the diagonalization. A peer's settings are
coarsened one by one for as long as a sample of the delays stays within 1 %. Every timed run has
a process of its own, so that its peak memory is its own too.
"""

import compileall
import dataclasses
import functools
import math
import multiprocessing
import os
import pickle
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from cases import CASES, DELAYS, DIMER, DIMER_JOB, Case, with_fwhm
from peers import LADDERS, PEERS, TWO_PI_C, Settings, Task
from scipy.interpolate import CubicSpline

import uf2jax
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.levels import levels_of
from uf2jax._units import BOLTZMANN

jax.config.update("jax_enable_x64", True)

ALLOWED = 0.01
LONGEST = 90
"""In s. A peer that would take longer is timed on the sample, and scaled up."""
PEER_PROCESS = """
import pickle, sys, tempfile, peers
name, *arguments = pickle.load(sys.stdin.buffer)
peers.PEERS[name](*arguments, tempfile.mkdtemp(dir=sys.argv[1]))()
"""


class Run(NamedTuple):
    seconds: float
    error: float
    note: str


def timed(function: Callable[[], Any], budget: float = 0) -> tuple[float, Any]:
    """The median over as many calls as fit the `budget` in seconds, and the result."""
    times: list[float] = []
    while not times or sum(times) < budget:
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def peak_memory() -> str:
    status = Path("/proc/self/status")
    if status.exists():
        return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 1e6:.2f} GB"
    return "not measured on this system"


def run_ours(case: Case) -> tuple[float, np.ndarray, str]:
    planning, spectrum = timed(lambda: uf2jax.plan(*case, derivatives=False))
    model = jax.device_put(case.model)
    compiling, forward = timed(lambda: jax.jit(spectrum).lower(model).compile())
    seconds, values = timed(lambda: forward(model), 4)
    memory = peak_memory()
    both = (
        jax.jit(jax.value_and_grad(lambda each: (abs(spectrum(each)) ** 2).sum()))
        .lower(model)
        .compile()
    )
    costs = [
        timed(lambda: both(model), 1)[0] / timed(lambda: forward(model), 0.5)[0] for _ in range(3)
    ]
    arrays = both.memory_analysis().temp_size_in_bytes / 1e9
    note = f"plan {planning:.1f} s, compile {compiling:.1f} s, {memory}; "
    return (
        seconds,
        np.asarray(values),
        f"{note}gradient {statistics.median(costs):.1f} calls, {arrays:.2f} GB of arrays, "
        f"{peak_memory()} with the compiler",
    )


def run_peer(
    name: str, task: Task, settings: Settings, budget: float = 0
) -> tuple[float, Any, str]:
    with tempfile.TemporaryDirectory() as folder:
        return *timed(PEERS[name](task, settings, folder), budget), peak_memory()


def task_of(case: Case, quanta: int) -> Task:
    model, signal = case
    pulse, modes = model.pulses.pump, sum(len(site.modes) for site in model.system.sites)
    basis = Basis((signal.order + 1) // 2, (quanta,) * modes, (0,))
    levels = levels_of(model.system, basis, np.zeros(())).rotated(pulse.center)
    return Task(
        [manifold.energies for manifold in levels.manifolds],
        [np.einsum("udl,dx->ulx", each, levels.directions) for each in levels.raising],
        float(pulse.center),
        float(pulse.fwhm) / math.sqrt(4 * math.log(2)),
        float(TWO_PI_C * model.lineshape.lorentzian_hwhm),
        float(TWO_PI_C * model.lineshape.gaussian_sigma),
        signal.order,
        signal.delays,
        getattr(signal, "coherence_times", None),
        float(signal.delays[1] - signal.delays[0]),
        open_system_of(model, quanta) if model.system.relaxation else None,
    )


def open_system_of(model: uf2jax.Model, quanta: int) -> dict[str, Any]:
    """An `open_dimer`, as ufss states it."""
    system, center = model.system, model.pulses.pump.center
    baths = {
        name: {
            "spectrum_type": "ohmic",
            "cutoff_function": "lorentz-drude",
            "temperature": float(TWO_PI_C * BOLTZMANN * system.temperature),
            "coupling": float(TWO_PI_C * term.density.reorganization),
            "cutoff_frequency": float(1 / term.density.correlation_time),
        }
        for name, term in zip(["site_bath", "vibration_bath"], system.relaxation, strict=True)
    }
    # With this bath, however weak, ufss keeps all manifolds together. That is its quicker way, and
    # the only one in which optical coherences have all their pure dephasing: see ufss_checks.py.
    baths["site_internal_conversion_bath"] = baths["site_bath"] | {"coupling": 0.0}
    vibrations = [
        {
            "site_label": index,
            "omega_g": float(TWO_PI_C * mode.frequency),
            "displacement": math.sqrt(2 * mode.huang_rhys),
        }
        for index, site in enumerate(system.sites)
        for mode in site.modes
    ]
    return {
        "site_energies": [float(TWO_PI_C * (site.energy - center)) for site in system.sites],
        "site_couplings": [float(TWO_PI_C * system.couplings[0, 1])],
        "dipoles": [site.dipole.tolist() for site in system.sites],
        "vibrations": vibrations,
        "truncation_size": quanta + 1,
        "bath": {"secular": True, **baths},
    }


class Contest:
    """The peers on one case."""

    def __init__(self, case: Case) -> None:
        self.case, self.task = case, functools.cache(functools.partial(task_of, case))
        self.truth = uf2jax.simulate(*case, 3e-5).values
        # The first two of each axis stand for themselves, and the rest for their neighbours too.
        stride = 20 if self.truth.ndim == 2 else 10
        self.picks = [
            np.r_[0, 1, 1 + stride // 2 : size : stride] for size in self.truth.shape[:-1]
        ]
        shares = (np.where(each < 2, 1, stride) for each in self.picks)
        self.weights = np.sqrt(math.prod(np.ix_(*shares)))[..., None]

    def error(self, frequencies: np.ndarray, values: np.ndarray, *, sample: bool = False) -> float:
        """At the frequencies of the peer's FFT that lie within the case's."""
        own = self.case.signal.frequencies
        inside = (own[0] <= frequencies) & (frequencies <= own[-1])
        truth, weights = (
            (self.truth[np.ix_(*self.picks)], self.weights) if sample else (self.truth, 1)
        )
        truth = CubicSpline(own, truth, axis=-1)(frequencies[inside])
        return float(
            np.linalg.norm(weights * (values[..., inside] - truth))
            / np.linalg.norm(weights * truth)
        )

    def sampled(self, name: str, settings: Settings) -> Run:
        task = self.task(settings.quanta)
        taus = None if task.coherence_times is None else task.coherence_times[self.picks[1]]
        seconds, result, _ = run_peer(
            name, task._replace(delays=task.delays[self.picks[0]], coherence_times=taus), settings
        )
        scale = self.truth[..., 0].size / self.weights.size
        return Run(seconds * scale, self.error(*result, sample=True), "scaled up from a sample")

    def cheapest(self, name: str) -> tuple[Settings, Run]:
        for step in LADDERS.step[2::-1]:  # the finest steps are slow, and seldom needed
            settings = Settings(*(ladder[0] for ladder in LADDERS))._replace(step=step)
            if (best := self.sampled(name, settings)).error <= ALLOWED:
                break
        allowed = max(ALLOWED, 1.05 * best.error)  # if it cannot reach 1 %, that is reported
        for knob in ("step", "quanta", "cutoff", "reach", "pruning"):
            ladder = getattr(LADDERS, knob)
            for value in ladder[ladder.index(getattr(settings, knob)) + 1 :]:
                if (
                    not (run := self.sampled(name, settings._replace(**{knob: value}))).error
                    <= allowed
                ):
                    break
                settings, best = settings._replace(**{knob: value}), run
        return settings, best

    def runs(self) -> dict[str, Run]:
        results = {}
        for name in PEERS:
            try:
                settings, run = self.cheapest(name)
            except NotImplementedError as reason:
                print(f"  {name:20}{reason}")
                continue
            if run.seconds < LONGEST:
                seconds, result, memory = alone(
                    run_peer, name, self.task(settings.quanta), settings, 4
                )
                run = Run(seconds, self.error(*result), memory)
            results[name] = run._replace(note=f"{run.note}; {tuple(settings)}")
        return results


def report(ours: Run, peers: dict[str, Run]) -> None:
    ratio = min(run.seconds for run in peers.values()) / ours.seconds
    for name, run in {"uf2jax": ours, **peers}.items():
        print(f"  {name:20}{run.seconds:10.4g} s  error {run.error:.1e}  {run.note}")
    print(
        f"  Ratio to the fastest peer: {ratio:.3g}",
        flush=True,
    )


def compiled_call(case: Case) -> None:
    contest = Contest(case)
    peers = contest.runs()
    seconds, values, note = alone(run_ours, case)
    report(Run(seconds, contest.error(case.signal.frequencies, values), note), peers)


def our_sweep(widths: np.ndarray) -> tuple[float, np.ndarray, str]:
    def varied(fwhm: Any, angle: Any) -> uf2jax.Model:
        return uf2jax.replace(with_fwhm(DIMER, fwhm), {"system.sites[1].dipole_azimuth": angle})

    def sweep(fwhm: float) -> jax.Array:
        signal = uf2jax.IntegratedTransientAbsorption(DELAYS)
        spectrum = uf2jax.plan(varied(fwhm, 90), signal, cover=[varied(fwhm, 0)], derivatives=False)
        over_angles = jax.jit(jax.vmap(lambda angle: spectrum(varied(fwhm, angle))))
        calls.append(functools.partial(over_angles, np.linspace(0, 90, 100)))
        return calls[-1]()

    calls: list[Callable[[], jax.Array]] = []
    seconds, values = timed(lambda: np.array([sweep(fwhm) for fwhm in widths]))
    again = timed(lambda: [call() for call in calls], 2)[0]
    return seconds, values, f"with planning and compilation; {again:.2f} s without"


def sweep() -> None:
    """100 angles at three durations, from nothing. A peer's cost is 100 times that of one angle."""
    widths = np.array([12, 35, 70]) / math.sqrt(2)
    each = [Contest(Case(with_fwhm(DIMER, fwhm), CASES["dimer"].signal)).runs() for fwhm in widths]
    peers = {
        name: Run(
            100 * sum(runs[name].seconds for runs in each),
            max(runs[name].error for runs in each),
            "scaled up",
        )
        for name in PEERS
    }
    seconds, values, note = alone(our_sweep, widths)
    signal = uf2jax.IntegratedTransientAbsorption(DELAYS)
    truth = np.array([uf2jax.simulate(with_fwhm(DIMER, fwhm), signal, 3e-5) for fwhm in widths])
    error = float(np.linalg.norm(values[:, -1] - truth) / np.linalg.norm(truth))
    report(Run(seconds, error, note), peers)


def process() -> None:
    """The dimer job as whole processes. The peers take its number of delays, evenly spaced."""
    job = uf2jax.load_job(DIMER_JOB)
    case = Case(DIMER, dataclasses.replace(job.signal, delays=DELAYS[: len(job.signal.delays)]))
    contest, peers = Contest(case), {}
    with tempfile.TemporaryDirectory() as folder:
        for name in PEERS:
            settings, run = contest.cheapest(name)
            call = functools.partial(
                subprocess.run,
                [sys.executable, "-c", PEER_PROCESS, folder],
                input=pickle.dumps((name, contest.task(settings.quanta), settings)),
                cwd=Path(__file__).parent,
                check=True,
            )
            peers[name] = Run(timed(call, 8)[0], run.error, "")
        command = [
            sys.executable,
            "-m",
            "uf2jax",
            "simulate",
            DIMER_JOB,
            "-o",
            Path(folder, "out.npz"),
        ]
        compileall.compile_dir(Path(uf2jax.__file__).parent, quiet=1)  # as pip does on installing
        simulate = functools.partial(subprocess.run, command, check=True, capture_output=True)
        cold = functools.partial(simulate, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"})
        warm = functools.partial(simulate, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": folder})
        warm()
        ours, truth = (
            np.load(each)["signal"] for each in (command[-1], DIMER_JOB.with_suffix(".npz"))
        )
        error = float(np.linalg.norm(ours - truth) / np.linalg.norm(truth))
        for note, call in {"cold": cold, "warm": warm}.items():
            report(Run(timed(call, 8)[0], error, note), peers)


def main() -> None:
    work = {name: functools.partial(compiled_call, case) for name, case in CASES.items()}
    work |= {"sweep": sweep, "process": process}
    device = jax.devices()[0].device_kind
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on {device}, float64"
    )
    print(f"Peers' settings are {Settings._fields}.")
    for name in sys.argv[1:] or work:
        print(name, flush=True)
        work[name]()


if __name__ == "__main__":
    main()
