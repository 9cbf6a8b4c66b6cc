"""Constants, stretched and second-order decays, and the lifetime density map."""

import jax
import numpy as np
import pytest
import scipy.integrate
import xarray as xr
from support import distance, noisy
from synthetic import as_map, band, chain

import uf2jax
from uf2jax._fit.components import mixtures
from uf2jax._fit.components.populations import Response
from uf2jax._fit.components.rates import rates_of

DELAYS = np.r_[np.arange(-300, 500, 25.0), np.geomspace(500, 1e6, 70)]
NM = np.linspace(450, 650, 15)
SPECTRA = np.array([band(NM, 17_000, 900) - band(NM, 20_000, 600), band(NM, 18_500, 700)])
INSTRUMENT = uf2jax.Instrument(response_fwhm=100)


def under_the_response(survival):
    def at(delay):
        def integrand(time):
            return survival(time) * np.exp(-4 * np.log(2) * ((delay - time) / 100) ** 2)

        return scipy.integrate.quad(integrand, max(delay - 400, 0), max(delay + 400, 0))[0]

    return np.array(list(map(at, DELAYS))) * np.sqrt(4 * np.log(2) / np.pi) / 100


@pytest.mark.parametrize("exponent", [0.2, 0.3, 0.55, 0.9, 1])
def test_a_mixture_is_the_stretched_decay(exponent):
    x = np.geomspace(1e-4, 1e5, 777)
    mixed = np.exp(-np.outer(x, mixtures.RATES)) @ mixtures.stretched(np.array(exponent))
    assert abs(mixed - np.exp(-(x**exponent))).max() < 1e-4


@pytest.mark.parametrize(
    ("options", "survival"),
    [
        ({"stretch": [0.6]}, lambda t: np.exp(-((t / 5000) ** 0.6))),
        ({"second_order": ["A"]}, lambda t: 1 / (1 + t / 5000)),
    ],
    ids=["stretched", "second order"],
)
def test_what_decays_arrives_in_the_constant(options, survival):
    rates = rates_of(uf2jax.Kinetics([5000], "sequential", constant=True, **options))
    first, second = rates.populations(Response.gaussian(np.array(100.0)), DELAYS).T
    assert abs(first - under_the_response(survival)).max() < 2e-5
    assert abs(first + second - under_the_response(lambda t: 1)).max() < 2e-6


@pytest.mark.parametrize("jacobian", ["differences", "jax"])
def test_a_job_fits_the_exponent(tmp_path, jacobian):
    first = under_the_response(lambda t: np.exp(-((t / 5000) ** 0.6)))
    values = np.c_[first, under_the_response(lambda t: 1) - first] @ SPECTRA
    uf2jax.save_spectrum(noisy(as_map(values, DELAYS, NM), 2e-3), tmp_path / "map.npz")
    (tmp_path / "job.toml").write_text(
        """
        data.path = "map.npz"
        kinetics = { scheme = "sequential", lifetimes = [3000], stretch = [0.9], constant = true }
        instrument.response_fwhm = 100
        fit.parameters = { "kinetics.lifetimes" = {}, "kinetics.stretch" = {} }
        """
    )
    result = uf2jax.load_job(tmp_path / "job.toml").fit(progress=False, jacobian=jacobian)
    assert (result.lifetimes[0].value, *result.kinetics.stretch) == pytest.approx(
        (5000, 0.6), rel=3e-3
    )
    assert distance(result.spectra.sortby("frequencies", ascending=False), SPECTRA) < 2e-3
    uf2jax.save_fit(result, tmp_path / "out")
    assert jax.tree.structure(uf2jax.load_fit(tmp_path / "out").kinetics) == jax.tree.structure(
        result.kinetics
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stretch": [1, 1.5]}, "between 0.2 and 1"),
        ({"stretch": [1]}, "stretch: expected"),
        ({"second_order": ["B"]}, "only one that the pump makes"),
        ({"second_order": ["C"], "constant": True}, "second_order"),
        ({"species": ["S", "T"], "constant": True}, "lifetimes: expected"),
    ],
)
def test_impossible_decays_are_refused(options, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.Kinetics([100, 900], "sequential", **options)


def test_the_lifetime_density_peaks_at_the_lifetimes_whatever_was_fitted():
    populations = np.hstack([chain(DELAYS, [x], 100) for x in (1500, 6e4)])
    data = noisy(as_map(populations @ SPECTRA, DELAYS, NM), 2e-3)
    density = uf2jax.fit(
        uf2jax.Kinetics([9000]), data, {}, instrument=INSTRUMENT, progress=False
    ).lifetime_density
    for lifetime, spectrum in zip((1500, 6e4), SPECTRA, strict=True):
        near = density.sel(lifetime=slice(lifetime / 6, lifetime * 6))
        assert (near**2).sum("frequencies").idxmax() == pytest.approx(lifetime, rel=0.2)
        assert distance(near.sum("lifetime")[::-1] / 6, spectrum) < 0.1
    trace = xr.DataArray(data.values[:, 3], {"delays": DELAYS})
    result = uf2jax.fit(uf2jax.Kinetics([9000]), trace, {}, instrument=INSTRUMENT, progress=False)
    assert result.lifetime_density.dims == ("lifetime",)
