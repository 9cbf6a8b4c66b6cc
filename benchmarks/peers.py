"""ultrafastultrafast and ufss, set up for a case. They get their eigensystem for free.

Their times are in fs and their energies in rad/fs, from the centre of the pulses.
"""

import itertools
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

warnings.filterwarnings("ignore", module="ultrafastultrafast|ufss")
np.trapz = np.trapezoid  # noqa: NPY201  (the peers predate NumPy 2)

TWO_PI_C = 1.883651567e-4


class Task(NamedTuple):
    """A case in plain numbers, so that a peer's process need not import uf2jax."""

    energies: list[np.ndarray]
    dipoles: list[np.ndarray]
    center: float
    width: float
    """The standard deviation of the field."""
    gamma: float
    sigma: float
    order: int
    delays: np.ndarray
    coherence_times: np.ndarray | None
    spacing: float
    """All the delays are multiples of it."""
    open_system: dict[str, Any] | None = None
    """As ufss's `simple_params.yaml`. It takes the place of the energies and the dipoles."""


class Settings(NamedTuple):
    quanta: int
    pruning: float
    """The share of each state's dipole strength that may be dropped."""
    step: float
    """In standard deviations of the field, at most."""
    reach: float
    """Of the pulse window to either side, likewise."""
    cutoff: float
    """The size of the lineshape factor at which P(t) is cut."""


LADDERS = Settings(
    (3, 2, 1),
    (1e-4, 1e-3, 1e-2),
    (0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.3),
    (4, 3.5, 3),
    (3e-3, 1e-2, 3e-2),
)  # type: ignore[arg-type]
"""The values of each setting, from fine to cheap."""


def ultrafastultrafast(task: Task, settings: Settings, folder: str) -> Any:
    """The function from nothing to frequencies in cm⁻¹ and the isotropic signal."""
    import ultrafastultrafast as peer

    if task.coherence_times is not None:
        raise NotImplementedError("it has no 2D signal")
    if task.open_system is not None:
        raise NotImplementedError("it has no open systems")
    if task.delays.min() < 0:
        raise NotImplementedError("it fails at negative delays")
    _store(task, settings, folder, ["GSM", "SEM", "DEM", "TEM"])
    step = task.spacing / math.ceil(task.spacing / (settings.step * task.width))
    half = round(settings.reach * task.width / step)
    decay = _decay(task, settings)
    total = 64 * math.ceil(((task.delays.max() + decay) / step + 2 * half + 1) / 64)  # a fast FFT
    kind = peer.signals.TransientAbsorptionIsotropicAverage
    kind = kind if task.order == 3 else peer.signals.TransientAbsorption5thOrderIsotropicAverage
    solver = kind(
        folder,
        ["x"] * (task.order + 1),
        num_conv_points=2 * half + 1,
        dt=step,
        total_num_time_points=total,
    )
    solver.TA.set_homogeneous_linewidth(task.gamma)
    solver.TA.set_inhomogeneous_linewidth(task.sigma)
    solver.TA.gamma_res = task.gamma * decay
    field = _field(task, solver.TA.efield_t)
    solver.TA.set_pulse_shapes(field, field, plot_fields=False)
    return lambda: (task.center + solver.TA.w / TWO_PI_C, solver.calculate_spectra(task.delays).T)


