"""Spectra as xarray objects, with the names and units of their axes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

AXES = {
    "delays": {"long_name": "Delay", "units": "fs"},
    "frequencies": {"long_name": "Frequency", "units": "cm⁻¹"},
}


def labelled(values: np.ndarray, axes: Mapping[str, np.ndarray], **attrs: str) -> xr.DataArray:
    coords = {name: (name, np.array(points), AXES[name]) for name, points in axes.items()}
    return xr.DataArray(np.array(values), coords, tuple(axes), name="signal", attrs=attrs)
