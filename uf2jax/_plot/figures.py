"""Figures of spectra and of fits. They are built without pyplot, so they need no display."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._fit.result import FitResult
from uf2jax._units import NM_TIMES_WAVENUMBER

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"delays": "Delay (fs)", "frequencies": "Frequency (cm⁻¹)"}
_CUTS = 4


def plot_spectrum(spectrum: xr.DataArray) -> "Figure":
    """A map in diverging colours centred on zero, or a line for a spectrum without delays."""
    check.instance("spectrum", spectrum, xr.DataArray)
    figure, spectrum = _figure(6.4, 4.2), _ordered(spectrum)
    axes = figure.subplots()
    if spectrum.ndim == 2:
        _map(axes, spectrum, _limit(spectrum))
    else:
        axes.plot(spectrum[spectrum.dims[0]], spectrum)
        _label_line(axes, spectrum)
    return figure


def plot_fit(result: FitResult) -> "Figure":
    """The data, the model and the residual, and cuts through them along both axes."""
    check.instance("result", result, FitResult)
    data, fitted, residual = map(_ordered, (result.data, result.fitted, result.residual))
    if data.ndim == 1:
        figure = _figure(6.4, 5.5)
        above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        _cut(above, data, fitted, "Model")
        above.legend()
        below.plot(residual["frequencies"], residual, ".", markersize=3)
        _label_line(below, residual)
        below.set_ylabel("Residual")
    else:
        figure = _figure(13, 7.5)
        rows = figure.add_gridspec(2, 1)
        maps, cuts = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        panels = {"Data": data, "Model": fitted, "Data − model": residual}
        for axes, (title, values) in zip(maps.subplots(1, 3), panels.items(), strict=True):
            _map(axes, values, _limit(residual if values is residual else data))
            axes.set_title(title)
        spectra, traces = cuts.subplots(1, 2)
        _cuts(spectra, traces, data, fitted)
    state = "" if result.converged else ", not converged"
    figure.suptitle(f"R² = {result.r_squared:.4f}, residual rms = {result.rms:.3g}{state}")
    return figure


def _cuts(spectra: "Axes", traces: "Axes", data: xr.DataArray, fitted: xr.DataArray) -> None:
    """Spectra from the rise onwards, and traces across the part of the spectrum that is strong."""
    strength = np.nanmean(fitted.values**2, axis=1)
    first = int(np.argmax(strength > 0.15 * strength.max()))
    later = np.linspace(0, 1, _CUTS) ** 2 * (len(strength) - 1 - first)
    for row in np.unique(first + later.astype(int)):
        _cut(spectra, data[row], fitted[row], f"{float(data['delays'][row]):.0f} fs")
    share = np.cumsum(np.sqrt(np.nanmean(fitted.values**2, axis=0)))
    for column in np.unique(np.searchsorted(share, share[-1] * (np.arange(_CUTS) + 0.5) / _CUTS)):
        label = f"{float(data['frequencies'][column]):.0f} cm⁻¹"
        _cut(traces, data[:, column], fitted[:, column], label)
    for axes in (spectra, traces):
        axes.legend(title="Dots: data. Lines: model.", fontsize="small", title_fontsize="small")


def _cut(axes: "Axes", data: xr.DataArray, fitted: xr.DataArray, label: str) -> None:
    points = data[data.dims[0]]
    (line,) = axes.plot(points, fitted, label=label)
    axes.plot(points, data, ".", markersize=3, color=line.get_color())
    _label_line(axes, data)


def _map(axes: "Axes", spectrum: xr.DataArray, limit: float) -> None:
    x, y = spectrum["frequencies"].values, spectrum["delays"].values
    mesh = axes.pcolormesh(
        _edges(x), _edges(y), spectrum.values, cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    axes.set(xlabel=_LABELS["frequencies"], ylabel=_LABELS["delays"], facecolor="0.8")
    axes.locator_params(axis="x", nbins=5)
    if x.min() > 0:
        top = axes.secondary_xaxis("top", functions=(_reciprocal, _reciprocal))
        top.set_xlabel("Wavelength (nm)")
    axes.figure.colorbar(mesh, ax=axes).set_label(_signal_label(spectrum), parse_math=False)


def _label_line(axes: "Axes", spectrum: xr.DataArray) -> None:
    axes.set_xlabel(_LABELS[str(spectrum.dims[0])])
    axes.set_ylabel(_signal_label(spectrum), parse_math=False)


def _signal_label(spectrum: xr.DataArray) -> str:
    name = {"heterodyne": "Heterodyne signal", "absorbance": "Absorbance signal"}
    quantity = name.get(spectrum.attrs.get("quantity", ""), "Signal")
    return f"{quantity} ({spectrum.attrs.get('units', 'arb. units')})"


def _edges(points: np.ndarray) -> np.ndarray:
    """Of the cells around ascending `points`, which may be uneven or single."""
    middles = (points[1:] + points[:-1]) / 2
    if points[0] == points[-1]:
        return points[0] + np.linspace(-0.5, 0.5, len(points) + 1)
    return np.concatenate([points[:1], middles, points[-1:]])


def _limit(spectrum: xr.DataArray) -> float:
    """Of the colour scale. A few outliers, such as scattered pump light, saturate it."""
    return float(np.nanquantile(np.abs(spectrum.values), 0.999)) or 1.0


def _ordered(spectrum: xr.DataArray) -> xr.DataArray:
    return spectrum.sortby(list(spectrum.dims)).transpose(*_LABELS, missing_dims="ignore")


def _reciprocal(values: Any) -> np.ndarray:
    return NM_TIMES_WAVENUMBER / np.maximum(values, 1e-9)


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import, and most programs draw nothing

    figure = Figure((width, height), layout="constrained")

    def as_png() -> bytes:
        figure.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()

    figure._repr_png_ = as_png  # type: ignore[attr-defined]  # notebooks show it without pyplot
    return figure