def ufss(task: Task, settings: Settings, folder: str) -> Any:
    """As above, with its composite diagrams, which are its quicker way where it has them."""
    import ufss as peer

    if task.open_system is None:
        _store(task, settings, folder, list("0123"))
        vectors = {str(n): np.eye(len(e)) for n, e in enumerate(task.energies)}
        np.savez(Path(folder, "eigenvectors.npz"), **vectors)
        solver = peer.UF2Wavefunctions(folder, detection_type="complex_polarization")
    else:
        Path(folder, "simple_params.yaml").write_text(yaml.dump(task.open_system))
        peer.HLG.run(folder)
        solver = peer.UF2DensityMatrices(f"{folder}/open", detection_type="complex_polarization")
    taus, pairs = task.coherence_times, task.order // 2
    # Its isotropic average needs a pulse for each interaction, so the pump is several at once.
    condition = [(0, 1), (1, 0)] * pairs + [(1, 0)]
    gaps = [np.zeros(1)] * (2 * pairs - 1) if taus is None else [taus]
    half = round(settings.reach / settings.step)
    times = settings.step * task.width * np.arange(-half, half + 1)
    count = len(condition)
    solver.set_efields([times] * count, [_field(task, times)] * count, [0] * count, condition)
    composite = task.open_system is None or "all_manifolds" in solver.manifolds
    if task.open_system is not None and composite:
        solver.set_rho0_manual(_thermal_state(task.open_system, folder))
    solver.gamma_res = task.gamma * (_decay(task, settings) + (0 if taus is None else taus.max()))
    solver.set_t(task.gamma)
    transform = solver.polarization_to_signal

    def with_gaussian_width(polarization: np.ndarray, **options: Any) -> np.ndarray:
        tau = 0 if taus is None else solver.pulse_times[1] - solver.pulse_times[0]
        exponent = (
            1j * TWO_PI_C * task.center * tau
            - task.gamma * abs(tau)
            - (task.sigma * (solver.t - tau)) ** 2 / 2
        )
        return transform(polarization * np.exp(exponent), **options)

    solver.polarization_to_signal = with_gaussian_width
    solver.add_lorentzian_linewidth = True
    every_delay = solver.calculate_signal_all_delays
    solver.calculate_signal_all_delays = lambda **_: every_delay(composite_diagrams=composite)

    def spectrum() -> tuple[np.ndarray, np.ndarray]:
        solver.set_pulse_delays([*gaps, task.delays])
        average = peer.signals.IsotropicAverage(solver)
        if task.open_system is not None:  # its own search for them fails on sparse dipoles
            used = np.any(task.open_system["dipoles"], axis=0)
            average.get_polarization_options = lambda: list(itertools.compress("xyz", used))
        signal = average.averaged_signal(["x"] * (task.order + 1), return_signal=True) / 2
        signal = signal.reshape(-1, len(task.delays), len(solver.w)) / math.factorial(pairs) ** 2
        return task.center + solver.w / TWO_PI_C, signal[
            0
        ].real if taus is None else signal.swapaxes(0, 1)

    return spectrum


PEERS = {"ultrafastultrafast": ultrafastultrafast, "ufss": ufss}


def _store(task: Task, settings: Settings, folder: str, names: list[str]) -> None:
    from ultrafastultrafast import DipolePruning

    pairs = [f"{lower}_to_{upper}" for lower, upper in itertools.pairwise(names)]
    np.savez(Path(folder, "eigenvalues.npz"), **dict(zip(names, task.energies, strict=False)))
    np.savez(
        Path(folder, "mu.npz"),
        **dict(zip(["GSM_to_SEM", "SEM_to_DEM", "DEM_to_TEM"], task.dipoles, strict=False)),
    )
    DipolePruning(folder).save_boolean_mu(rel_tol=settings.pruning)
    for file in Path(folder).glob("mu*.npz"):
        stored = dict(np.load(file))
        np.savez(file, **dict(zip(pairs, stored.values(), strict=False)))


def _thermal_state(system: dict[str, Any], folder: str) -> np.ndarray:
    """Of the ground manifold, whose states are those that no dipole lowers."""
    energies = np.load(Path(folder, "closed", "eigenvalues.npz"))["all_manifolds"]
    ground = abs(np.load(Path(folder, "closed", "mu.npz"))["up"]).sum(axis=(1, 2)) < 1e-9
    heat = max(system["bath"]["site_bath"]["temperature"], 1e-9)
    weights = np.exp(-np.where(ground, energies - energies[ground].min(), np.inf) / heat)
    return np.diag(weights / weights.sum())


def _decay(task: Task, settings: Settings) -> float:
    return (
        math.sqrt(task.gamma**2 - 2 * task.sigma**2 * math.log(settings.cutoff)) - task.gamma
    ) / task.sigma**2


def _field(task: Task, times: np.ndarray) -> np.ndarray:
    return np.exp(-((times / task.width) ** 2) / 2) / (task.width * math.sqrt(2 * math.pi))
