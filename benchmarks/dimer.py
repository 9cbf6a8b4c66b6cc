"""The paper's dimer: isotropic transient absorption at 180 delays, against ultrafastultrafast.

uf2jax runs at tolerance 1e-3, and its time includes the diagonalization. The peer gets its
eigensystem for free, and runs at the fastest of its settings that stay within 1 %.
"""

import itertools
import math
import os
import platform
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import uf2jax

JOB = Path(__file__).parents[1] / "tests" / "reference" / "dimer.toml"
DELAYS = np.linspace(0, 4751, 180)
FREQUENCIES = np.linspace(11170, 12170, 256)
TWO_PI_C = 1.883651567e-4
ROUNDS = 9


class Settings(NamedTuple):
    quanta: int
    pruning: float
    """The share of each state's dipole strength that the peer may drop."""
    steps: int
    """Between two delays, which must lie on the peer's grid."""
    reach: float
    """Of the pulse window to either side, in standard deviations of the field."""
    cutoff: float
    """The size of the lineshape factor at which P(t) is cut."""


class Peer:
    """ultrafastultrafast, set up for the dimer. Times are in fs and energies in rad/fs."""

    def __init__(self, model: uf2jax.Model, settings: Settings, folder: str) -> None:
        import ultrafastultrafast as peer

        pulse: Any = model.pulses["pump"]
        write_eigensystem(model, settings.quanta, Path(folder))
        peer.DipolePruning(folder).save_boolean_mu(rel_tol=settings.pruning)

        step = DELAYS[1] / settings.steps
        width = pulse.fwhm / math.sqrt(4 * math.log(2))
        points = 2 * round(settings.reach * width / step) + 1
        gamma = TWO_PI_C * model.lineshape.lorentzian_hwhm
        sigma = TWO_PI_C * model.lineshape.gaussian_sigma
        decay = (math.sqrt(gamma**2 - 2 * sigma**2 * math.log(settings.cutoff)) - gamma) / sigma**2
        total = 64 * math.ceil(((DELAYS[-1] + decay) / step + points) / 64)  # a fast FFT length
        self.solver = peer.signals.TransientAbsorptionIsotropicAverage(
            folder, ["x"] * 4, num_conv_points=points, dt=step, total_num_time_points=total
        )
        self.solver.set_homogeneous_linewidth(gamma)
        self.solver.set_inhomogeneous_linewidth(sigma)
        self.solver.TA.gamma_res = gamma * decay
        times = self.solver.TA.efield_t
        field = np.exp(-((times / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))
        self.solver.set_pulse_shapes(field, field, plot_fields=False)
        self.frequencies = pulse.center + self.solver.TA.w / TWO_PI_C

    def __call__(self) -> np.ndarray:
        return self.solver.calculate_spectra(DELAYS).T


def write_eigensystem(model: Any, quanta: int, folder: Path) -> None:
    """Diagonalize the dimer in its Fock basis, and store it as the peer reads it."""
    system, center = model.system, model.pulses["pump"].center
    levels = np.array([v for v in np.ndindex(quanta + 1, quanta + 1) if sum(v) <= quanta])
    same = np.eye(len(levels))
    ground, shifts = np.zeros_like(same), []
    for index, site in enumerate(system.sites):
        (mode,) = site.modes
        lowered = (levels[:, None] == levels - np.eye(2)[index]).all(axis=-1)
        b = lowered * np.sqrt(levels[:, index])
        ground = ground + mode.frequency * b.T @ b
        displacement = mode.frequency * math.sqrt(mode.huang_rhys) * (b + b.T)
        shifts.append((site.energy - center) * same + displacement)
    hop = system.couplings[0, 1] * same
    singly = np.block([[ground + shifts[0], hop], [hop, ground + shifts[1]]])
    energies, vectors = zip(
        *map(np.linalg.eigh, [ground, singly, ground + sum(shifts)]), strict=True
    )
    first, second = (same[..., None] * site.dipole for site in system.sites)
    raising = np.concatenate([first, second]), np.concatenate([second, first], axis=1)
    dipoles = [np.einsum("ua,ulx,lb->abx", vectors[n + 1], raising[n], vectors[n]) for n in (0, 1)]
    ground, singly, doubly = (TWO_PI_C * values for values in energies)
    np.savez(folder / "eigenvalues.npz", GSM=ground, SEM=singly, DEM=doubly)
    np.savez(folder / "mu.npz", GSM_to_SEM=dipoles[0], SEM_to_DEM=dipoles[1])


def error_of(model: uf2jax.Model, frequencies: np.ndarray, values: np.ndarray) -> float:
    """Against uf2jax at tolerance 1e-6, within the benchmark's range of frequencies."""
    inside = (FREQUENCIES[0] <= frequencies) & (frequencies <= FREQUENCIES[-1])
    key = frequencies[inside].tobytes()
    if key not in _CONVERGED:
        signal = uf2jax.TransientAbsorption(DELAYS, frequencies[inside])
        _CONVERGED[key] = uf2jax.simulate(model, signal, 1e-6).values
    return float(
        np.linalg.norm(values[:, inside] - _CONVERGED[key]) / np.linalg.norm(_CONVERGED[key])
    )


_CONVERGED: dict[bytes, np.ndarray] = {}


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def fastest_peer(model: uf2jax.Model) -> tuple[Peer, Settings, float]:
    """The quickest of a range of settings whose error is at most 1 %."""
    accurate = []
    for settings in itertools.product([2, 3], [1e-3, 1e-4], [3, 4, 6, 8], [3.5], [1e-2]):
        with tempfile.TemporaryDirectory() as folder:
            peer = Peer(model, Settings(*settings), folder)
        seconds, values = timed(peer)
        error = error_of(model, peer.frequencies, values)
        print(f"  {Settings(*settings)}: {seconds:.2f} s, error {error:.1e}", flush=True)
        if error <= 0.01:
            accurate.append((seconds, (peer, Settings(*settings), error)))
    return min(accurate, key=lambda entry: entry[0])[1]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    np.trapz = np.trapezoid  # noqa: NPY201  (the peer predates NumPy 2)
    warnings.filterwarnings("ignore", module="ultrafastultrafast")
    job = uf2jax.load_job(JOB)
    model, signal = job.model, uf2jax.TransientAbsorption(DELAYS, FREQUENCIES)

    planning, spectrum = timed(lambda: uf2jax.plan(model, signal, job.tolerance))
    compiling, values = timed(lambda: spectrum(model))
    print("Trying the peer's settings:")
    peer, settings, peer_error = fastest_peer(model)

    ours, theirs = [], []
    for _ in range(ROUNDS):  # in turns, so that both meet the same load on the machine
        theirs.append(timed(peer)[0])
        ours += [timed(lambda: spectrum(model))[0] for _ in range(30)]
    our_time, their_time = statistics.median(ours), statistics.median(theirs)

    error = error_of(model, FREQUENCIES, np.asarray(values))
    print(f"\n{platform.machine()}, {os.cpu_count()} cores, {jax.devices()[0].platform}, float64")
    print(f"uf2jax on JAX {jax.__version__}: {1e3 * our_time:.1f} ms, error {error:.1e}")
    print(f"  planning {planning:.1f} s, first call with compilation {compiling:.1f} s")
    release = version("ultrafastultrafast")
    print(f"ultrafastultrafast {release}: {their_time:.2f} s, error {peer_error:.1e}")
    print(f"  {settings}")
    print(f"Ratio: {their_time / our_time:.0f}")


if __name__ == "__main__":
    main()
