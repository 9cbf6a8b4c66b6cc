"""Orientations of a molecule in the laboratory: the user's own, or all of them."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Orientations:
    """A weighted average over orientations of the molecule, for a signal's `orientation`.

    Args:
        rotations: The rotations that turn the molecule's dipoles, either as 3 × 3 matrices or as
            Euler angles (α, β, γ) in degrees, for Rz(α) Ry(β) Rz(γ).
        weights: The weight of each rotation, equal by default. They are normalized to sum to 1.

    Example:
        >>> film = uf2jax.Orientations([[angle, 0, 0] for angle in (0, 45, 90, 135)])
        >>> print(film.weights)
        [0.25 0.25 0.25 0.25]
        >>> signal = uf2jax.LinearAbsorption([12000], orientation=film)
    """

    rotations: Float[np.ndarray, "orientation 3 3"]
    weights: Float[np.ndarray, " orientation"]

    def __init__(self, rotations: Numbers, weights: Numbers | None = None) -> None:
        if check.is_traced(rotations, weights):
            raise InputError("rotations: cannot be traced. To sweep them, turn the polarizations.")
        try:
            matrices = np.asarray(check.numbers("rotations", rotations, (None, 3, 3)))
        except InputError:
            matrices = _matrices(np.radians(check.numbers("rotations", rotations, (None, 3))))
        skew = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
        for index in np.flatnonzero((skew > 1e-3) | (np.linalg.det(matrices) < 0)):
            raise InputError(
                f"rotations[{index}]: is no rotation. Give an orthogonal matrix with determinant 1."
            )
        shares = np.ones(len(matrices)) if weights is None else weights
        shares = np.asarray(check.numbers("weights", shares, (len(matrices),)))
        if shares.min() < 0 or shares.sum() == 0:
            raise InputError("weights: must be zero or positive, and not all zero.")
        vars(self).update(rotations=np.array(matrices), weights=shares / shares.sum())
        for each in vars(self).values():  # the isotropic ones are kept and shared
            each.setflags(write=False)


@functools.cache
def isotropic(rank: int) -> Orientations:
    """Orientations that give the isotropic average of any product of `rank` projections exactly.

    The Euler angles α and γ are evenly spaced, and cos β takes the Gauss-Legendre nodes.
    """
    circle = np.linspace(0, 2 * np.pi, rank + 1, endpoint=False)
    cosines, weights = np.polynomial.legendre.leggauss(rank // 2 + 1)
    angles = np.array(list(itertools.product(circle, np.arccos(cosines), circle)))
    return Orientations(_matrices(angles), np.tile(weights.repeat(rank + 1), rank + 1))


def _matrices(angles: Float[np.ndarray, "orientation 3"]) -> Float[np.ndarray, "orientation 3 3"]:
    # SciPy's Rotation takes longer to import than a small spectrum takes to compute.
    cos, sin = np.cos(angles.T)[..., None, None], np.sin(angles.T)[..., None, None]
    axes = np.eye(3)[[2, 1, 2], None]
    along, across = axes[..., None] * axes[..., None, :], np.cross(np.eye(3), axes[..., None, :])
    first, second, third = along + cos * (np.eye(3) - along) + sin * across
    return first @ second @ third
