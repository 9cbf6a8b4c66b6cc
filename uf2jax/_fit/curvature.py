"""What the Jacobian says: which way to step, and how well each parameter is known."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from uf2jax._fit.bounds import Vector


class Sensitivity(NamedTuple):
    """The Jacobian at one point, with the free parameters' columns before the linear ones."""

    jacobian: Float[np.ndarray, "point parameter"]
    sizes: Vector
    """A typical change of each free parameter."""
    norm: float
    """Of the fitted map, in the Jacobian's unit."""
    epsilon: float
    """The precision in which it was computed."""

    @property
    def norms(self) -> Vector:
        """Of the columns. Zero for a parameter whose effect is mere rounding."""
        norms = np.linalg.norm(self.jacobian, axis=0)
        sizes = np.append(self.sizes, np.full(len(norms) - len(self.sizes), 1e300))
        return np.where(norms > 30 * self.epsilon * self.norm / sizes, norms, 0)

    def whitening(self, slope: Vector, stiffness: Vector) -> Float[np.ndarray, "free direction"]:
        """W with Wᵀ H W = 1, for the Gauss-Newton Hessian H of the loss in coordinates u.

        Args:
            slope: dx/du.
            stiffness: Curvature to add to each coordinate.
        """
        count = len(slope)
        norms = self.norms[:count]
        free, linear = np.split(self.jacobian, [count], axis=1)
        basis = np.linalg.qr(linear)[0]
        # Linear amplitudes adjust at every step, which takes their directions out.
        projected = (free - basis @ (basis.T @ free)) * slope
        hessian = 2 * projected.T @ projected + np.diag(stiffness)
        scale = (norms > 0) / np.sqrt(2 * (norms * slope) ** 2 + stiffness + (norms == 0))
        values, vectors = np.linalg.eigh(scale[:, None] * hessian * scale)
        useful = values > self._singular**2
        return scale[:, None] * vectors * useful / np.sqrt(np.where(useful, values, 1))

    def standard_errors(
        self,
        loss: float,
        held: Bool[np.ndarray, " parameter"],
        of: Float[np.ndarray, "n parameter"],
    ) -> Float[np.ndarray, " n"]:
        """From s² (JᵀJ)⁻¹, for quantities whose gradients are the rows `of`.

        NaN where a quantity depends on a direction that the data do not determine, or only
        on parameters that are `held` at a bound.
        """
        norms = self.norms
        used = (norms > 0) & ~held
        _, values, vectors = np.linalg.svd(
            self.jacobian[:, used] / norms[used], full_matrices=False
        )
        sound = values > self._singular
        gradients = of[:, used] / norms[used]
        parts = gradients @ vectors.T
        variance = loss / (len(self.jacobian) - sound.sum())
        errors = np.sqrt(variance) * np.linalg.norm(parts[:, sound] / values[sound], axis=1)
        lost = np.linalg.norm(parts[:, ~sound], axis=1) > 1e-3 * np.linalg.norm(gradients, axis=1)
        lost |= of[:, norms == 0].any(axis=1) | (of[:, held].any(axis=1) & ~gradients.any(axis=1))
        return np.where(lost, np.nan, errors)

    @property
    def _singular(self) -> float:
        """The singular value, of columns of unit length, below which a direction is lost."""
        return max(1e-6, 300 * self.epsilon)
