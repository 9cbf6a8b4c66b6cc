"""The factored response of aggregates, against the sum over every pathway at every time."""

import jax
import numpy as np
import pytest
from support import distance, long_among

import uf2jax
from uf2jax._dynamics.cumulant import theory

FREQUENCIES = np.linspace(11700, 12900, 9)
PUMP, IMPULSE = uf2jax.GaussianPulse(12300, 30, gdd=80), uf2jax.ImpulsivePulse()
SOLVENT, MODE = uf2jax.Overdamped(45, 60), uf2jax.Underdamped(250, 0.06, 150)
TRANSIENT = uf2jax.TransientAbsorption([-30, 10, 150, 900, 3e4], FREQUENCIES)
TWO_D = {"excitation_frequencies": [12100, 12400], "pathway": "absorptive"}


def trimer(seed, bath, pump=PUMP, probe=IMPULSE):
    rng = np.random.default_rng(seed)
    energies = 12100 + 170 * np.arange(3) + rng.uniform(-40, 40, 3)
    sites = [uf2jax.Site(energy, rng.normal(size=3), bath=bath) for energy in energies]
    couplings = np.triu(rng.uniform(-90, 90, (3, 3)), 1)
    terms = [uf2jax.Redfield(SOLVENT), uf2jax.Decay(time=2e4)]
    system = uf2jax.Aggregate(sites, couplings + couplings.T, 200, relaxation=terms)
    return uf2jax.Model(system, {"pump": pump, "probe": probe}, uf2jax.Lineshape(10, 40))


CASES = {
    "transient": (trimer(0, [SOLVENT]), TRANSIENT),
    "a mode": (trimer(1, [SOLVENT, MODE]), TRANSIENT),
    "finite probe": (
        trimer(2, [SOLVENT], probe=uf2jax.GaussianPulse(12300, 15)),
        uf2jax.TransientAbsorption([15, 400], FREQUENCIES),
    ),
    "2D": (
        trimer(3, [SOLVENT], IMPULSE),
        uf2jax.TwoDimensional([0, 80, 700], None, FREQUENCIES, **TWO_D),
    ),
    "2D with a finite pump": (
        trimer(4, [SOLVENT]),
        uf2jax.TwoDimensional([-10], [0, 30], FREQUENCIES),
    ),
    "one part": (
        trimer(5, [SOLVENT]),
        uf2jax.TransientAbsorption([20, 300], FREQUENCIES, part="emission"),
    ),
}


def is_factored(plan):
    return any(x.factoring for each in plan._engine.layout.contributions for x in each.grids.grids)


@pytest.mark.parametrize("case", long_among(CASES, "a mode", "finite probe"))
def test_it_is_the_sum_over_pathways(case, monkeypatch):
    model, signal = CASES[case]
    factored = uf2jax.plan(model, signal, derivatives=False)
    monkeypatch.setattr(theory, "_MANY_SITES", 99)
    plain = uf2jax.plan(model, signal, derivatives=False)
    assert is_factored(factored) and not is_factored(plain)
    error = distance(*(each._engine.computed(model)[0] for each in (factored, plain)))
    print(f"{case}: {error:.1e}")
    assert error < 3e-4


@pytest.mark.long
def test_its_gradient_agrees_with_differences():
    model = trimer(6, [SOLVENT])
    plan = uf2jax.plan(model, uf2jax.TransientAbsorption([250], FREQUENCIES, part="sequential"))
    weights = np.cos(np.arange(len(FREQUENCIES)))
    gradient = jax.jit(jax.grad(lambda model: (weights * plan(model)).sum()))(model)
    assert is_factored(plan)
    for path in ["system.sites[1].energy", "system.sites[0].bath[0].correlation_time"]:
        moved = (uf2jax.replace(model, {path: uf2jax.get(model, path) + x}) for x in (1e-2, -1e-2))
        above, below = ((weights * plan._engine.computed(each)[0][0]).sum() for each in moved)
        assert uf2jax.get(gradient, path) == pytest.approx((above - below) / 2e-2, rel=4e-6)


@pytest.mark.parametrize(("name", "factor"), [("reorganization", 3), ("correlation_time", 3)])
def test_a_plan_holds_near_its_bath_and_notices_one_far_from_it(name, factor):
    model, signal = trimer(0, [SOLVENT]), uf2jax.TransientAbsorption([100, 400], FREQUENCIES)
    plan, paths = (
        uf2jax.plan(model, signal),
        [f"system.sites[{n}].bath[0].{name}" for n in range(3)],
    )
    near, far = (
        uf2jax.replace(model, dict.fromkeys(paths, x * getattr(SOLVENT, name)))
        for x in (1.2, factor)
    )
    assert plan.holds(near)
    errors = [
        plan._engine.range_errors(each)["a bath has changed too much"] for each in (near, far)
    ]
    assert errors[0] == 0 and errors[1] > plan.tolerance


def test_too_many_pathways_are_refused_at_once():
    sites = [uf2jax.Site(12000 + 11 * n, [1, 0, 0], bath=[SOLVENT]) for n in range(32)]
    model = uf2jax.Model(uf2jax.Aggregate(sites, temperature=200), CASES["transient"][0].pulses)
    with pytest.raises(uf2jax.InputError, match="pathways, which take .* GB. Raise `memory`"):
        uf2jax.plan(model, TRANSIENT)
