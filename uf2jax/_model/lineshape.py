"""The broadening of the detected polarization."""

from jaxtyping import ArrayLike

from uf2jax import _checks as check
from uf2jax._arrays import Scalar
from uf2jax._pytrees import Module


class Lineshape(Module):
    """The broadening of every line, by a Lorentzian and a Gaussian.

    The polarization P(t) is multiplied by exp(-γ|t| - σ²t²/2), with t measured from the probe. An
    optical coherence between two pulses, as in a 2D spectrum, is broadened likewise.

    Args:
        lorentzian_hwhm: The homogeneous half width γ, in cm⁻¹.
        gaussian_sigma: The standard deviation σ of the inhomogeneous width, in cm⁻¹.

    Example:
        >>> float(uf2jax.Lineshape(lorentzian_hwhm=30, gaussian_sigma=120).gaussian_sigma)
        120.0
    """

    lorentzian_hwhm: Scalar
    gaussian_sigma: Scalar

    def __init__(self, lorentzian_hwhm: ArrayLike = 0, gaussian_sigma: ArrayLike = 0) -> None:
        self.lorentzian_hwhm = check.non_negative("lorentzian_hwhm", lorentzian_hwhm)
        self.gaussian_sigma = check.non_negative("gaussian_sigma", gaussian_sigma)
