"""The figure of what a fit's components do not show: its noise, and two maps that assume less."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from uf2jax._fit.components.associated import partial_map
from uf2jax._fit.components.instrument import mean_time_zero, response_width, time_zero_of
from uf2jax._fit.result import FittedSet
from uf2jax._plot import panels
from uf2jax._units import TWO_PI_C

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_PATTERNS = 4
_MOST_COLUMNS = 100
_FEWEST_DELAYS = 12


def plot_noise(part: FittedSet) -> "Figure | None":
    """Plot the noise model, the lifetime density map and the residual's Fourier map."""
    if (noise := part.noise_model) is None or part.data.ndim == 1 or part.data.shape[1] < 3:
        return None
    figure, places = panels.grid(2, 2)
    _draw_spectra(figure.add_subplot(places[0]), noise, part.data.attrs)
    _draw_power(figure.add_subplot(places[1]), noise, mean_time_zero(part.instrument, part.data))
    if (density := part.lifetime_density) is not None:
        _draw_density(figure.add_subplot(places[2]), density)
    if (fourier := fourier_map(part)) is not None:
        _draw_fourier(figure.add_subplot(places[3]), fourier)
    return figure


def plot_anisotropy(values: xr.DataArray, decay: xr.DataArray) -> "Figure":
    """Plot the anisotropy at each point, and the decay of its mean."""
    figure, places = panels.grid(1, 1 + (values.ndim > 1))
    if values.ndim > 1:
        axes = figure.add_subplot(places[0])
        figure.colorbar(panels.draw_map(axes, panels.in_lab_units(values), 0.5), label="Anisotropy")
        axes.set_title("The anisotropy, where the signal is clear")
    axes, (measured, fitted) = figure.add_subplot(places[-1]), panels.in_lab_units(decay, 0)
    axes.plot(measured["delays"], measured, ".", measured["delays"], fitted, "-")
    if measured.size:
        panels.label_line(axes, measured)
    panels.legend(axes, ["Measured", "Fitted"])
    axes.set_title("The mean anisotropy, weighted by the squared signal")
    return figure


def fourier_map(part: FittedSet) -> xr.DataArray | None:
    """The amplitude of each frequency in what the decays leave, at the fine delays after the rise.

    The fitted beats are part of it. It is None if there are too few such delays.
    """
    residual = part._own_residual.reset_coords(drop=True)
    if part.amplitudes is not None:
        residual = residual + partial_map(part._setup, part.amplitudes, part.data, "beats")
    delays, zeros = (
        residual["delays"].values,
        time_zero_of(part.instrument, residual["frequencies"].values),
    )
    times = delays[:, None] - (0 if zeros is None else zeros) + 0 * residual.values
    after = times > 2 * response_width(part.instrument, part._setup.get("pulses"))
    steps = np.gradient(delays)
    if (late := after.any(axis=1)).sum() < _FEWEST_DELAYS:
        return None
    fine = late & (steps < 3 * np.median(steps[late][:5]))
    if fine.sum() < _FEWEST_DELAYS:
        return None
    omegas = np.linspace(0, np.pi / np.median(steps[fine]), min(2 * fine.sum(), 200))
    sums = np.exp(1j * np.outer(omegas, delays[fine])) @ np.where(after, residual.values, 0)[fine]
    counts = after[fine].sum(axis=0)
    axes = {"beat_frequencies": omegas / TWO_PI_C, "frequencies": residual["frequencies"].variable}
    amplitudes = 2 * abs(sums) / np.where(counts > 0, counts, np.nan)
    return xr.DataArray(amplitudes, axes, tuple(axes), attrs=part.data.attrs)


def _draw_spectra(axes: "Axes", noise: xr.Dataset, attrs: dict) -> None:
    own, patterns = (
        panels.in_lab_units(noise[x].assign_attrs(attrs)) for x in ("independent", "patterns")
    )
    shown, wavelengths = patterns.values[:_SHOWN_PATTERNS], own[panels.WAVELENGTHS].values
    axes.plot(wavelengths, own.values, "k", linewidth=1.5)
    for pattern in shown:
        axes.plot(wavelengths, pattern * np.sign(pattern.sum() or 1), linewidth=1)
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    panels.label_line(axes, own, panels.signal_label(own, "Standard deviation"))
    panels.legend(axes, ["Independent noise", *(f"Pattern {n + 1}" for n in range(len(shown)))])
    axes.set_title(f"The probe's noise, with {len(patterns)} patterns")


def _draw_power(axes: "Axes", noise: xr.Dataset, time_zero: float | None) -> None:
    names = {
        "power": "Pump's power",
        "power_drift": "Its drift",
        "scatter_drift": "Drift of the scatter",
    }
    shown = {name: panels.in_lab_units(100 * noise[name], time_zero) for name in names}
    shown = {name: x for name, x in shown.items() if x.any() or name == "power"}
    for name, each in shown.items():
        axes.plot(each["delays"].values, each.values, "." if name == "power" else "-")
    panels.label_line(axes, shown["power"], "Change (%)")
    panels.legend(axes, [names[name] for name in shown])
    axes.set_title("The pump's power")


def _draw_density(axes: "Axes", density: xr.DataArray) -> None:
    shown = _thinned(density)
    shown = shown.assign_coords(
        lifetime=(
            "lifetime",
            shown["lifetime"].values / 1e3,
            {"long_name": "Lifetime", "units": "ps"},
        )
    )
    mesh = panels.draw_map(axes, shown, float(np.nanquantile(abs(shown), 0.99)) or 1)
    axes.figure.colorbar(mesh, label=panels.signal_label(shown, "Amplitude per decade"))
    axes.set(yscale="log", title="Lifetime density")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def _draw_fourier(axes: "Axes", fourier: xr.DataArray) -> None:
    shown = _thinned(fourier)
    shown["beat_frequencies"].attrs = {"long_name": "Frequency", "units": "cm⁻¹"}
    mesh = panels.draw_map(axes, shown, panels.color_limit(shown), signed=False)
    axes.figure.colorbar(mesh, label=panels.signal_label(shown, "Amplitude"))
    axes.set_title("Fourier map of what the decays leave")


def _thinned(values: xr.DataArray) -> xr.DataArray:
    """A map in the lab's units, averaged down to about as many wavelengths as can be seen."""
    shown = panels.in_lab_units(values)
    size = -(-shown.sizes[panels.WAVELENGTHS] // _MOST_COLUMNS)
    return shown.coarsen({panels.WAVELENGTHS: size}, boundary="trim").mean(keep_attrs=True)
