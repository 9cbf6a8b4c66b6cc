"""A rule of differentiation that keeps the compiled program of a gradient small.

XLA takes 10 to 50 ms to compile each kernel, however little it computes, but next to no time for a
matrix product. In reverse mode, a formula that spreads a few parameters over an array needs several
kernels for each parameter. Its Jacobian in forward mode takes one or two for all of them, and the
gradient is then a product with that matrix.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from uf2jax._arrays import full_precision, namespace

_LONGEST = 3
"""An argument counts as a parameter if it has at most this many numbers, as a vector has."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def of_few_parameters(function: _Function) -> _Function:
    """The same `function`, differentiated in forward mode by the scalars and vectors that it takes.

    Its arguments are pytrees of arrays, and it returns one array.
    """
    ruled = jax.custom_jvp(function)

    @functools.partial(ruled.defjvp, symbolic_zeros=True)
    @full_precision()
    def jvp(primals: Any, tangents: Any) -> Any:
        leaves, structure = jax.tree.flatten(primals)
        changes = jax.tree.leaves(tangents)
        moving = [n for n, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        few = [n for n in moving if leaves[n].size <= _LONGEST and not jnp.iscomplexobj(leaves[n])]
        others = [n for n in moving if n not in few]

        def varied(indices: Sequence[int], *values: Any) -> Any:
            new = dict(zip(indices, values, strict=True))
            changed = [new.get(n, x) for n, x in enumerate(leaves)]
            return function(*jax.tree.unflatten(structure, changed))

        def differentiated(indices: Sequence[int], *directions: Any) -> Any:
            own = tuple(leaves[n] for n in indices)
            return jax.jvp(functools.partial(varied, indices), own, directions)

        terms = []
        if others:
            value, term = differentiated(others, *(changes[n] for n in others))
            terms.append(term)
        if few:
            ends = np.cumsum([leaves[n].size for n in few])
            rows = np.split(np.eye(ends[-1], dtype=leaves[few[0]].dtype), ends[:-1], axis=1)
            units = (x.reshape(-1, *leaves[n].shape) for n, x in zip(few, rows, strict=True))
            along = functools.partial(differentiated, few)
            value, jacobian = jax.vmap(along, out_axes=(None, 0))(*units)
            vector = jnp.concatenate([changes[n].ravel() for n in few])
            terms.append((vector @ jacobian.reshape(len(vector), -1)).reshape(value.shape))
        return value, sum(terms[1:], terms[0])

    @functools.wraps(function)
    def chosen(*args: Any) -> Any:
        return function(*args) if namespace(args) is np else ruled(*args)

    return chosen  # type: ignore[return-value]
