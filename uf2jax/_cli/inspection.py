"""A first look at a data file."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from uf2jax._data import units
from uf2jax._data.noise import estimated_noise
from uf2jax._data.reading import Loaded
from uf2jax._fit.chirp import instrument_for
from uf2jax._labels import described


def is_map(data: xr.DataArray) -> bool:
    return data.dims == ("delays", "frequencies") and min(data.shape) > 1 and data.dtype.kind == "f"


def summary_of(loaded: Loaded) -> str:
    return "\n".join(f"{name:12}{text}" for name, text in _facts(loaded))


def _facts(loaded: Loaded) -> Iterator[tuple[str, str]]:
    data, unit = loaded.data, loaded.data.attrs.get("units", "(no unit stated)")
    yield "Format", loaded.format
    own = {axis: loaded.units[role] for role, axis in units.AXES.items() if role in loaded.units}
    for axis in map(str, data.dims):
        points, label = data[axis].values, own.get(axis, described(axis)["units"])
        points = np.sort(units.converted(points, label, back=True)) if axis in own else points
        steps = np.diff(points)
        span = f"{len(points)} from {points[0]:.6g} to {points[-1]:.6g} {label}"
        name = "Spectral" if axis == "frequencies" else axis.capitalize() + " "
        yield name, span + (f", {steps.min():.3g} to {steps.max():.3g} apart" if len(steps) else "")
    yield "Missing", f"{float(data.isnull().mean()):.1%} of the points"
    if data.count():
        yield "Signal", f"from {float(data.real.min()):.4g} to {float(data.real.max()):.4g} {unit}"
    if len(data) >= 10 and (noise := estimated_noise(data)).count():
        yield "Noise", f"about {float(noise.median()):.2g} {unit}"
        if is_map(data):
            instrument = instrument_for(data)
            assert instrument.time_zero is not None
            zero, slope = instrument.time_zero[:2]
            where = f"{instrument.reference_wavelength:g} nm"
            yield "Time zero", f"about {zero:.0f} fs at {where}, moving {slope:.0f} fs per 100 nm"
