"""The checks that a model, a signal and their settings pass before they are planned."""

import dataclasses
import math
import warnings
from typing import Any

import jax
import numpy as np

from uf2jax import _checks as check
from uf2jax._arrays import working_epsilon
from uf2jax._errors import InputError, one_of, suggestion
from uf2jax._paths import rebuilt
from uf2jax._pulses.shapes import FinitePulse, spectrum_of
from uf2jax._pulses.support import support_of
from uf2jax._signals.coverage import Coverage, Overrides
from uf2jax._signals.kinds import Signal, TransientAbsorption, axes_of
from uf2jax._signals.model import Model
from uf2jax._units import TWO_PI_C

_PULSES = ("pump", "probe")
_FAINTEST_PROBE = 1e-8
_MAX_POINTS = 10**8


def admitted(model: Model, signal: Signal) -> Model:
    """`model` in NumPy float64, once it is known to suit `signal`."""
    check.instance("model", model, Model)
    if check.is_traced(model):
        raise InputError(
            "model: is traced by JAX, but planning needs its values. Plan once outside jit, "
            "grad and vmap, and call the plan inside them."
        )
    model = rebuilt(model)
    for name in sorted(model.pulses.keys() - _PULSES):
        raise InputError(f"pulses.{name}: no signal uses this pulse. {suggestion(name, _PULSES)}")
    for name in signal._pulses if isinstance(signal, TransientAbsorption) else ():
        if name not in model.pulses:
            raise InputError(f"pulses.{name}: is missing. Transient absorption needs it.")
    if (points := math.prod(map(len, axes_of(signal).values()))) > _MAX_POINTS:
        raise InputError(f"signal: has {points:.3g} points, above the limit of {_MAX_POINTS:.0e}.")
    if signal.quantity == "absorbance" and "probe" in model.pulses:
        _check_probe_covers(model, axes_of(signal)["frequencies"])
    return model


def tolerance_of(tolerance: float) -> float:
    value = float(check.scalar("tolerance", tolerance))
    if not 1e-10 <= value <= 0.1:
        raise InputError(f"tolerance: must lie between 1e-10 and 0.1, got {value:g}.")
    return value


def overrides_of(**options: Any) -> Overrides:
    checked: dict[str, Any] = {}
    for name, value in options.items():
        one_of("argument", name, [field.name for field in dataclasses.fields(Overrides)])
        if value is not None:
            whole = name == "quanta"
            checked[name] = (
                check.count(name, value) if whole else float(check.positive(name, value))
            )
    return Overrides(**checked)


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


def check_resonance(signal: Signal, coverage: Coverage) -> None:
    """Data that are nowhere near the transitions are almost surely in another unit."""
    frequencies, (low, high) = axes_of(signal)["frequencies"], coverage.lines
    if max(low - frequencies.max(), frequencies.min() - high) > 2 * np.ptp(frequencies):
        raise InputError(
            f"data: their frequencies run from {frequencies.min():.0f} to "
            f"{frequencies.max():.0f} cm⁻¹, but the model's transitions lie near "
            f"{coverage.frame:.0f} cm⁻¹. Check spectral_unit and the starting energies."
        )


def warn_of_rounding(signal: Signal, coverage: Coverage, tolerance: float) -> None:
    """An energy's rounding error grows into a phase error with time."""
    longest = np.abs(axes_of(signal).get("delays", 0)).max() + coverage.decay_time
    epsilon = working_epsilon()
    error = epsilon * (30 + TWO_PI_C * abs(coverage.frame) * longest / 4)
    if error > tolerance:
        remedy = "loosen the tolerance" if epsilon < 1e-10 else "turn on jax_enable_x64"
        warnings.warn(
            f"rounding may cause errors of {error:.1g} over {longest:.0f} fs, above the "
            f"tolerance of {tolerance:g}: {remedy}.",
            stacklevel=4,
        )


def _check_probe_covers(model: Model, frequencies: np.ndarray) -> None:
    probe = model.pulses["probe"]
    if probe.amplitude == 0:
        raise InputError("pulses.probe.amplitude: is zero, and absorbance divides by the probe.")
    if not isinstance(probe, FinitePulse):
        return
    low, high = support_of(probe, _FAINTEST_PROBE).band
    peak = np.abs(spectrum_of(probe, np.linspace(low, high, 201))).max()
    for dark in frequencies[np.abs(spectrum_of(probe, frequencies)) < _FAINTEST_PROBE * peak]:
        raise InputError(
            f"pulses.probe: has next to no light at {dark:.0f} cm⁻¹, and absorbance divides by "
            f"its spectrum. Keep the frequencies well inside {low:.0f} to {high:.0f} cm⁻¹, or "
            "use a shorter or an impulsive probe."
        )
