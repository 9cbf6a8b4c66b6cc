"""The analysis of a synthetic raw export."""

from pathlib import Path

import numpy as np

import uf2jax
from uf2jax._data.writing import check_writable, write_together
from uf2jax._units import NM_TIMES_WAVENUMBER

EXPORT = "synthetic_export.csv"

_TRUTH = {
    "Mode (cm⁻¹)": 1380,
    "Huang-Rhys factor": 0.65,
    "Singlet lifetime (fs)": 4_200,
    "Triplet lifetime (fs)": 95_000,
}
_PUMP, _PEAK, _NOISE = 532.0, 20.0, 0.12
"""The pump's wavelength in nm, and the peak signal and the noise in mOD."""


def run(folder: Path) -> "uf2jax.Analysis":
    """Write the synthetic map into `folder`, analyze it, and print the result beside the truth."""
    print(
        f"The data are synthetic: a dye that is simulated here and written to {EXPORT},\n"
        "with a chirp, a coherent artefact, scattered pump light and noise.",
        flush=True,
    )
    check_writable(folder, EXPORT)
    table = _export()
    write_together(folder, {EXPORT: lambda path: np.savetxt(path, table, "%.6g", ",")})
    flags = {"delay_unit": "ps", "spectral_unit": "nm", "signal_unit": "mOD"}
    words = " ".join(f"--{key.replace('_', '-')} {unit}" for key, unit in flags.items())
    print(f"\n$ uf2jax analyze {folder / EXPORT} {words}", flush=True)
    print(analysis := uf2jax.analyze(folder / EXPORT, folder, **flags))  # type: ignore[arg-type]

    print(f"\n{'':24}{'truth':>8}{'found':>12}")
    for (name, truth), (value, stderr) in zip(_TRUTH.items(), _found(analysis), strict=False):
        print(f"{name:24}{truth:8g}{value:12.5g} ± {float(f'{stderr or np.nan:.2g}'):g}")
    return analysis


def _found(analysis: "uf2jax.Analysis") -> list[tuple[float, float | None]]:
    if (molecule := analysis.molecule) is None:
        return []
    mode = (f"system.sites[0].bath[0].{key}" for key in ("frequency", "huang_rhys"))
    return [*(molecule.parameters.get(x, (np.nan, None)) for x in mode), *molecule.lifetimes[-2:]]


def _export() -> np.ndarray:
    """The synthetic map in mOD, with nm along its first row and ps down its first column."""
    delays = np.r_[np.arange(-1000, 1500, 30.0), np.geomspace(1500, 600_000, 70)]
    wavelengths = np.arange(430, 750, 2.0)
    x = (wavelengths - 590) / 100
    times = delays[:, None] - (150 + 240 * x - 35 * x**2)
    fine = np.r_[np.arange(-300, 400, 10.0), np.geomspace(400, 610_000, 200)]
    signal = uf2jax.TransientAbsorption(
        fine, NM_TIMES_WAVENUMBER / wavelengths, quantity="absorbance", part="sequential"
    )
    clean = uf2jax.simulate(_dye(), signal, 0.01).values
    values = np.transpose([np.interp(t, fine, y) for t, y in zip(times.T, clean.T, strict=True)])
    values *= _PEAK / abs(values).max()
    values += 3 * np.cos(x) * (1 - (times / 45) ** 2) * np.exp(-((times / 45) ** 2) / 2)
    scatter = np.exp(-(((wavelengths - _PUMP) / 4) ** 2))
    noise = np.random.default_rng(0).normal(size=values.shape) * (_NOISE + 2 * scatter)
    body = np.column_stack([delays / 1e3, values - 8 * scatter + noise])
    return np.vstack([np.r_[0, wavelengths], body])


def _dye() -> "uf2jax.Model":
    frequency, huang_rhys, singlet, triplet = _TRUTH.values()
    site = uf2jax.Site(
        19_700,
        [1, 0, 0],
        bath=[uf2jax.Underdamped(frequency, huang_rhys, 60), uf2jax.Overdamped(200, 40)],
        dark=[uf2jax.DarkState("triplet")],
        upper=[
            uf2jax.Level(14_400, [1, 0, 0], gaussian_sigma=450, strengths=[0.6, 0]),
            uf2jax.Level(15_600, [1, 0, 0], gaussian_sigma=600, strengths=[0, 0.5]),
        ],
    )
    steps = [
        uf2jax.Transfer(0, "triplet", time=singlet),
        uf2jax.Decay(time=triplet, source="triplet"),
    ]
    return uf2jax.Model(
        uf2jax.Aggregate([site], temperature=295, relaxation=steps),
        {
            "pump": uf2jax.GaussianPulse(NM_TIMES_WAVENUMBER / _PUMP, 105),
            "probe": uf2jax.ImpulsivePulse(),
        },
        uf2jax.Lineshape(gaussian_sigma=200),
    )
