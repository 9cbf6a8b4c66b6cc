"""The lifetime density map: a map as a sum of very many exponentials.

At each wavelength, the amplitudes a of the exponentials A minimize

    |W (A a - data)|² + α |a|²

(Tikhonov regularization; Dorlhiac, Fare and van Thor, PLoS Comput. Biol. 13, e1005528, 2017). One α
serves all wavelengths. It is the one under which the data are most likely, if each amplitude is
drawn from one Gaussian.
"""

import numpy as np
import xarray as xr

from uf2jax._data.noise import NOISE
from uf2jax._fit.components.instrument import response_of, time_zero_of
from uf2jax._fit.components.populations import populations
from uf2jax._fit.components.setup import Setup

_PER_DECADE = 6


def lifetime_density(setup: Setup, decays: xr.DataArray) -> xr.DataArray:
    """The amplitude for each decade of lifetime in `decays`, a map of nothing but populations."""
    for name in decays.dims:
        decays = decays.dropna(name, how="all")
    delays, instrument = decays["delays"].values, setup["instrument"]
    values = decays.values.reshape(len(delays), -1).T
    zeros = time_zero_of(instrument, decays["frequencies"].values if decays.ndim > 1 else None)
    times = delays - np.broadcast_to(0 if zeros is None else zeros, len(values))[:, None]
    response = response_of(instrument, setup.get("pulses"))
    shortest = max(1 / float(response.values.max()), np.diff(delays).min(), times.min()) / 2
    decades = np.log10(max(5 * times.max() / shortest, 100))
    lifetimes = shortest * 10 ** np.arange(0, decades, 1 / _PER_DECADE)

    noise = decays[NOISE].values.reshape(len(delays), -1).T if NOISE in decays.coords else 1
    weights = np.nan_to_num(np.isfinite(values) / noise)
    shapes = populations(np.diag(-1 / lifetimes), np.ones(len(lifetimes)), response, times)
    shapes, target = weights[..., None] * shapes, weights * np.nan_to_num(values)
    sizes, directions = np.linalg.eigh(shapes.swapaxes(1, 2) @ shapes)
    sizes, overlaps = np.maximum(sizes, 0), (target[:, None] @ shapes @ directions)[:, 0]

    def cost(alpha: float) -> float:
        """Minus twice the logarithm of the likelihood, at the best level of the noise."""
        squares = np.sum(target**2) - np.sum(overlaps**2 / (sizes + alpha))
        return np.count_nonzero(weights) * np.log(abs(squares)) + np.log1p(sizes / alpha).sum()

    alpha = min(np.median(sizes[:, -1]) * np.geomspace(1e-7, 1, 29), key=cost)
    amplitudes = _PER_DECADE * (directions @ (overlaps / (sizes + alpha))[..., None])[..., 0].T
    axes = {"lifetime": ("lifetime", lifetimes, {"long_name": "Lifetime", "units": "fs"})}
    axes |= {name: decays[name].variable for name in decays.dims[1:]}  # type: ignore[misc]
    shape = len(lifetimes), *decays.shape[1:]
    return xr.DataArray(amplitudes.reshape(shape), axes, tuple(axes), attrs=decays.attrs)
