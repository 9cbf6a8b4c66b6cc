"""The work that the benchmarks time."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import uf2jax

DIMER_JOB = Path(__file__).parents[1] / "tests" / "reference" / "dimer.toml"
DIMER = uf2jax.load_job(DIMER_JOB).model
FREQUENCIES = np.linspace(11170, 12170, 256)
DELAYS = np.linspace(0, 4751, 180)


class Case(NamedTuple):
    model: uf2jax.Model
    signal: Any


def chain(count: int, huang_rhys: float = 0.025) -> uf2jax.Model:
    """Seeded sites with a mode each, coupled to their neighbours, in the dimer's pulses."""
    rng = np.random.default_rng(count)
    sites = [
        uf2jax.Site(
            rng.uniform(11500, 11800),
            rng.normal(size=3),
            [uf2jax.Mode(rng.uniform(180, 260), huang_rhys)],
        )
        for _ in range(count)
    ]
    couplings = 66 * (np.eye(count, k=1) + np.eye(count, k=-1))
    return uf2jax.replace(DIMER, {"system": uf2jax.Aggregate(sites, couplings)})


def with_fwhm(model: uf2jax.Model, fwhm: Any) -> uf2jax.Model:
    return uf2jax.replace(model, {"pulses.pump.fwhm": fwhm, "pulses.probe.fwhm": fwhm})


def open_dimer(temperature: float) -> uf2jax.Model:
    """With secular Redfield baths on its sites and its modes, which differ to avoid degeneracy."""
    terms = [
        uf2jax.Redfield(uf2jax.Overdamped(10, 30)),
        uf2jax.Redfield(uf2jax.Overdamped(5, 30), mode=0),
    ]
    changes = {"relaxation": terms, "secular": True, "temperature": temperature}
    changes["sites[1].modes[0].frequency"] = 230
    return uf2jax.replace(DIMER, {f"system.{path}": value for path, value in changes.items()})


CASES = {
    "dimer": Case(DIMER, uf2jax.TransientAbsorption(DELAYS, FREQUENCIES)),
    "overlap": Case(
        with_fwhm(DIMER, 50), uf2jax.TransientAbsorption(-150 + 5 * np.arange(120), FREQUENCIES)
    ),
    "rephasing": Case(
        DIMER,
        uf2jax.TwoDimensional(
            DELAYS[1] * np.arange(20), DELAYS[1] / 2 * np.arange(50), FREQUENCIES
        ),
    ),
    "five_sites": Case(chain(5), uf2jax.TransientAbsorption(DELAYS[:90], FREQUENCIES)),
    "fifth_order": Case(DIMER, uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, order=5)),
    "open_dimer": Case(open_dimer(0), uf2jax.TransientAbsorption(DELAYS, FREQUENCIES)),
    "warm_open_dimer": Case(open_dimer(100), uf2jax.TransientAbsorption(DELAYS, FREQUENCIES)),
}


def two_level_dimer(bath: Any = (), **system: Any) -> Case:
    """The dimer's TA, with something else in place of its modes."""
    sites = [uf2jax.Site(x.energy, x.dipole, bath=bath) for x in DIMER.system.sites]
    aggregate = uf2jax.Aggregate(sites, DIMER.system.couplings, **system)
    return Case(uf2jax.replace(DIMER, {"system": aggregate}), CASES["dimer"].signal)


SOLVENT = uf2jax.Overdamped(60, 80)
TERMS = [uf2jax.Dephasing(time=200), uf2jax.Decay(time=900), uf2jax.Transfer(1, 0, time=300)]
GRADIENT_CASES = {
    "lindblad": two_level_dimer(relaxation=TERMS),
    "cumulant": two_level_dimer([SOLVENT], temperature=250, relaxation=[uf2jax.Redfield(SOLVENT)]),
}
"""More theories for `gradients.py`. The peers are not timed on these."""
