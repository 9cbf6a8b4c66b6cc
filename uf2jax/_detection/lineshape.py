"""The lineshape: the factor exp(-γ|t| - σ²t²/2) on the polarization, and how far it reaches."""

from __future__ import annotations

import math

from jaxtyping import Float

from uf2jax._arrays import Array, namespace
from uf2jax._derivatives import of_few_parameters
from uf2jax._errors import InputError
from uf2jax._model.lineshape import Lineshape
from uf2jax._units import TWO_PI_C


@of_few_parameters
def damping(
    lineshape: Lineshape,
    times: Float[Array, "*#shape"],
    echo: Float[Array, "*#shape"] | float = 0,
    ripple: Float[Array, "*#shape"] | float = 0,
) -> Float[Array, "*shape"]:
    """exp(-γ|t| - σ²(t - echo)²/2), as weights for a sum over `times`.

    The `echo` is when the optical phases gathered between the pulses cancel.

    A plain sum over the kink at t = 0 would converge slowly. So the two smooth branches
    are joined by a band-limited step, which lets `ripple` of the other branch through.
    """
    xp = namespace(lineshape, times)
    decay = TWO_PI_C * lineshape.lorentzian_hwhm * xp.abs(times)
    gaussian = (TWO_PI_C * lineshape.gaussian_sigma * (times - echo)) ** 2 / 2
    own = xp.exp(-decay - gaussian)
    return own + ripple * (xp.exp(decay * (ripple != 0) - gaussian) - own)


def dephasing(lineshape: Lineshape, dwell: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """What is left of an optical coherence that lasts for the time `dwell` between pulses."""
    return namespace(lineshape, dwell).exp(-TWO_PI_C * lineshape.lorentzian_hwhm * dwell)


def echo_time(lineshape: Lineshape, cutoff: float) -> float:
    """The time in fs at which an echo has fallen to `cutoff`. It dephases there and back."""
    if lineshape.lorentzian_hwhm == 0:
        raise InputError(
            "lineshape.lorentzian_hwhm: is zero, so the echo never decays and the rephasing "
            "spectrum is infinitely sharp. Give it in cm⁻¹, or ask for times, not frequencies."
        )
    return -math.log(cutoff) / (2 * TWO_PI_C * float(lineshape.lorentzian_hwhm))


def decay_time(lineshape: Lineshape, cutoff: float) -> float:
    """The time in fs at which the damping has fallen to `cutoff`."""
    gamma, sigma = float(lineshape.lorentzian_hwhm), float(lineshape.gaussian_sigma)
    if gamma == sigma == 0:
        raise InputError(
            "lineshape: both widths are zero, so the polarization never decays and its lines "
            "are infinitely sharp. Give lorentzian_hwhm or gaussian_sigma in cm⁻¹, or dephasing or "
            "a bath that widens every transition."
        )
    depth = -math.log(cutoff)
    return 2 * depth / (TWO_PI_C * (gamma + math.sqrt(gamma**2 + 2 * depth * sigma**2)))


def spread(lineshape: Lineshape, cutoff: float) -> float:
    """How far in cm⁻¹ the damping widens the spectrum that a grid has to resolve."""
    depth = -math.log(cutoff)
    return float(
        depth * lineshape.lorentzian_hwhm + math.sqrt(2 * depth) * lineshape.gaussian_sigma
    )
