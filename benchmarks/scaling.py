"""How the cost grows with the axes, the batch and the system, and how near the kernels come to
the machine's rate of matrix products: `scaling.py [kernels] [axes] [sizes] [eight]`.
"""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from against_peers import alone, peak_memory, timed
from cases import DELAYS, DIMER, FREQUENCIES, chain

import uf2jax
from uf2jax._arrays import dot
from uf2jax._dynamics.uf2.grid import Grid
from uf2jax._dynamics.uf2.k_operator import running_integral
from uf2jax._dynamics.uf2.window import Side, Window
from uf2jax._hamiltonian.manifold import Manifold
from uf2jax._numerics.fields import Synthesis

plan = functools.partial(uf2jax.plan, derivatives=False)


def costs(function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The seconds to compile, and those of a call."""
    arguments = jax.device_put(arguments)
    compiling, compiled = timed(lambda: jax.jit(function).lower(*arguments).compile())
    return compiling, timed(lambda: compiled(*arguments), 2)[0]


def kernels() -> None:
    """On random numbers, in the shapes of the five-site case. Only products' flops count."""
    rng = np.random.default_rng(0)

    def real(*shape: int) -> np.ndarray:
        return rng.normal(size=shape)

    def complex_(*shape: int) -> np.ndarray:
        return real(*shape) + 1j * real(*shape)

    a, f, times, driven, delays = 78, 200, 57, 20, 90
    manifolds = (Manifold(real(a)), Manifold(real(f)), Manifold(real(a)))
    phases = tuple(complex_(count, times) for count in (a, f, a))
    grid = Grid(real(times), {"probe": Synthesis(real(1), real(1), complex_(1, driven), real(2))})
    side = Side(manifolds, phases, real(f, 3, a), real(a, 3, f), complex_(driven), grid)
    work = {
        "matrix product": (2 * 1500**3, dot, real(1500, 1500), real(1500, 1500)),
        "K": (4 * a * f * driven * times, running_integral, complex_(a, f, driven), grid),
        "window": (8 * a * a * f * times, Window.read, Window(side, None), complex_(a, a, 3, 3)),
        "delays": (4 * delays * a * a * times, dot, real(delays, a * a), complex_(a * a, times)),
    }
    for name, (flops, *call) in work.items():
        print(f"  {name:16}{flops / costs(*call)[1] / 1e9:6.1f} GFlop/s")


def axes() -> None:
    """The dimer, with ten and a hundred times as many of one thing."""

    def axis(delays: int, frequencies: int) -> tuple[float, float]:
        signal = uf2jax.TransientAbsorption(
            np.linspace(*DELAYS[[0, -1]], delays), np.linspace(*FREQUENCIES[[0, -1]], frequencies)
        )
        return costs(plan(DIMER, signal), DIMER)

    def batch(count: int, size: int | None = None) -> tuple[float, float]:
        spectrum = plan(DIMER, uf2jax.TransientAbsorption(DELAYS, FREQUENCIES))

        def coupled(j: jax.Array) -> jax.Array:
            return spectrum(uf2jax.replace(DIMER, {"system.couplings[0][1]": j}))

        mapped = functools.partial(jax.lax.map, coupled, batch_size=size)
        return costs(mapped if size else jax.vmap(coupled), np.linspace(60, 70, count))

    for name, run, first in [
        ("delays", lambda count: axis(count, 256), 200),
        ("frequencies", lambda count: axis(180, count), 256),
        ("models", batch, 2),
        ("by lax.map", lambda count: batch(count, 2), 2),
    ]:
        for count in first * np.array([1, 10, 100]):
            compiling, seconds = run(int(count))
            print(f"  {count:6} {name:12}{seconds:9.4f} s, compile {compiling:.1f} s", flush=True)


def size(count: int) -> str:
    model, signal = chain(count), uf2jax.TransientAbsorption(DELAYS[:90], FREQUENCIES)
    planning, spectrum = timed(lambda: plan(model, signal))
    compiling, seconds = costs(spectrum, model)
    return (
        f"  {count} sites {seconds:9.4f} s, plan {planning:.1f} s, compile {compiling:.1f} s, "
        f"{peak_memory()}, states {spectrum._discretization.sizes}"
    )


def sizes(counts: Iterable[int] = range(1, 9)) -> None:
    for count in counts:
        print(alone(size, count), flush=True)


if __name__ == "__main__":
    studies = {"kernels": kernels, "axes": axes, "sizes": sizes, "eight": lambda: sizes([8])}
    for name in sys.argv[1:] or list(studies)[:3]:
        print(name, flush=True)
        studies[name]()
