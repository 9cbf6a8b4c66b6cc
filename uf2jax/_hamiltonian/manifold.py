"""Free evolution within a manifold, with derivatives that survive degeneracy.

Eigenvectors have no derivative at degenerate levels, but exp(-iHt) has. So the part of dH
that couples degenerate levels is not turned into a rotation of the eigenvectors. It stays
in the Hamiltonian as the tangent of `splitting`, a matrix whose value is zero, and every
propagator takes it to first order: d exp(-iHt) = -it d(splitting) exp(-iHt).
Being of first order, this cannot give second derivatives by H at a degeneracy: those are NaN.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Complex, Float, Inexact

from uf2jax._arrays import Array, Scalar, block_diagonal, cis, dot, full_precision, namespace

_DETUNING = 0.05
"""About how much frames and fields add to the energies, in rad/fs. It sets their rounding."""

Block: TypeAlias = tuple[int, int]
"""The manifolds of a density matrix's ket and bra."""


class Manifold(NamedTuple):
    """The eigenstates that have one number of excitations."""

    energies: Float[Array, " state"]
    """The eigenvalues in rad/fs, in the rotating frame."""
    splitting: Float[Array, "state state"] | None = None
    """Zero, with the part of dH among degenerate levels as its tangent. None if H is diagonal."""
    nan_marker: Scalar | None = None
    """The number 1, with a derivative that is NaN if any levels are degenerate."""
    degenerate: Bool[Array, ""] | None = None


def diagonalize(
    hamiltonian: Float[Array, "state state"], horizon: Scalar
) -> tuple[Manifold, Float[Array, "state state"]]:
    """Eigenvalues and eigenvectors, for use over times up to `horizon`."""
    if namespace(hamiltonian) is np:
        solution = np.linalg.eigh(hamiltonian)
        return Manifold(solution.eigenvalues), solution.eigenvectors
    energies, vectors, splitting, nan_marker = _eigh(hamiltonian, horizon)
    degenerate = is_degenerate(energies, horizon).sum() > len(energies)
    return Manifold(energies, splitting, nan_marker, degenerate), vectors


def joined(parts: tuple[Manifold, ...]) -> Manifold:
    """The states of several manifolds as one."""
    xp = namespace(parts)
    energies = xp.concatenate([part.energies for part in parts])
    if not (nan_markers := [part.nan_marker for part in parts if part.nan_marker is not None]):
        return Manifold(energies)
    splittings = [
        xp.zeros((len(part.energies),) * 2) if part.splitting is None else part.splitting
        for part in parts
    ]
    degenerate = xp.stack([part.degenerate for part in parts if part.degenerate is not None])
    return Manifold(
        energies, block_diagonal(splittings), xp.stack(nan_markers).prod(), degenerate.any()
    )


def evolve(
    manifold: Manifold,
    amplitudes: Inexact[Array, "... #time"],
    times: Float[Array, " time"],
    axis: int = 0,
) -> Complex[Array, "... time"]:
    """exp(-iHt) on the states along `axis`, at each of the `times` along the last axis."""
    xp = namespace(manifold, amplitudes)
    phases = cis(-manifold.energies[:, None] * times)
    evolved = amplitudes * xp.expand_dims(phases, tuple(range(1, amplitudes.ndim - axis - 1)))

    def effect(splittings: tuple[Array], evolved: Array, times: Array) -> Array:
        mixed = dot(splittings[0], jnp.moveaxis(evolved, axis, 0))
        return -1j * times * jnp.moveaxis(mixed, 0, axis)

    return with_splitting((manifold,), evolved, effect, evolved, times)


def with_splitting(
    manifolds: tuple[Any, ...], value: Array, effect: Callable[..., Array], *args: Any
) -> Array:
    """`value + effect(splittings, *args)`, at no cost unless it is differentiated.

    The `effect` is linear in the splittings, of which all but one may be None.
    """
    splittings = tuple(each.splitting for each in manifolds)
    if all(each is None for each in splittings):
        return value
    return _first_order(effect, value, splittings, args)


def only_if_degenerate(
    manifolds: tuple[Manifold, ...], effect: Callable[..., Array], *args: Any
) -> Array:
    """A costly `effect` of the splittings, which is skipped while they are all zero."""
    flags = [each.degenerate for each in manifolds if each.degenerate is not None]
    shape = jax.eval_shape(effect, *args)
    needed = _anywhere(jnp.stack(flags))
    return jax.lax.cond(needed, jax.checkpoint(effect), lambda *_: jnp.zeros_like(shape), *args)


