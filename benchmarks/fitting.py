"""Fits to synthetic data: `fitting.py [coverage] [starts] [peer] [sister]`."""

import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.optimize
import xarray as xr
from against_peers import Contest, alone, task_of, timed
from cases import DELAYS, DIMER, Case, with_fwhm
from peers import PEERS
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

import uf2jax

ENERGIES = ["system.sites[0].energy", "system.sites[1].energy"]
OTHERS = [
    "system.couplings[0][1]",
    "system.sites[0].modes[0].frequency",
    "system.sites[0].modes[0].huang_rhys",
    "system.sites[1].dipole_azimuth",
    "lineshape.gaussian_sigma",
    "pulses.pump.fwhm",
]
PATHS = ENERGIES + OTHERS
# The peer takes one pulse for pump and probe, and no delay below zero.
TIES = {
    "system.sites[1].modes[0].frequency": OTHERS[1],
    "system.sites[1].modes[0].huang_rhys": OTHERS[2],
    "pulses.probe.fwhm": OTHERS[5],
}
MODEL = uf2jax.replace(with_fwhm(DIMER, 20), {OTHERS[3]: 60})
TRUTH = np.array([uf2jax.get(MODEL, path) for path in PATHS])
SIGNAL = uf2jax.TransientAbsorption(
    DELAYS[:40], np.linspace(11170, 12170, 100), quantity="heterodyne"
)
CLEAN = uf2jax.simulate(MODEL, SIGNAL, 1e-5)
NOISE, STARTS = 0.02, 16


def model_at(values: np.ndarray) -> uf2jax.Model:
    changes = dict(zip(PATHS, values, strict=True))
    return uf2jax.replace(MODEL, changes | {path: changes[source] for path, source in TIES.items()})


def noisy(clean: xr.DataArray, seed: int, blur: float = 0) -> xr.DataArray:
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), blur, mode="wrap")
    return clean + NOISE * float(abs(clean).max()) * noise / noise.std()


