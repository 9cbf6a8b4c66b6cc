"""The parts of figures. They are built without pyplot, so they need no display."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from uf2jax._errors import InputError
from uf2jax._labels import described, in_order, is_axis
from uf2jax._units import NM_TIMES_WAVENUMBER

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

_QUANTITIES = {
    "heterodyne": "Heterodyne signal",
    "absorbance": "Absorbance signal",
    "fluorescence": "Fluorescence signal",
    "response": "Response",
}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to import, and most programs draw nothing

    figure = Figure((width, height), layout="constrained")
    # Notebooks show it without pyplot.
    figure._repr_png_ = lambda: png_of(figure)  # type: ignore[attr-defined]
    return figure


def ordered(spectrum: xr.DataArray) -> xr.DataArray:
    if not spectrum.dims or not all(
        is_axis(name) and name in spectrum.coords for name in spectrum.dims
    ):
        raise InputError(
            f"spectrum: has the axes {spectrum.dims}, but needs coordinates such as delays and "
            "frequencies, as `simulate` gives them."
        )
    return spectrum.sortby(list(spectrum.dims)).transpose(*in_order(map(str, spectrum.dims)))


def draw_map(
    axes: "Axes", spectrum: xr.DataArray, limit: float, *, signed: bool = True
) -> "QuadMesh":
    """The last axis runs across, unless the other is the excitation frequency."""
    spectrum = spectrum.T if spectrum.dims[0] == "excitation_frequencies" else spectrum
    up, across = map(str, spectrum.dims)
    x, y = spectrum[across].values, spectrum[up].values
    colors, low = ("RdBu_r", -limit) if signed else ("magma_r", 0)
    mesh = axes.pcolormesh(_edges(x), _edges(y), spectrum.values, cmap=colors, vmin=low, vmax=limit)
    axes.set(xlabel=axis_label(across), ylabel=axis_label(up), facecolor="0.8")
    axes.locator_params(axis="x", nbins=4)
    if up == "delays":
        _scale_delays(axes.set_yscale, y)
    if (up, across) == ("delays", "frequencies") and x.min() > 0:
        top = axes.secondary_xaxis("top", functions=(_reciprocal, _reciprocal))
        top.set_xlabel("Wavelength (nm)")
        top.locator_params(axis="x", nbins=5)
    return mesh


def label_line(axes: "Axes", spectrum: xr.DataArray) -> None:
    axes.set_xlabel(axis_label(str(spectrum.dims[0])))
    axes.set_ylabel(signal_label(spectrum), parse_math=False)
    if spectrum.dims[0] == "delays":
        _scale_delays(axes.set_xscale, spectrum["delays"].values)
        axes.margins(x=0)


def axis_label(name: str) -> str:
    return "{long_name} ({units})".format(**described(name))


def position_of(spectrum: xr.DataArray) -> str:
    """Where a slice was taken."""
    places = (
        (described(str(name)), each)
        for name, each in spectrum.coords.items()
        if each.ndim == 0 and is_axis(name)
    )
    return ", ".join(
        f"{axis['long_name']} {float(value):g} {axis['units']}" for axis, value in places
    )


def signal_label(spectrum: xr.DataArray) -> str:
    if (quantity := spectrum.attrs.get("quantity", "")) == "anisotropy":
        return "Anisotropy"
    return f"{_QUANTITIES.get(quantity, 'Signal')} ({spectrum.attrs.get('units', 'arb. units')})"


def color_limit(spectrum: xr.DataArray) -> float:
    """A few outliers, such as scattered pump light, saturate the scale."""
    if spectrum.attrs.get("quantity") == "anisotropy":  # it diverges where the signal changes sign
        return float(np.nanquantile(np.abs(spectrum.values), 0.9)) or 1.0
    return float(np.nanquantile(np.abs(spectrum.values), 0.999)) or 1.0


def _scale_delays(set_scale: Callable[..., None], delays: np.ndarray) -> None:
    """Linear where they were measured in fine steps, and logarithmic beyond."""
    if len(delays) > 9 and abs(delays).max() > 20 * (fine := np.quantile(abs(delays), 0.4)) > 0:
        set_scale("symlog", linthresh=1.2 * fine, linscale=1.5)


def png_of(figure: "Figure", dpi: int = 100) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=dpi)
    return image.getvalue()


def _edges(points: np.ndarray) -> np.ndarray:
    """Of the cells around ascending `points`, which may be uneven or single."""
    middles = (points[1:] + points[:-1]) / 2
    if points[0] == points[-1]:
        return points[0] + np.linspace(-0.5, 0.5, len(points) + 1)
    return np.concatenate([points[:1], middles, points[-1:]])


def _reciprocal(values: Any) -> np.ndarray:
    return NM_TIMES_WAVENUMBER / np.maximum(values, 1e-9)
