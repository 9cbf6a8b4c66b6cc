"""The figure of a measured map."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from uf2jax._fit.chirp import instrument_for
from uf2jax._fit.instrument import time_zero_of
from uf2jax._plot import panels
from uf2jax._plot.fits import draw_cuts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_measurement(data: xr.DataArray) -> "Figure":
    """The whole map, its onset with the estimated time zero, and cuts along both axes."""
    data = data.dropna("frequencies", how="all")
    zeros = np.asarray(time_zero_of(instrument_for(data), data["frequencies"].values))
    first, last = np.searchsorted(data["delays"], [zeros.min(), zeros.max()])
    figure = panels.new_figure(12, 8)
    (whole, onset), (spectra, traces) = figure.subplots(2, 2)
    for axes, part in [(whole, data), (onset, data[max(first - 25, 0) : last + 40])]:
        mesh = panels.draw_map(axes, part, panels.color_limit(data))
    figure.colorbar(mesh, ax=onset).set_label(panels.signal_label(data), parse_math=False)
    onset.plot(
        data["frequencies"], zeros, "k--", linewidth=1, label="Estimated time zero", scaley=False
    )
    onset.legend(loc="upper right", fontsize="small")
    draw_cuts(spectra, traces, data, data)
    return figure
