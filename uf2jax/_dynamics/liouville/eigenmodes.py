"""Density matrices in the eigenmodes of their Liouvillian.

With dρ/dt = -iMρ, the eigenvalues of M are complex energies, and a density matrix evolves as a
wavepacket does. M keeps the ket's excitations less the bra's, so each difference is a sector.

M need not have a full set of eigenvectors: a chain with two equal rates has none. Such a block is
solved four times, with its dissipator scaled by 1 + δ iᵏ d, where d differs from column to column.
The mean of those is exact to δ⁴, and so are its derivatives; δ is zero wherever the eigenvectors
are sound. Degenerate modes that remain are treated as in `manifold`.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from uf2jax._arrays import Array, Scalar, dot, exp, full_precision, namespace
from uf2jax._hamiltonian.manifold import Block, is_degenerate, with_splitting
from uf2jax._pytrees import Module

Amplitudes: TypeAlias = Inexact[Array, " mode *rest"]
Entries: TypeAlias = Inexact[Array, " entry *rest"]


class Modes(NamedTuple):
    """The eigenmodes of several sets of entries of ρ. The sets have one size, and do not mix."""

    energies: Complex[Array, "copy set mode"]
    right: Complex[Array, "copy set entry mode"] | None = None
    """The right eigenvectors. None for sets of one entry."""
    left: Complex[Array, "copy set mode entry"] | None = None
    splitting: Complex[Array, "copy set mode mode"] | None = None
    nan_marker: Scalar | None = None

    @property
    def condition(self) -> Scalar:
        """By how much the eigenvectors, which have unit length, magnify rounding."""
        return np.ones(()) if self.left is None else namespace(self).abs(self.left).max()

    def amplitudes(self, entries: Entries) -> Amplitudes:
        """The amplitudes of the modes that make up these entries of ρ."""
        if self.left is None:
            return entries
        sets = entries.reshape(1, *self.energies.shape[1:], -1)
        return _product(self.left, sets).reshape(-1, *entries.shape[1:])

    def entries(self, amplitudes: Amplitudes) -> Entries:
        """The entries of ρ that these amplitudes of the modes make up."""
        if self.right is None:
            return amplitudes
        copies = _product(self.right, amplitudes.reshape(*self.energies.shape, -1))
        return copies.sum(axis=0).reshape(-1, *amplitudes.shape[1:])

    def transposed(self) -> "Modes":
        """The modes of the transposed Liouvillian, in which an observable evolves."""
        left, right, splitting = (None if x is None else x.swapaxes(2, 3) for x in self[1:4])
        return self._replace(right=right, left=left, splitting=splitting)

    def adjoint(self) -> "Modes":
        """The modes of the conjugates of these entries."""
        right, left, splitting = (None if x is None else x.conj() for x in self[1:4])
        splitting = None if splitting is None else -splitting
        return Modes(-self.energies.conj(), right, left, splitting)


class Sector(Module):
    """The eigenmodes of all entries of ρ whose ket and bra differ by one number of excitations."""

    groups: tuple[Modes, ...]
    order: Int[Array, " entry"]
    """The entries as the groups hold them, by their places in the flattened `blocks`."""
    places: Int[Array, " entry"]
    """The inverse of that permutation."""
    blocks: tuple[Block, ...] = eqx.field(static=True)

    @property
    def energies(self) -> Complex[Array, " mode"]:
        return namespace(self.groups).concatenate([each.energies.ravel() for each in self.groups])

    def amplitudes(self, entries: Entries) -> Amplitudes:
        xp, sizes = namespace(self, entries), [each.energies[0].size for each in self.groups]
        parts = xp.split(xp.asarray(entries)[self.order], np.cumsum(sizes)[:-1])
        return xp.concatenate(list(map(Modes.amplitudes, self.groups, parts)))

    def entries(self, amplitudes: Amplitudes) -> Entries:
        parts = list(map(Modes.entries, self.groups, self._split(amplitudes)))
        return namespace(self, parts).concatenate(parts)[self.places]

    def evolved(self, amplitudes: Amplitudes, times: Float[Array, " time"]) -> Amplitudes:
        """exp(-iMt) on the amplitudes, at each of the `times` along the last axis."""
        phases = exp(-1j * self.energies[:, None] * times)
        evolved = amplitudes * phases.reshape(len(phases), *[1] * (amplitudes.ndim - 2), -1)

        def effect(splittings: Any, sector: Sector, evolved: Array, times: Array) -> Array:
            return -1j * times * sector.mixed(splittings, evolved)

        return with_splitting(self.groups, evolved, effect, self, evolved, times)

    def mixed(self, splittings: tuple[Array | None, ...], amplitudes: Amplitudes) -> Amplitudes:
        """The amplitudes after the `splittings` of degenerate modes have acted on them."""
        parts = [
            jnp.zeros_like(x)
            if matrix is None
            else _product(matrix, x.reshape(*matrix.shape[:3], -1)).reshape(x.shape)
            for matrix, x in zip(splittings, self._split(amplitudes), strict=True)
        ]
        return jnp.concatenate(parts)

    def shifted(self, shift: Scalar) -> "Sector":
        """The sector with `shift` added to every energy."""
        return self._with(tuple(x._replace(energies=x.energies + shift) for x in self.groups))

    def transposed(self) -> "Sector":
        """The sector of the transposed Liouvillian, in which an observable evolves."""
        return self._with(tuple(each.transposed() for each in self.groups))

    def _with(self, groups: tuple[Modes, ...]) -> "Sector":
        return Sector(groups, self.order, self.places, self.blocks)

    def _split(self, amplitudes: Amplitudes) -> list[Amplitudes]:
        sizes = [each.energies.size for each in self.groups]
        return namespace(amplitudes).split(amplitudes, np.cumsum(sizes)[:-1])


def modes_of(
    frequencies: Float[Array, "set entry"],
    dissipator: Inexact[Array, "set entry entry"],
    horizon: Scalar,
    *,
    copies: bool,
) -> Modes:
    """The eigenmodes of M = diag(`frequencies`) + i `dissipator`, for times up to `horizon`."""
    xp, size = namespace(frequencies, dissipator), frequencies.shape[1]
    if size == 1:
        return Modes((frequencies + 1j * dissipator[..., 0])[None])
    epsilon = float(xp.finfo(frequencies.dtype).eps)
    distinct = np.arange(1, size + 1) * (5**0.5 - 1) / 2 % 1 * 2 - 1
    matrix = (frequencies[..., None] * np.eye(size) + 1j * dissipator)[None]
    fixed = matrix if xp is np else jax.lax.stop_gradient(matrix)
    # LAPACK may return parallel eigenvectors for eigenvalues that agree to the last digit.
    nudge = 8 * epsilon * xp.abs(fixed).max() * np.diag(distinct)
    matrix = matrix + nudge
    if copies:
        vectors = xp.linalg.eig(fixed + nudge)[1]
        sound = abs(xp.linalg.inv(vectors)).max(axis=(2, 3), keepdims=True) < epsilon**-0.25
        turns = np.exp(0.5j * np.pi * (np.arange(4) + 0.3))[:, None, None, None]
        matrix = matrix + 1j * dissipator * xp.where(sound, 0, epsilon**0.125) * turns * distinct
    if xp is np:
        energies, right = np.linalg.eig(matrix)
        return Modes(energies, right, np.linalg.inv(right) / len(matrix))
    values, vectors, left, splitting, nan_marker = _eig(matrix, horizon)
    return Modes(values, vectors, left / len(matrix), splitting, nan_marker)


def _product(matrices: Array, vectors: Array) -> Array:
    """`matrices @ vectors`, for a copy and a set in the first two axes."""
    if matrices.shape[:2] == (1, 1):
        return dot(matrices[0, 0], vectors[0, 0])[None, None]
    return matrices @ vectors


@jax.custom_jvp
def _eig(matrix: Array, horizon: Scalar) -> tuple[Array, Array, Array, Array, Scalar]:
    energies, right = jnp.linalg.eig(matrix)
    return energies, right, jnp.linalg.inv(right), 0 * matrix, 1 + 0 * energies.real.sum()


@_eig.defjvp
@full_precision()
def _eig_jvp(primals: Any, tangents: Any) -> Any:
    energies, right, left, *_ = results = _eig(*primals)
    perturbation = left @ tangents[0] @ right
    gaps = energies[..., None, :] - energies[..., None]
    degenerate = is_degenerate(energies, primals[1], 1 / primals[1])
    rotation = jnp.where(degenerate, 0, perturbation / jnp.where(degenerate, 1, gaps))
    pairs = degenerate & ~np.eye(energies.shape[-1], dtype=bool)
    return results, (
        jnp.diagonal(perturbation, axis1=-2, axis2=-1),
        right @ rotation,
        -rotation @ left,
        jnp.where(pairs, perturbation, 0),
        jnp.where(pairs.any(), jnp.nan, 0) * tangents[0].real.sum(),
    )
