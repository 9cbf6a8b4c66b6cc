"""A fit to synthetic data, from a wrong start."""

from pathlib import Path

import numpy as np

import uf2jax

ANGLE, DURATION, CHIRP = "system.sites[1].dipole_azimuth", "pulses.pump.fwhm", "pulses.pump.gdd"
_TRUTH = {ANGLE: 58.0, DURATION: 30.0, CHIRP: 250.0}
_START = {ANGLE: 85.0, DURATION: 42.0, CHIRP: 0.0}
_BOUNDS = {ANGLE: (0, 180), DURATION: (10, 80), CHIRP: (-1000, 1000)}
_NAMES = {ANGLE: "Dipole angle (°)", DURATION: "Pump duration (fs)", CHIRP: "Pump chirp (fs²)"}
_NOISE = 0.02


def run(folder: Path) -> uf2jax.FitResult:
    print(
        "The data are synthetic: the vibronic dimer of Rose and Krich (2019), simulated here,\n"
        f"plus Gaussian noise of {_NOISE:.0%} of the peak signal.",
        flush=True,
    )
    delays = np.concatenate([np.linspace(-120, 120, 21), np.linspace(140, 900, 39)])
    signal = uf2jax.TransientAbsorption(
        delays, np.linspace(11250, 12050, 81), quantity="absorbance"
    )
    clean = uf2jax.simulate(uf2jax.replace(_dimer(), _TRUTH), signal)
    noise = np.random.default_rng(0).normal(0, _NOISE * float(abs(clean).max()), clean.shape)
    result = uf2jax.fit(uf2jax.replace(_dimer(), _START), clean + noise, _BOUNDS)
    uf2jax.save_fit(result, folder)

    print(f"\n{'':20}{'start':>8}{'truth':>8}{'fitted':>10}")
    for path, name in _NAMES.items():
        value, stderr = result.parameters[path]
        print(f"{name:20}{_START[path]:8g}{_TRUTH[path]:8g}{value:10.2f} ± {stderr or np.nan:.2f}")
    print(f"\nFit {result.message}: R² = {result.r_squared:.4f}")
    return result


def _dimer() -> uf2jax.Model:
    mode = uf2jax.Mode(frequency=200, huang_rhys=0.025)
    sites = [uf2jax.Site(11500, [1, 0, 0], [mode]), uf2jax.Site(11650, [0, 1, 0], [mode])]
    pulse = uf2jax.GaussianPulse(center=11670, fwhm=8.84)
    return uf2jax.Model(
        uf2jax.Aggregate(sites, couplings=[[0, 66.14], [66.14, 0]]),
        {"pump": pulse, "probe": pulse},
        uf2jax.Lineshape(lorentzian_hwhm=10, gaussian_sigma=45),
    )
