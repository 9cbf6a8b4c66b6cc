"""The figure of a fit."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._errors import one_of
from uf2jax._fit.result import FitResult
from uf2jax._labels import described
from uf2jax._plot import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CUTS = 4


def plot_fit(result: FitResult, name: str | None = None) -> "Figure":
    """The data, the model and the residual, and cuts through them along both axes.

    Of more than two axes it shows the strongest slice, and of a complex signal the real part.
    Of a global fit it shows the set with this `name`, or else the first.
    """
    check.instance("result", result, FitResult)
    one_of("name", name := next(iter(result.sets)) if name is None else name, result.sets)
    part = result.sets[name]
    whole = [panels.ordered(each) for each in (part.data, part.fitted, part.residual)]
    strongest: tuple = ()
    if whole[0].ndim > 2:
        strengths = np.nansum(np.abs(whole[0].values) ** 2, axis=(-2, -1))
        strongest = np.unravel_index(strengths.argmax(), strengths.shape)
    data, fitted, residual = (each[strongest].real for each in whole)
    if data.ndim == 1:
        figure = panels.new_figure(6.4, 5.5)
        above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        _cut(above, data, fitted, "Model")
        above.legend()
        below.plot(residual[residual.dims[0]], residual, ".", markersize=3)
        panels.label_line(below, residual)
        below.set_ylabel("Residual")
    else:
        figure = panels.new_figure(13, 7.5)
        rows = figure.add_gridspec(2, 1)
        maps, cuts = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        shown = {"Data": data, "Model": fitted, "Data − model": residual}
        for axes, (title, values) in zip(maps.subplots(1, 3), shown.items(), strict=True):
            mesh = panels.draw_map(
                axes, values, panels.color_limit(residual if values is residual else data)
            )
            maps.colorbar(mesh, ax=axes).set_label(panels.signal_label(data), parse_math=False)
            axes.set_title(title)
        spectra, traces = cuts.subplots(1, 2)
        draw_cuts(spectra, traces, data, fitted)
    notes = [
        name if len(result.sets) > 1 else "",
        f"R² = {part.r_squared:.4f}, residual rms = {part.rms:.3g}",
        "" if result.converged else "not converged",
        panels.position_of(data),
        "real part" if np.iscomplexobj(part.data) else "",
    ]
    figure.suptitle(", ".join(filter(None, notes)))
    return figure


def draw_cuts(spectra: "Axes", traces: "Axes", data: xr.DataArray, fitted: xr.DataArray) -> None:
    """Rows from the rise onwards, and columns across the part of the spectrum that is strong."""
    power = np.nan_to_num(fitted.values) ** 2
    strength = power.mean(axis=1)
    first = int(np.argmax(strength > 0.15 * strength.max()))
    later = np.linspace(0, 1, _CUTS) ** 2 * (len(strength) - 1 - first)
    share = np.cumsum(np.sqrt(power.mean(axis=0)))
    columns = np.searchsorted(share, share[-1] * (np.arange(_CUTS) + 0.5) / _CUTS)
    for axes, name, picks in zip(
        (spectra, traces), map(str, data.dims), (first + later.astype(int), columns), strict=True
    ):
        for pick in np.unique(picks):
            label = f"{float(data[name][pick]):.0f} {described(name)['units']}"
            _cut(axes, data[{name: pick}], fitted[{name: pick}], label)
        title = None if fitted is data else "Dots: data. Lines: model."
        axes.legend(title=title, fontsize="small", title_fontsize="small")


def _cut(axes: "Axes", data: xr.DataArray, fitted: xr.DataArray, label: str) -> None:
    points = data[data.dims[0]]
    (line,) = axes.plot(points, fitted, label=label)
    axes.plot(points, data, ".", markersize=3, color=line.get_color())
    panels.label_line(axes, data)
