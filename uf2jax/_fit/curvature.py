"""What the Jacobian says: which way to step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from uf2jax._fit.bounds import Vector


class Sensitivity(NamedTuple):
    """The Jacobian at one point, with the free parameters' columns before the linear ones."""

    jacobian: Float[np.ndarray, "point parameter"]
    sizes: Vector
    """A typical change of each free parameter."""
    norm: float
    """Of the fitted maps, weighted as the Jacobian is."""
    epsilon: float
    """The precision in which it was computed."""

    @property
    def norms(self) -> Vector:
        """Of the columns. Zero for a parameter whose effect is mere rounding."""
        norms = np.linalg.norm(self.jacobian, axis=0)
        sizes = np.append(self.sizes, np.full(len(norms) - len(self.sizes), 1e300))
        return np.where(norms > 30 * self.epsilon * self.norm / sizes, norms, 0)

    @property
    def projected(self) -> Float[np.ndarray, "point free"]:
        """Linear amplitudes adjust at every step, which takes their directions out."""
        free, linear = np.split(self.jacobian, [len(self.sizes)], axis=1)
        basis = np.linalg.qr(linear)[0]
        return free - basis @ (basis.T @ free)

    def whitening(self, slope: Vector, stiffness: Vector) -> Float[np.ndarray, "free direction"]:
        """W with Wᵀ H W = 1, for the Gauss-Newton Hessian H of the loss in coordinates u.

        Args:
            slope: dx/du. Zero holds a parameter still.
            stiffness: Curvature to add to each coordinate.
        """
        norms, projected = self.norms[: len(slope)] * (slope != 0), self.projected * slope
        hessian = 2 * projected.T @ projected + np.diag(stiffness)
        scale = (norms > 0) / np.sqrt(2 * (norms * slope) ** 2 + stiffness + (norms == 0))
        values, vectors = np.linalg.eigh(scale[:, None] * hessian * scale)
        useful = values > self.singular**2
        return scale[:, None] * vectors * useful / np.sqrt(np.where(useful, values, 1))

    @property
    def singular(self) -> float:
        """The singular value, of columns of unit length, below which a direction is lost."""
        return max(1e-6, 300 * self.epsilon)
