"""The checks that a model, a signal and their settings pass before they are planned."""

import math
import warnings
from typing import Any

import jax
import numpy as np

from uf2jax import _checks as check
from uf2jax._arrays import working_epsilon
from uf2jax._detection.heterodyne import pulses_of, source_of
from uf2jax._dynamics.fields import support_of
from uf2jax._dynamics.liouville.theory import check_relaxation
from uf2jax._dynamics.settings import Settings
from uf2jax._dynamics.stepping.theory import is_open
from uf2jax._dynamics.structs import Layout
from uf2jax._errors import InputError, suggestion
from uf2jax._experiments.diagrams import Diagrams
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, STAND_INS, Experiment
from uf2jax._hamiltonian.basis import excitations_of
from uf2jax._model.aggregate import Aggregate, is_plain
from uf2jax._model.model import Model
from uf2jax._model.paths import rebuilt
from uf2jax._model.pulses import FinitePulse, Pulse, spectrum_of
from uf2jax._planning.averaging import check_dimensions
from uf2jax._planning.discretization import Discretization
from uf2jax._planning.ensemble import check_disorder
from uf2jax._planning.layout import MAX_POINTS, horizon_of
from uf2jax._units import TWO_PI_C

_PULSES = ("pump", "probe", *STAND_INS, LOCAL_OSCILLATOR)
_FAINTEST_PROBE = 1e-8


def checked_model(model: Model, experiment: Experiment, settings: Settings) -> Model:
    """`model` in NumPy float64, once it is known to suit the `experiment` and the `settings`."""
    check.instance("model", model, Model)
    if check.is_traced(model):
        raise InputError(
            "model: is traced by JAX, but planning needs its values. Plan once outside jit, "
            "grad and vmap, and call the plan inside them."
        )
    model = rebuilt(model)
    if (points := math.prod(len(scan.points) for scan in experiment.scans)) > MAX_POINTS:
        raise InputError(f"signal: has {points:.3g} points, above the limit of {MAX_POINTS:.0e}.")
    _check_pulses(model, experiment)
    check_disorder(model)
    check_dimensions(model, settings)
    check_method(model, experiment, settings)
    if experiment.rotating_wave and excitations_of(model.system) == 0:
        raise InputError(
            "system.energies: is one manifold, which the rotating-wave approximation cannot "
            "excite. Set the signal's rotating_wave to false, or give each manifold its own list."
        )
    if experiment.detector == "fluorescence" and not experiment.rotating_wave:
        raise InputError("signal.rotating_wave: fluorescence needs it. Leave it true.")
    check_relaxation(model, experiment, settings)
    return model


def check_method(model: Model, experiment: Experiment, settings: Settings) -> None:
    pulses = pulses_of(model, experiment.pulses, experiment.detector)
    obstacles = {
        "a system that is already diagonal": not isinstance(model.system, Aggregate),
        "relaxation or a bath": is_open(model.system),
        "further states, or modes that are not plain": isinstance(model.system, Aggregate)
        and not is_plain(model.system),
        "impulses": not all(isinstance(pulses[name], FinitePulse) for name in experiment.pulses),
        "single diagrams or their groups": experiment.has_diagrams,
        "a signal without the rotating-wave approximation": not experiment.rotating_wave,
        "pruning": bool(settings.pruning),
    }
    for obstacle, met in obstacles.items():
        if met and settings.method != "uf2":
            raise InputError(
                f'method: "{settings.method}" does not serve for {obstacle}. Use "uf2".'
            )


def check_pathways(model: Model, experiment: Experiment, layout: Layout) -> None:
    """Refuse a signal that is zero because the system cannot hold what the pulses excite."""
    top = excitations_of(model.system)
    counts = [
        Diagrams(
            [branch.matching.of(*stage.grid.syntheses) for stage in (*route.earlier, route.last)],
            top,
        ).count()
        for branch in layout.branches
        for route in branch.routes
    ]
    if experiment.rotating_wave and counts and not any(counts):
        raise InputError(
            f"signal: is zero at these delays. No diagram of it fits a system that holds {top} "
            f"excitation{'s' * (top > 1)}, with the pulses in that order. Add sites or manifolds, "
            "or check the order of the pulses."
        )


