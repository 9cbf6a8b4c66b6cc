"""Two theories of one job, and the warning about a theory that is out of its range."""

import warnings

import numpy as np
import pytest
from support import REFERENCE, distance, fit, noisy, run

import uf2jax

SIGNAL = uf2jax.LinearAbsorption(np.linspace(11200, 13000, 61))
DOUBT = "this system is outside the range of the cumulant expansion"


def dimer(coupling, reorganization, **more):
    bath = [uf2jax.Overdamped(reorganization, 80)]
    sites = [uf2jax.Site(12000, [1, 0, 0], bath=bath), uf2jax.Site(12200, [0.5, 0.8, 0], bath=bath)]
    system = uf2jax.Aggregate(sites, [[0, coupling], [coupling, 0]], 295, secular=True, **more)
    return uf2jax.Model(system, lineshape=uf2jax.Lineshape(0, 30))


def doubts(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        uf2jax.simulate(model, SIGNAL)
    return [str(each.message) for each in caught]


def test_without_a_coupling_the_cumulant_is_exact_and_redfield_theory_is_not():
    model = dimer(0, 80)
    assert uf2jax.compare(model, SIGNAL).attrs["distance"] < 5e-4 and not doubts(model)
    assert uf2jax.compare(model, SIGNAL, theories=["redfield", "heom"]).attrs["distance"] > 0.3


@pytest.mark.parametrize(("coupling", "reorganization"), [(5, 50), (50, 1), (150, 60), (400, 150)])
def test_it_warns_where_the_error_is_large_and_not_where_it_is_small(coupling, reorganization):
    model = dimer(
        coupling,
        reorganization,
        relaxation=[uf2jax.Redfield(uf2jax.Overdamped(reorganization, 80))],
    )
    error, said = uf2jax.compare(model, SIGNAL).attrs["distance"], doubts(model)
    print(f"{error:.1%}", said)
    assert error > 0.1 if said else error < 0.03
    assert all(DOUBT in text and 'dynamics = "heom"' in text for text in said)
    assert not doubts(dimer(coupling, reorganization, dynamics="heom"))


def test_a_fit_carries_the_warning_into_its_report(tmp_path):
    model = dimer(150, 60)
    data = noisy(uf2jax.simulate(model, SIGNAL), 0.01)
    result = fit(
        model,
        data,
        {"system.sites[0].energy": (11000, 14000)},
        signal=uf2jax.LinearAbsorption(quantity="heterodyne"),
    )
    uf2jax.save_fit(result, tmp_path)
    assert "outside the range of the cumulant" in (tmp_path / "report.html").read_text("utf-8")


def test_the_command_compares_a_job(tmp_path, capsys):
    assert run("compare", REFERENCE / "heom_dimer_absorption.toml", "-o", tmp_path) == 0
    fast, exact = (np.load(tmp_path / f"{x}.npz")["signal"] for x in ("cumulant", "heom"))
    assert distance(exact, np.load(REFERENCE / "heom_dimer_absorption.npz")["signal"]) < 3e-4
    assert f"cumulant lies {100 * distance(fast, exact):.2g} % from heom" in capsys.readouterr().out
    assert (tmp_path / "comparison.png").exists()


@pytest.mark.parametrize(
    ("system", "theories", "message"),
    [
        (dimer(50, 50).system, ["heom", "heom"], "two different"),
        (dimer(50, 50).system, ["heom", "redfeld"], "redfield"),
        (uf2jax.Aggregate([uf2jax.Site(12000, [1, 0, 0])]), ["cumulant", "heom"], "has no bath"),
    ],
)
def test_what_is_refused(system, theories, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.compare(uf2jax.Model(system), SIGNAL, theories=theories)
