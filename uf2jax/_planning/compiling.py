"""When work is compiled, and how it is compiled quickly.

Every kernel runs on NumPy as well as under JAX. A compiled call is several times quicker, but a
small job is over on NumPy before its compiler would be. `is_worth_compiling` chooses between the
two, for simulations and fits alike. It uses estimates and no clock, so that a run can be repeated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from uf2jax._arrays import is_single_precision
from uf2jax._numerics.cost import Cost

_QUICK = (
    {"xla_cpu_use_fusion_emitters": False},
    {"xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE", "xla_backend_optimization_level": 1},
)
"""XLA's options for quick compilation on a CPU, the best first. JAX 0.12 lacks the first."""
_RAW = {"xla_backend_optimization_level": 0}
_TRIVIAL = 1.0
"""The seconds on NumPy below which a single spectrum is not sent to an accelerator or a mesh."""


def is_worth_compiling(cost: Cost, calls: float = 1) -> bool:
    """Whether a number of `calls` that each have this `cost` should run compiled, not on NumPy.

    NumPy computes in float64 on the host. So work is always compiled if the user has chosen
    float32, and unless it is trivial if they have an accelerator or have set a mesh.
    """
    if is_single_precision():
        return True
    if has_devices():
        return calls > 1 or cost.numpy_seconds > _TRIVIAL
    return bool(calls * (cost.numpy_seconds - cost.compiled_seconds) > cost.compiling)


def has_devices() -> bool:
    """Whether JAX computes on an accelerator, or on a mesh that the user has set."""
    return jax.default_backend() != "cpu" or not jax.sharding.get_abstract_mesh().empty


@functools.cache
def quick_jit(function: Callable[..., Any], *, optimized: bool = True) -> Any:
    """`jax.jit` with quick compilation, for a function that no other jitted function calls.

    If it is not `optimized`, it compiles still sooner on a CPU, and runs about half as fast.
    """
    options = quick_options()
    return jax.jit(
        function, compiler_options=options if optimized or not options else options | _RAW
    )


@functools.cache
def quick_options() -> dict[str, Any]:
    """The first set of options for quick compilation that this XLA knows, or none."""
    for options in _QUICK if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(abs, compiler_options=options).lower(1.0).compile()
        except jax.errors.JaxRuntimeError:
            continue
        return options
    return {}