@jax.custom_batching.custom_vmap
def _anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether any flag is set, in any member of a batch too, so that `vmap` keeps a branch."""
    return jnp.any(flags)


_anywhere.def_vmap(lambda _size, _batched, flags: (_anywhere(flags), False))


def commutator(after: Array | None, operator: Array, before: Array | None) -> Any:
    """[Ω, operator], for the splittings Ω of the manifolds that it leads to and from."""
    left = 0 if after is None else dot(after, operator)
    return left if before is None else left - dot(operator, before)


def differentiable_once(manifolds: tuple[Any, ...], value: Array) -> Array:
    """The `value`, marked so that its second derivatives by a degenerate Hamiltonian are NaN."""
    for manifold in manifolds:
        value = value if manifold.nan_marker is None else _marked(value, manifold.nan_marker)
    return value


@jax.custom_jvp
def _marked(value: Array, nan_marker: Scalar) -> Array:
    return value


_marked.defjvps(lambda d_value, _, value, nan_marker: nan_marker * d_value, None)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(effect: Callable[..., Array], value: Array, splittings: Any, args: Any) -> Array:
    return value


@functools.partial(_first_order.defjvp, symbolic_zeros=True)
def _first_order_jvp(effect: Callable[..., Array], primals: Any, tangents: Any) -> Any:
    (value, _, args), (d_value, d_splittings, _) = primals, tangents
    d_splittings = tuple(None if isinstance(x, SymbolicZero) else x for x in d_splittings)
    if isinstance(d_value, SymbolicZero):
        d_value = jnp.zeros_like(value)
    if any(each is not None for each in d_splittings):
        with full_precision():
            d_value = d_value + effect(d_splittings, *args)
    return _first_order(effect, *primals), d_value


def is_degenerate(
    energies: Inexact[Array, "*set state"], horizon: Scalar, floor: Scalar | float = _DETUNING
) -> Bool[Array, "*set state state"]:
    """Which pairs of levels are too close to tell apart within the time `horizon`."""
    gaps = jnp.abs(energies[..., None, :] - energies[..., None])
    return gaps <= _least_gap(energies, horizon, floor)


def lifted(manifold: Manifold, horizon: Scalar) -> tuple[Manifold, Float[Array, "state state"]]:
    """The manifold with its degenerate levels just apart, and the rotation of its eigenvectors.

    The rotation is the unit matrix, whose tangent stands for that of the `splitting`. This gives
    right derivatives of any result that does not depend on the basis within a level.
    """
    unit = np.eye(len(manifold.energies))
    if manifold.splitting is None:
        return manifold, unit
    still = jax.lax.stop_gradient(manifold.energies)
    ramp = _least_gap(still, horizon, _DETUNING) * np.arange(len(still))
    apart = jax.lax.cummax(jnp.asarray(still - ramp)) + ramp
    gaps = jnp.where(unit, 1, apart - apart[:, None])
    moved = manifold._replace(energies=manifold.energies + (apart - still), splitting=None)
    return moved, unit + manifold.splitting / gaps


def _least_gap(energies: Inexact[Array, "..."], horizon: Scalar, floor: Scalar | float) -> Scalar:
    # Calling a gap zero errs by gap × horizon, and dividing by it errs by rounding / gap.
    rounding = jnp.finfo(energies.dtype).eps * jnp.maximum(jnp.abs(energies).max(), floor)
    return jnp.maximum(jnp.sqrt(rounding / horizon), 30 * rounding)


@jax.custom_jvp
def _eigh(hamiltonian: Array, horizon: Scalar) -> tuple[Array, Array, Array, Scalar]:
    energies, vectors = jnp.linalg.eigh(hamiltonian)
    # Under `vmap` a constant would have no batch axis, though its tangent has one.
    return energies, vectors, 0 * hamiltonian, 1 + 0 * energies[0]


@_eigh.defjvp
@full_precision()
def _eigh_jvp(primals: Any, tangents: Any) -> Any:
    energies, vectors, *_ = results = _eigh(*primals)
    perturbation = vectors.T @ tangents[0] @ vectors
    gaps, degenerate = energies - energies[:, None], is_degenerate(energies, primals[1])
    rotation = jnp.where(degenerate, 0, perturbation / jnp.where(degenerate, 1, gaps))
    pairs = degenerate & ~np.eye(len(energies), dtype=bool)
    d_splitting = jnp.where(pairs, perturbation, 0)
    d_marker = jnp.where(pairs.any(), jnp.nan, 0) * tangents[0].sum()
    return results, (jnp.diagonal(perturbation), vectors @ rotation, d_splitting, d_marker)
