"""A short probe inside a long pump, whose grid begins only when the probe comes."""

import jax
import numpy as np
import pytest
import time_stepping
from support import distance

import uf2jax
from uf2jax._dynamics.uf2.ordering_planner import OrderingPlanner

DELAYS, FREQUENCIES = np.linspace(-330, 330, 9), np.linspace(11500, 12900, 15)
PUMP = uf2jax.GaussianPulse(12100, 130, gdd=2000, polarization=[1, 0.4, 0])
PROBES = {"impulse": uf2jax.ImpulsivePulse(), "short": uf2jax.GaussianPulse(12200, 7)}
SITES = [uf2jax.Site(12000, [1, 0, 0], [uf2jax.Mode(400, 0.2)]), uf2jax.Site(12300, [0.3, 0.8, 0])]
TERMS = [uf2jax.Dephasing(time=25), uf2jax.Decay(time=300), uf2jax.Transfer(1, 0, time=60)]
CLOSED = uf2jax.Aggregate(SITES, [[0, 80], [80, 0]], 120)
OPEN = uf2jax.Aggregate(
    [uf2jax.Site(12000, [1, 0, 0]), SITES[1]], CLOSED.couplings, relaxation=TERMS
)


def model_of(system, probe):
    return uf2jax.Model(system, {"pump": PUMP, "probe": PROBES[probe]}, uf2jax.Lineshape(100, 250))


def is_interrupted(plan):
    orderings = plan._engine.layout.contributions[0].grids.orderings
    return any(each.last.grid.start is not None for each in orderings)


@pytest.mark.parametrize(
    ("system", "probe", "signal"),
    [
        (CLOSED, "impulse", uf2jax.TransientAbsorption(DELAYS, FREQUENCIES)),
        (CLOSED, "short", uf2jax.IntegratedTransientAbsorption(DELAYS)),
        (CLOSED, "impulse", uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, part="bleach")),
        (OPEN, "impulse", uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, order=5)),
        (OPEN, "short", uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, part="sequential")),
        (OPEN, "short", uf2jax.WaveMixing("-pump + 2 probe", {"probe": DELAYS / 4}, FREQUENCIES)),
    ],
)
def test_it_agrees_with_a_grid_through_the_whole_pump(system, probe, signal, monkeypatch):
    model = model_of(system, probe)
    plan = uf2jax.plan(model, signal, 1e-4, quanta=2)
    monkeypatch.setattr(OrderingPlanner, "interrupts", False)
    whole = uf2jax.plan(model, signal, 1e-4, quanta=2)
    assert is_interrupted(plan)
    assert not is_interrupted(whole)
    assert distance(*(each._engine.computed(model)[0] for each in (plan, whole))) < 5e-6


@pytest.mark.long
def test_against_time_stepping():
    model = model_of(CLOSED, "short")
    plan = uf2jax.plan(model, uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, orientation="fixed"))
    truth = time_stepping.transient_absorption(model, DELAYS, FREQUENCIES, quanta=9)
    assert is_interrupted(plan)
    assert distance(plan(model), truth) < 2e-4


@pytest.mark.parametrize("system", [CLOSED, pytest.param(OPEN, marks=pytest.mark.long)])
def test_derivatives_agree_with_differences(system):
    model = model_of(system, "impulse")
    signal = uf2jax.TransientAbsorption(DELAYS, FREQUENCIES, orientation="fixed")
    plan = uf2jax.plan(model, signal, quanta=1)
    assert is_interrupted(plan)

    def moved(x):
        return uf2jax.replace(
            model, {"pulses.pump.fwhm": 130 + x, "system.couplings[0][1]": 80 + x}
        )

    slope = jax.jvp(lambda x: plan(moved(x)), (0.0,), (1.0,))[1]
    after, before = (plan._engine.computed(moved(x))[0][0] for x in (1e-3, -1e-3))
    assert distance(slope, (after - before) / 2e-3) < 1e-7
