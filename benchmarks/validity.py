"""How far the fast theories are from the hierarchy: `validity.py [grid] [random] [weights]`.

`grid` draws the manual's figure for one family of dimers, and `random` tries dimers and trimers of
all kinds. Both say how often the warning is right. `weights` fits the weights of the estimate
behind that warning, to random systems from other seeds.
"""

import itertools
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy

import uf2jax
from uf2jax._dynamics.validity import doubt_about, error_parts
from uf2jax._simulation.comparison import under

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "validity.png"
COUPLINGS, REORGANIZATIONS = (5, 15, 50, 150, 450), (1, 4, 15, 50, 150)
THEORIES, SIGNALS = ("cumulant", "redfield"), ("absorption", "transient absorption")
TOLERANCE = 5e-3


class Outcome(NamedTuple):
    error: float
    warned: bool
    parts: np.ndarray


def chain(energies, dipoles, coupling, bath, temperature) -> uf2jax.Model:
    sites = [uf2jax.Site(*each, bath=[bath]) for each in zip(energies, dipoles, strict=True)]
    couplings = coupling * (np.eye(len(sites), k=1) + np.eye(len(sites), k=-1))
    system = uf2jax.Aggregate(sites, couplings, temperature, secular=True)
    pulses = dict.fromkeys(["pump", "probe"], uf2jax.ImpulsivePulse())
    return uf2jax.Model(system, pulses, uf2jax.Lineshape(0, 30))


def random_chain(seed: int) -> uf2jax.Model:
    rng = np.random.default_rng(seed)
    count = 3 if seed % 5 == 0 else 2
    coupling, reorganization = np.exp(rng.uniform(np.log([8, 3]), np.log([350, 300 / count])))
    bath = uf2jax.Overdamped(reorganization, rng.uniform(30, 150))
    energies = 12000 + np.cumsum(rng.uniform(0, 400, count))
    return chain(energies, rng.normal(size=(count, 3)), coupling, bath, rng.uniform(130, 300))


def outcomes(model: uf2jax.Model) -> dict[tuple[str, str], Outcome]:
    system = model.system
    levels = np.linalg.eigvalsh(np.diag([x.energy for x in system.sites]) + system.couplings)
    frequencies = np.linspace(levels[0] - 700, levels[-1] + 700, 100)
    signals = (
        uf2jax.LinearAbsorption(frequencies),
        uf2jax.TransientAbsorption([50, 150, 400, 1000], frequencies),
    )
    found = {}
    for name, signal in zip(SIGNALS, signals, strict=True):
        exact = uf2jax.replace(model, {"system": under(system, "heom")})
        truth, experiment = uf2jax.simulate(exact, signal, TOLERANCE).values, signal._experiment()
        for theory in THEORIES:
            fast = uf2jax.replace(model, {"system": under(system, theory)})
            misses = uf2jax.simulate(fast, signal, TOLERANCE).values - truth
            kind = {"markovian": theory == "redfield"}
            found[theory, name] = Outcome(
                np.linalg.norm(misses) / np.linalg.norm(truth),
                doubt_about(fast, experiment, **kind) is not None,
                error_parts(fast, experiment, **kind),
            )
    return found


def score(found: list[dict[tuple[str, str], Outcome]]) -> None:
    for key in itertools.product(THEORIES, SIGNALS):
        errors, warned = np.array([each[key][:2] for each in found]).T
        large, small = warned[errors > 0.1], warned[errors < 0.03]
        print(
            f"  {', '.join(key)}: errors of {errors.min():.1%} to {errors.max():.0%}; warned "
            f"{large.sum():.0f} of {len(large)} above 10 %, "
            f"{small.sum():.0f} of {len(small)} below 3 %"
        )


def grid() -> None:
    energies, dipoles = (12000, 12200), ([1, 0, 0], [0.5, 0.8, 0])
    found = [
        outcomes(chain(energies, dipoles, coupling, uf2jax.Overdamped(reorganization, 80), 295))
        for reorganization, coupling in itertools.product(REORGANIZATIONS, COUPLINGS)
    ]
    score(found)
    figure, panels = plt.subplots(2, 2, figsize=(8.5, 7), layout="constrained")
    for axes, key in zip(panels.flat, itertools.product(THEORIES, SIGNALS), strict=True):
        errors, warned = np.reshape(np.transpose([x[key][:2] for x in found]), (2, 5, 5))
        shown = axes.imshow(100 * errors, "YlOrRd", "log", vmin=0.3, vmax=100, origin="lower")
        for (row, column), error in np.ndenumerate(100 * errors):
            text = f"{error:.{int(error < 10)}f}" + " !" * int(warned[row, column])
            axes.text(column, row, text, ha="center", va="center", c="w" if error > 25 else "k")
        axes.set_xticks(range(5), COUPLINGS)
        axes.set_yticks(range(5), REORGANIZATIONS)
        axes.set(xlabel="Coupling (cm⁻¹)", ylabel="Reorganization energy (cm⁻¹)")
        axes.set_title(", ".join(key).capitalize())
    figure.colorbar(shown, ax=panels, label="Distance from the exact signal (%)", shrink=0.6)
    figure.savefig(FIGURE, dpi=90)


def random() -> None:
    score([outcomes(random_chain(seed)) for seed in range(1000, 1030)])


def weights() -> None:
    found = [x for seed in range(50) for x in outcomes(random_chain(seed)).values()]
    errors, _, parts = map(np.array, zip(*found, strict=True))

    def misses(own: np.ndarray) -> np.ndarray:
        return np.log((np.linalg.norm(own * parts, axis=1) + 0.02) / (errors + 0.02))

    best = scipy.optimize.least_squares(misses, np.ones(parts.shape[1]), bounds=(0, 10)).x
    least = np.linalg.norm(best * parts, axis=1)[errors > 0.1].min()
    print(f"  Weights {best.round(2)}. Every error above 10 % has an estimate above {least:.3f}.")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "this system is outside the range")
    studies = {each.__name__: each for each in (grid, random, weights)}
    for chosen in sys.argv[1:] or ["grid", "random"]:
        print(chosen, flush=True)
        studies[chosen]()
