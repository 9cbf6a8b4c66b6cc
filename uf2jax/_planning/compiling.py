"""Quick compilation, for work in which compiling takes longer than all the calls together."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_QUICK = {"xla_cpu_use_fusion_emitters": False}
"""XLA options that compile in a third of the time on a CPU, for code about a fifth slower."""


@functools.cache
def quick_jit(function: Callable[..., Any]) -> Any:
    """`jax.jit` with quick compilation, for a function that no other jitted function calls."""
    return jax.jit(function, compiler_options=_options())


@functools.cache
def _options() -> dict[str, Any]:
    try:
        jax.jit(abs, compiler_options=_QUICK).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:  # this XLA does not know the option
        return {}
    return _QUICK