def structure_of(model: Model) -> Any:
    leaves, tree = jax.tree.flatten(model)
    return tree, [getattr(leaf, "shape", ()) for leaf in leaves]


def same_structure(name: str, model: Model, structure: Any) -> None:
    check.instance(name, model, Model)
    if structure_of(model) != structure:
        raise InputError(
            f"{name}: its sites, modes, pulse shapes or array sizes are not those that were "
            "planned. Make a new plan for it. For a batch of models, use jax.vmap."
        )


def check_resonance(experiment: Experiment, discretization: Discretization) -> None:
    """Data that are nowhere near the transitions are almost surely in another unit."""
    if experiment.detector != "spectrometer" or experiment.columns is None:
        return
    frequencies, (low, high) = experiment.columns.points, discretization.lines
    if max(low - frequencies.max(), frequencies.min() - high) > 2 * np.ptp(frequencies):
        raise InputError(
            f"data: their frequencies run from {frequencies.min():.0f} to "
            f"{frequencies.max():.0f} cm⁻¹, but the model's transitions lie near "
            f"{discretization.frame:.0f} cm⁻¹. Check spectral_unit and the starting energies."
        )


def warn_of_rounding(
    experiment: Experiment, discretization: Discretization, tolerance: float
) -> None:
    """An energy's rounding error grows into a phase error with time."""
    longest, epsilon = horizon_of(experiment, discretization), working_epsilon()
    if (memory := discretization.memory) is not None:  # no phase outlasts it
        longest = min(longest, memory.first + memory.beats + memory.last)
    error = epsilon * (30 + TWO_PI_C * np.abs(discretization.lines).max() * longest / 4)
    if error > tolerance:
        remedy = "loosen the tolerance" if epsilon < 1e-10 else "turn on jax_enable_x64"
        warnings.warn(
            f"rounding may cause errors of {error:.1g} over {longest:.0f} fs, above the "
            f"tolerance of {tolerance:g}: {remedy}.",
            stacklevel=4,
        )


def _check_pulses(model: Model, experiment: Experiment) -> None:
    known = list(dict.fromkeys([*experiment.pulses, *_PULSES]))
    for name in sorted(model.pulses.keys() - known):
        raise InputError(f"pulses.{name}: this signal has no such pulse. {suggestion(name, known)}")
    if experiment.pulses != ("probe",) and experiment.detector != "sampler":
        for name in experiment.pulses:
            if (source := source_of(model, name)) not in model.pulses:
                raise InputError(f"pulses.{source}: is missing, and this signal needs it.")
    pulses = pulses_of(model, experiment.pulses, experiment.detector)
    probe, oscillator = pulses[experiment.pulses[-1]], pulses[LOCAL_OSCILLATOR]
    if experiment.detector == "integrator" and isinstance(probe, FinitePulse) != isinstance(
        oscillator, FinitePulse
    ):
        raise InputError(
            f"pulses.{LOCAL_OSCILLATOR}: in an integrated signal it must be impulsive if and only "
            "if the probe is. Give the impulse a short duration."
        )
    if experiment.quantity == "absorbance" and experiment.columns is not None:
        name = LOCAL_OSCILLATOR if LOCAL_OSCILLATOR in model.pulses else experiment.pulses[-1]
        _check_covers(f"pulses.{name}", oscillator, experiment.columns.points)


def _check_covers(name: str, pulse: Pulse, frequencies: np.ndarray) -> None:
    if pulse.amplitude == 0:
        raise InputError(f"{name}.amplitude: is zero, and absorbance divides by this pulse.")
    if not isinstance(pulse, FinitePulse):
        return
    low, high = support_of(pulse, _FAINTEST_PROBE).band
    peak = np.abs(spectrum_of(pulse, np.linspace(low, high, 201))).max()
    for dark in frequencies[np.abs(spectrum_of(pulse, frequencies)) < _FAINTEST_PROBE * peak]:
        raise InputError(
            f"{name}: has next to no light at {dark:.0f} cm⁻¹, and absorbance divides by "
            f"its spectrum. Keep the frequencies well inside {low:.0f} to {high:.0f} cm⁻¹, or "
            "use a shorter or an impulsive probe."
        )
