"""Whether lifetimes can be trusted: `lifetimes.py [scans] [together] [seeded] [few] [stories]`.

`scans` analyzes five measured scans of one sample alone, and `together` at once. `seeded` and `few`
count false claims and the misses of true ones in synthetic maps, of 145 and of 14 delays. SEEDS
sets their range, such as 0-100. `stories` prints the findings for the maps in ../shared/synthetic/.
"""

import json
import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import threadpoolctl
from analysis import ANALYZE, MEASURED, timed

import uf2jax

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import lab_maps  # noqa: E402

UNITS = {"delay_unit": "ps", "spectral_unit": "nm", "signal_unit": "OD"}
FEW_DELAYS = (
    np.r_[-1000, -500, 0, 300, 600, np.geomspace(1000, 3e4, 9)],
    np.r_[-1500:2000:450, 3e3, 5e3, 9e3, 1.5e4, 3e4, 1e5],
)


def analyzed(data, **units) -> uf2jax.Analysis:
    with threadpoolctl.threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return uf2jax.analyze(data, kinetics_only=True, progress=False, **units)


def words(analysis: uf2jax.Analysis) -> str:
    lifetimes = (
        f"{x.value / 1e3:.4g} ± {(x.stderr or 0) / 1e3:.2g}"
        + (f" ({x.flag.split(':')[0]})" if x.flag else "")
        for x in analysis.kinetics.lifetimes
    )
    findings = (x.kind + (f" {x.value:.4g}" if x.value else "") for x in analysis.findings)
    return f"{', '.join(lifetimes)} ps; {', '.join(findings)}"


def of_a_scan(file: Path) -> tuple[str, float, float]:
    analysis = analyzed(file, **UNITS)
    value, stderr = min(analysis.kinetics.lifetimes, key=lambda x: abs(np.log(x.value / 4000)))
    return words(analysis), np.log(value), (stderr or np.nan) / value


def scans() -> None:
    files = sorted((MEASURED / "scans").glob("*.SIA"))
    with ProcessPoolExecutor() as pool:
        texts, logs, errors = zip(*pool.map(of_a_scan, files), strict=True)
    print("\n".join(texts))
    logs, errors = np.array(logs), np.array(errors)
    chi = np.sum(((logs - np.average(logs, weights=errors**-2)) / errors) ** 2) / (len(logs) - 1)
    print(f"Near 4 ps, the logarithm scatters by {logs.std(ddof=1):.2f}, with χ² of {chi:.2f}")


def together() -> None:
    """Times one scan, all five, and nine, of which four are copies with a little more noise."""
    files, rng = sorted((MEASURED / "scans").glob("*.SIA")), np.random.default_rng(0)
    flags = ["--kinetics-only", *(f"--{k.replace('_', '-')}={x}" for k, x in UNITS.items())]
    with tempfile.TemporaryDirectory() as folder:
        for file in files[:4]:
            table = np.loadtxt(file)
            table[1:, 1:] += rng.normal(0, 1e-4, table[1:, 1:].shape)
            np.savetxt(copy := Path(folder, file.name), table, delimiter="\t")
            files.append(copy)
        for count in (1, 5, 9):
            seconds, _, output = timed(*ANALYZE, *files[:count], "-o", Path(folder, "out"), *flags)
            print(f"{count} scans: {seconds:.1f} s", output * (count == 5), sep="\n")


def of_a_seed(seed: int, few: bool) -> tuple[np.ndarray, int, int, str]:
    options = {"lifetimes": [3000], "delays": FEW_DELAYS[seed % 2]} if few else {}
    if (kinds := os.environ.get("KINDS")) is not None:
        options["kinds"] = tuple(kinds.split())
    data, truth, kinds = lab_maps.lab_map(seed, **options)
    analysis = analyzed(data)
    text = f"{seed}: {np.round(truth / 1e3, 2)} with {', '.join(kinds)}: {words(analysis)}"
    return *lab_maps.scored(analysis, truth), len(truth), text


def seeded(few: bool = False) -> None:
    """A claim is false if it is over a factor of 1.5 and three errors from every true lifetime."""
    seeds = range(*map(int, os.environ.get("SEEDS", "0-100").split("-")))
    with ProcessPoolExecutor() as pool:
        claims, found, true, texts = zip(
            *pool.map(of_a_seed, seeds, [few] * len(seeds)), strict=True
        )
    false = [(each > [np.log(1.5), 3]).all(axis=1).any() for each in claims]
    for each, text, missed in zip(claims, texts, np.less(found, true), strict=True):
        if missed or (each[:, 1] > 3).any():
            print(text)
    misses = np.concatenate(claims)[:, 1]
    print(
        f"{sum(false)} of {len(seeds)} maps claim a false lifetime. Of {len(misses)} claims, "
        f"{np.mean(misses < 1):.1%} are within one error and {np.mean(misses < 3):.1%} within "
        f"three. {sum(found)} of {sum(true)} lifetimes are claimed."
    )


def few() -> None:
    seeded(few=True)


def of_a_story(name: str) -> str:
    return words(analyzed(MEASURED.parent / "synthetic" / f"{name}.csv"))


def stories() -> None:
    truth = json.loads((MEASURED.parent / "synthetic" / "truth.json").read_text())
    with ProcessPoolExecutor() as pool:
        for (name, story), text in zip(truth.items(), pool.map(of_a_story, truth), strict=True):
            print(f"{name} {story['lifetimes']}: {text}", flush=True)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (scans, together, seeded, few, stories)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
