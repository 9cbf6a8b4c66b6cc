"""What the spectrometer adds to the physics: a scale, a baseline and a time zero."""

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar
from uf2jax._checks import Numbers
from uf2jax._units import NM_TIMES_WAVENUMBER


class Instrument(eqx.Module):
    """data(T, λ) = scale × signal(T - t₀(λ), λ) + baseline.

    The time zero is t₀ = Σ_k time_zero[k] x^k, with x = (λ - reference_wavelength) / 100 nm.

    Args:
        scale: Solved for, unless it is given.
        baseline: In the data's unit. Solved for if `instrument.baseline` is a fit parameter.
        time_zero: In fs. By default zero, but coefficients that are fit parameters then
            start from an estimate made from the data.
        reference_wavelength: In nm. By default the middle of the data.
    """

    scale: Scalar | None
    baseline: Scalar
    time_zero: Float[Array, " power"] | None
    reference_wavelength: Scalar | None

    def __init__(
        self,
        scale: ArrayLike | None = None,
        baseline: ArrayLike = 0,
        time_zero: Numbers | None = None,
        reference_wavelength: ArrayLike | None = None,
    ) -> None:
        self.scale = None if scale is None else check.scalar("scale", scale)
        self.baseline = check.scalar("baseline", baseline)
        self.time_zero = time_zero if time_zero is None else _polynomial(time_zero)
        self.reference_wavelength = (
            None
            if reference_wavelength is None
            else check.positive("reference_wavelength", reference_wavelength)
        )


def time_zero_of(
    instrument: Instrument, frequencies: Float[Array, " frequency"] | None
) -> Float[Array, " #frequency"] | None:
    if instrument.time_zero is None:
        return None
    return _powers(instrument, frequencies) @ instrument.time_zero


def estimated_time_zero(
    instrument: Instrument,
    free: list[int],
    delays: Float[np.ndarray, " delay"],
    frequencies: Float[np.ndarray, " frequency"] | None,
    signal: Float[np.ndarray, "delay frequency"],
) -> Float[np.ndarray, " free"]:
    """The `free` coefficients of a robust polynomial through each frequency's onset."""
    from scipy.optimize import least_squares  # slow to import, and simulations never need it

    order = np.argsort(delays)
    onsets, clarity = _onsets(delays[order], signal[order])
    powers = np.asarray(_powers(instrument, frequencies))[:, free]
    weights = np.sqrt(np.minimum(clarity / (np.quantile(clarity, 0.75) + 1e-300), 1))
    middle = np.quantile(onsets, 0.5, weights=weights + 1e-9, method="inverted_cdf")
    steps = np.diff(np.unique(delays))
    scatter = max(np.median(np.abs(onsets - middle)), steps.min() if len(steps) else 1)

    def misfit(coefficients: np.ndarray) -> np.ndarray:
        return weights * (powers @ coefficients - onsets)

    coefficients = np.where(np.equal(free, 0), middle, 0.0)
    for scale in (scatter, scatter / 3):
        coefficients = least_squares(misfit, coefficients, loss="cauchy", f_scale=scale).x
    return coefficients


def _onsets(
    delays: Float[np.ndarray, " delay"], signal: Float[np.ndarray, "delay frequency"]
) -> tuple[Float[np.ndarray, " frequency"], Float[np.ndarray, " frequency"]]:
    """Where a step from the background fits each column best, and how much it explains."""
    known = np.isfinite(signal)
    signal = np.where(known, signal, 0)
    background = signal[:3].sum(axis=0) / np.maximum(known[:3].sum(axis=0), 1)
    # Data that begin after time zero have no background to subtract.
    if np.linalg.norm(background) < 0.5 * np.linalg.norm(signal, axis=1).max():
        signal = known * (signal - background)
    # Later decay lowers the step, and so moves it early. The second pass looks only nearby.
    for _ in range(2):
        later, count = (values[::-1].cumsum(axis=0)[::-1] for values in (known * signal, known))
        explained = later**2 / np.maximum(count, 1)
        first = explained.argmax(axis=0)
        known = known & (np.arange(len(delays))[:, None] < first + 25)
    return (delays[first] + delays[np.maximum(first - 1, 0)]) / 2, explained.max(axis=0)


def _powers(
    instrument: Instrument, frequencies: Float[Array, " frequency"] | None
) -> Float[Array, "#frequency power"]:
    if frequencies is None:  # an integrated signal has one time zero
        return np.ones((1, 1))
    assert instrument.time_zero is not None and instrument.reference_wavelength is not None
    x = (NM_TIMES_WAVENUMBER / frequencies - instrument.reference_wavelength) / 100
    return x[:, None] ** np.arange(len(instrument.time_zero))


def _polynomial(coefficients: Numbers) -> Float[Array, " power"]:
    """A single number is a constant."""
    alone = not isinstance(coefficients, list | tuple) and np.ndim(coefficients) == 0
    return check.numbers("time_zero", [coefficients] if alone else coefficients, (None,))