def trial(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A start that is 100 cm⁻¹ or 20 % off in everything, and bounds about it."""
    signs = np.random.default_rng([1, seed]).choice([-1, 1], len(PATHS))
    start = np.r_[TRUTH[:2] + 100 * signs[:2], TRUTH[2:] * (1 + 0.2 * signs[2:])]
    reach = np.r_[150, 150, 0.4 * start[2:]]
    return start, np.array([start - reach, start + reach])


def fitted(
    data: xr.DataArray, start: np.ndarray, bounds: np.ndarray, **options
) -> uf2jax.FitResult:
    free = dict(zip(PATHS, map(tuple, bounds.T), strict=True))
    free |= {path: {"tie": source} for path, source in TIES.items()}
    return uf2jax.fit(model_at(start), data, free, signal=SIGNAL, progress=False, **options)


def values_of(result: uf2jax.FitResult) -> np.ndarray:
    return np.array([result.parameters[path].value for path in PATHS])


def is_truth(values: np.ndarray) -> bool:
    """Within 5 cm⁻¹ or 5 %. The two sites may have changed places."""
    found = np.r_[np.sort(values[:2]), values[2:]]
    return bool((abs(found - TRUTH) < np.r_[5, 5, 0.05 * TRUTH[2:]]).all())


def coverage() -> None:
    """How often the truth lies within one standard error, over 200 fits of a monomer's map."""
    site, impulse = uf2jax.Site(11650, [1, 0, 0], [uf2jax.Mode(200, 0.2)]), uf2jax.ImpulsivePulse()
    model = uf2jax.Model(
        uf2jax.Aggregate([site]), {"pump": impulse, "probe": impulse}, DIMER.lineshape
    )
    signal = dataclasses.replace(SIGNAL, delays=DELAYS[1:41])
    clean, paths = uf2jax.simulate(model, signal, 1e-5), [ENERGIES[0], *OTHERS[1:3], OTHERS[4]]
    truth = np.array([uf2jax.get(model, path) for path in paths])
    for blur, errors in [(0, "sandwich"), (1.5, "sandwich"), (1.5, "independent")]:
        options, inside = {"signal": signal, "errors": errors, "approach_steps": 0}, []
        for seed in range(200):
            data, free = noisy(clean, seed, blur), {path: {} for path in paths}
            result = uf2jax.fit(model, data, free, progress=False, **options)
            values, stderr = np.array([result.parameters[path] for path in paths], float).T
            inside.append(result.converged & (abs(values - truth) <= stderr))
        each = np.mean(inside, axis=0)
        print(
            f"  noise blurred over {blur} points, {errors:12}{each.mean():.1%} "
            f"({each.min():.1%} to {each.max():.1%} by parameter)",
            flush=True,
        )


def starts() -> None:
    found = 0
    for seed in range(20):
        data = noisy(CLEAN, seed)
        seconds, result = timed(lambda: fitted(data, *trial(seed), starts=STARTS))  # noqa: B023
        found += (success := is_truth(values_of(result)))
        print(f"  {seed:2} {success!s:6}{seconds:5.1f} s, {len(result.minima)} minima", flush=True)
    print(f"  Found the truth in {found} of 20 trials, with {STARTS} starts each.")


def starts_of(seed: int) -> list[np.ndarray]:
    start, bounds = trial(seed)
    return [start, *np.random.default_rng(seed).uniform(*bounds, (STARTS - 1, len(start)))]


def ours(seed: int) -> tuple[float, int]:
    """The seconds from nothing, and the starts that it took."""
    data, bounds, began = noisy(CLEAN, seed), trial(seed)[1], time.perf_counter()
    found = (is_truth(values_of(fitted(data, x, bounds, max_steps=40))) for x in starts_of(seed))
    count = next((n for n, success in enumerate(found, 1) if success), 0)
    return time.perf_counter() - began, count


def peer(seed: int = 0) -> None:
    """SciPy around the fastest peer. Both go through the same starts until they have the truth."""
    name, data, bounds = "ultrafastultrafast", noisy(CLEAN, seed), trial(seed)[1]
    settings, calls = Contest(Case(MODEL, SIGNAL)).cheapest(name)[0], []

    def residual(values: np.ndarray) -> np.ndarray:
        task = task_of(Case(model_at(values), SIGNAL), settings.quanta)
        with tempfile.TemporaryDirectory() as folder:
            seconds, (frequencies, signal) = timed(PEERS[name](task, settings, folder))
        calls.append(seconds)
        signal = CubicSpline(frequencies, signal, axis=-1)(SIGNAL.frequencies).ravel()
        return signal * (signal @ data.values.ravel()) / (signal @ signal) - data.values.ravel()

    seconds, count = alone(ours, seed)
    print(f"  uf2jax: {seconds:.1f} s, {count or 'none'} of {STARTS} starts", flush=True)
    for count, first in enumerate(starts_of(seed), 1):
        values = scipy.optimize.least_squares(
            residual, first, bounds=bounds, x_scale=np.ptp(bounds, axis=0), ftol=1e-4, max_nfev=40
        ).x
        so_far = f"{len(calls)} spectra in {sum(calls):.0f} s"
        print(f"  SciPy's start {count}: {is_truth(values)}, {so_far}", flush=True)
        if is_truth(values):
            break
    print(f"  SciPy: {sum(calls):.0f} s in the peer. Ratio {sum(calls) / seconds:.3g}")


def sister() -> None:
    """The whole-map job on a made-up relative, whose noise is the measured map's residual."""
    root = Path(__file__).parents[1]
    job = uf2jax.load_job(root / "fitting" / "pdi_relaxation" / "fit.toml")
    result = job.fit(root.parent / "shared" / "measured" / "2016co_tol.ascii", progress=False)
    truth = {"system.relaxation[0].time": 5e3, "system.relaxation[1].time": 9e4}
    truth["system.sites[0].energy"] = result.parameters["system.sites[0].energy"].value - 80
    delays, frequencies = (result.residual[name].values for name in ("delays", "frequencies"))
    zeros, samples = (
        700 + 3 * (1e7 / frequencies - 550),
        np.r_[-1500:1000:20, np.geomspace(1e3, 1e6)],
    )
    signal = dataclasses.replace(
        job.signal, delays=samples, frequencies=frequencies, quantity="absorbance"
    )
    clean = uf2jax.simulate(uf2jax.replace(result.model, truth), signal)
    columns = [
        CubicSpline(samples, x)(delays - t) for x, t in zip(clean.values.T, zeros, strict=True)
    ]
    data = result.residual + result.parameters["instrument.scale"].value * np.transpose(columns)
    with tempfile.TemporaryDirectory() as folder:
        table = np.block([[0, 1e7 / frequencies], [delays[:, None] / 1000, data.values]])
        np.savetxt(file := Path(folder, "sister.csv"), table, delimiter=",")
        seconds, found = timed(lambda: job.fit(file, progress=False))
    for name, each in {"measured": result, "sister": found}.items():
        print(f"  {name}: {each.message}, rms {each.rms:.3f}")
        for path in [*truth, "instrument.time_zero[0]"]:
            print(f"    {path} {each.parameters[path]}")
    print(f"  The sister took {seconds:.0f} s. It has {truth}, and time zero at 700 fs.")


if __name__ == "__main__":
    studies = {"coverage": coverage, "starts": starts, "peer": peer, "sister": sister}
    for study in sys.argv[1:] or studies:
        print(study, flush=True)
        studies[study]()
