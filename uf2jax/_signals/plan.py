"""Plans: the eager step that fixes bases, grids and shapes, and the pure function it gives."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from uf2jax import _checks as check
from uf2jax._arrays import working_epsilon
from uf2jax._errors import InputError
from uf2jax._labels import labelled
from uf2jax._signals import admission, convergence
from uf2jax._signals.coverage import Coverage, Overrides
from uf2jax._signals.engine import GROSS_STRAIN, Engine, engine_of, worst
from uf2jax._signals.kinds import Signal, axes_of
from uf2jax._signals.model import Model

_REMEDY = "Plan again for it, or pass it to plan() in `cover`."


class Plan:
    """The pure function from a `Model` to its spectrum. Make one with `plan`.

    It works under `jax.jit`, `grad`, `jvp` and `vmap`, and new values never recompile it.
    For a model near the edge of its range a direct call warns. Far outside, a direct call
    raises `InputError` and a transformed one gives NaN.

    Attributes:
        signal: What it computes, with the axes.
        tolerance: The relative L2 error that it keeps within its range.
    """

    def __init__(
        self, models: Sequence[Model], signal: Signal, tolerance: float, coverage: Coverage
    ) -> None:
        self.signal, self.tolerance = signal, tolerance
        self._models, self._coverage = models, coverage
        self._structure = admission.structure_of(models[0])
        self._engine = engine_of(models, signal, coverage)
        self._on_device: dict[float, Engine] = {}

    def __call__(self, model: Model) -> Float[jax.Array, "*delay frequency"]:
        admission.same_structure("model", model, self._structure)
        signal, strains = _guarded(self._device_engine(), model)
        if not check.is_traced(signal):
            cause, strain = max(jax.device_get(strains).items(), key=lambda item: item[1])
            if strain > GROSS_STRAIN:
                raise InputError(f"model: is far outside this plan's range: {cause}. {_REMEDY}")
            if strain > self.tolerance:
                message = f"this plan may not keep its tolerance for this model: {cause}."
                warnings.warn(f"{message} {_REMEDY}", stacklevel=2)
        return signal

    def holds(self, model: Model) -> bool:
        """Whether the tolerance is kept for `model`. Eager, and as costly as planning."""
        admission.same_structure("model", model, self._structure)
        model = admission.admitted(model, self.signal)
        if max(self._engine.strains(model).values()) > GROSS_STRAIN:
            return False
        error = convergence.error_of(
            self._coverage, model, self.signal, self.tolerance, Overrides()
        )
        return error <= self.tolerance

    def __repr__(self) -> str:
        axes = ", ".join(f"{len(values)} {name}" for name, values in axes_of(self.signal).items())
        return (
            f"Plan({type(self.signal).__name__} at {axes}; tolerance {self.tolerance:g}; "
            f"manifolds of {self._coverage.sizes} states)"
        )

    def __reduce__(self) -> tuple[type, tuple]:
        return Plan, (self._models, self.signal, self.tolerance, self._coverage)

    def _device_engine(self) -> Engine:
        """The layout is sent to the device once for each precision."""
        precision = working_epsilon()
        if precision not in self._on_device:
            admission.warn_of_rounding(self.signal, self._coverage, self.tolerance)
            with jax.ensure_compile_time_eval():
                self._on_device[precision] = jax.tree.map(jnp.asarray, self._engine)
        return self._on_device[precision]


@jax.jit
def _guarded(engine: Engine, model: Model) -> tuple[jax.Array, Any]:
    signal, strains = engine(model)
    # A product, unlike a selection, passes the NaN on to derivatives.
    return signal * jnp.where(worst(strains) > GROSS_STRAIN, np.nan, 1), strains


def plan(
    model: Model,
    signal: Signal,
    tolerance: float = 1e-3,
    *,
    cover: Sequence[Model] = (),
    quanta: int | None = None,
    time_step: float | None = None,
    pulse_window: float | None = None,
    decay_time: float | None = None,
) -> Plan:
    """Choose the basis and the grids that give `signal` within `tolerance`, near `model`.

    Args:
        model: Typical values of the parameters.
        signal: A `TransientAbsorption` or a `LinearAbsorption`, with its axes.
        tolerance: The relative L2 error of the whole result against the converged one.
        cover: More models that the plan must hold for, such as the ends of a sweep.
        quanta: Overrides the most vibrational quanta in a basis state.
        time_step: Overrides the spacing of the time nodes, in fs.
        pulse_window: Overrides how long before and after its arrival a pulse is on, in fs.
        decay_time: Overrides how long after the probe P(t) is followed, in fs.

    With an override the tolerance is no longer promised, but `Plan.holds` can check it.

    Example:
        >>> spectrum = plan(model, TransientAbsorption(delays, frequencies))
        >>> jax.grad(lambda model: spectrum(model).sum())(model)
    """
    check.instance("signal", signal, Signal)
    tolerance = admission.tolerance_of(tolerance)
    overrides = admission.overrides_of(
        quanta=quanta, time_step=time_step, pulse_window=pulse_window, decay_time=decay_time
    )
    models = [admission.admitted(model, signal)]
    for index, other in enumerate(check.items("cover", cover, Model)):
        admission.same_structure(f"cover[{index}]", other, admission.structure_of(model))
        models.append(admission.admitted(other, signal))
    return Plan(
        models, signal, tolerance, convergence.converged(models, signal, tolerance, overrides)
    )


def simulate(model: Model, signal: Signal, tolerance: float = 1e-3, **options: Any) -> xr.DataArray:
    """Plan and compute one spectrum, labelled with its axes. `options` are those of `plan`."""
    values = plan(model, signal, tolerance, **options)(model)
    return labelled(np.asarray(values), axes_of(signal), quantity=signal.quantity or "heterodyne")
