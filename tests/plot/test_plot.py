import io

import numpy as np
import pytest
import xarray as xr

import uf2jax


@pytest.mark.parametrize("delays", [[0, 5, 500], [7], [3, 3, 1]])
def test_a_map_is_centred_on_zero_and_labelled(delays):
    values = -1 - np.random.default_rng(0).random((len(delays), 2))
    spectrum = xr.DataArray(values, {"delays": delays, "frequencies": [12e3, 11e3]})
    figure = uf2jax.plot_spectrum(spectrum.assign_attrs(units=r"$\bad{" "$"))
    figure.savefig(io.BytesIO())  # the unit is drawn as text, not read as mathematics
    axes = figure.axes[0]
    low, high = axes.collections[0].get_clim()
    assert low == -high < -1
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Frequency (cm⁻¹)", "Delay (fs)")
