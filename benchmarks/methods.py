"""UF² against the two comparison methods: their agreement, and their cost by system size."""

import dataclasses
import time
from pathlib import Path

import jax
import numpy as np

import uf2jax

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
SIGNAL = uf2jax.TransientAbsorption(
    np.linspace(0, 2400, 90), np.linspace(11200, 12100, 64), orientation="fixed"
)


def chain(count: int) -> uf2jax.Model:
    """Sites with a mode each at S = 0.02, seeded, and coupled to their neighbours."""
    rng = np.random.default_rng(count)
    sites = [
        uf2jax.Site(
            rng.uniform(11500, 11800),
            rng.normal(size=3),
            [uf2jax.Mode(rng.uniform(180, 260), 0.02)],
        )
        for _ in range(count)
    ]
    system = uf2jax.Aggregate(sites, 66 * (np.eye(count, k=1) + np.eye(count, k=-1)))
    pulse = uf2jax.GaussianPulse(11650, 8.84)
    return uf2jax.Model(system, {"pump": pulse, "probe": pulse}, uf2jax.Lineshape(10, 45))


def timed(
    model: uf2jax.Model, signal: uf2jax.TransientAbsorption, method: str, **options: int
) -> tuple[np.ndarray, float, str]:
    """The spectrum, the time of a compiled call, and the sizes of the manifolds."""
    spectrum = uf2jax.plan(model, signal, method=method, derivatives=False, **options)
    compiled = jax.jit(spectrum).lower(model).compile()
    times: list[float] = []
    while sum(times) < 2:
        start = time.perf_counter()
        values = np.asarray(compiled(model))
        times.append(time.perf_counter() - start)
    return (
        values,
        float(np.median(times)),
        repr(spectrum).split("manifolds of ")[1].split(" states")[0],
    )


def distance(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def compare(
    model: uf2jax.Model, signal: uf2jax.TransientAbsorption, methods: list[str], **options: int
) -> None:
    results = {method: timed(model, signal, method, **options) for method in methods}
    exact, fastest, _ = results["uf2"]
    for method, (values, seconds, sizes) in results.items():
        print(
            f"  {method:15}{sizes:>20} states {seconds:9.3f} s {seconds / fastest:8.3g} × UF², "
            f"differs by {distance(values, exact):.1e}",
            flush=True,
        )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    job = uf2jax.load_job(REFERENCE / "dimer.toml")
    print("The dimer job")
    compare(job.model, job.signal, ["uf2", "direct", "split_operator"])
    for count in range(2, 6):
        print(f"{count} sites, 90 delays, one orientation")
        compare(chain(count), SIGNAL, ["uf2", "direct", "split_operator"][: 3 if count == 2 else 2])
    print("8 sites with three quanta and no pruning, one delay of 100 fs")
    early = dataclasses.replace(SIGNAL, delays=[100])
    compare(chain(8), early, ["uf2", "direct"], quanta=3, pruning=0)


if __name__ == "__main__":
    main()
