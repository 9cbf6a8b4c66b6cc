"""The populations of sites and excitons after the pump."""

import numpy as np
import pytest
from support import BOLTZMANN, TWO_PI_C, run, written

import uf2jax

IMPULSE = {"pump": uf2jax.ImpulsivePulse()}
SOLVENT = uf2jax.Overdamped(30, 50)


def dimer(bath=(), pulses=IMPULSE, coupling=100, **more):
    sites = [uf2jax.Site(12200, [1, 0, 0], bath=bath), uf2jax.Site(12000, [0, 1, 0], bath=bath)]
    return uf2jax.Model(uf2jax.Aggregate(sites, [[0, coupling], [coupling, 0]], **more), pulses)


def test_a_closed_dimer_follows_rabis_formula():
    delays = np.linspace(-20, 200, 12)
    found, gap = uf2jax.populations(dimer(), delays, orientation="fixed"), np.hypot(200, 200)
    moved = (200 / gap * np.sin(TWO_PI_C * gap * delays / 2)) ** 2
    assert found.sites.T.values == pytest.approx((delays >= 0) * [1 - moved, moved], abs=1e-7)
    assert found.excitons.values[-1] == pytest.approx(0.5 + np.array([-100, 100]) / gap, abs=1e-9)
    assert found.energy.values == pytest.approx([12100 - gap / 2, 12100 + gap / 2])


def test_a_finite_pump_excites_by_its_spectrum_and_a_third_on_average():
    model = dimer(pulses={"pump": uf2jax.GaussianPulse(12200, 60)}, coupling=0)
    sigma = 60 / (2 * np.sqrt(np.log(2)))
    found = uf2jax.populations(model, [0, 400]).sites.values
    assert found[1] == pytest.approx(
        [1 / 3, np.exp(-((TWO_PI_C * 200 * sigma) ** 2)) / 3], rel=1e-3
    )
    assert found[0, 0] == pytest.approx(1 / 12, rel=1e-3)  # half of the area has passed


@pytest.mark.parametrize("bath", [(), [SOLVENT]])
def test_excitons_end_in_a_boltzmann_distribution(bath):
    model = dimer(bath, temperature=200, relaxation=[uf2jax.Redfield(SOLVENT)], secular=True)
    lower, upper = uf2jax.populations(model, [2e4]).excitons.values[0]
    assert lower + upper == pytest.approx(2 / 3, rel=1e-6)
    assert upper / lower == pytest.approx(np.exp(-np.hypot(200, 200) / (BOLTZMANN * 200)), rel=1e-4)


def test_a_model_without_a_pump_is_refused():
    with pytest.raises(uf2jax.InputError, match="pulses.pump: is missing"):
        uf2jax.populations(dimer(pulses={}), [0])


def test_the_command_writes_a_table_and_a_figure(tmp_path):
    job = """
    [system]
    sites = [{ energy = 12000, dipole = [1, 0, 0] }, { energy = 12500, dipole = [0, 0, 0.5] }]
    relaxation = [{ kind = "transfer", source = 0, target = 1, time = 100 }]
    [lineshape]
    gaussian_sigma = 50
    [pulses]
    pump = { shape = "impulsive" }
    probe = { shape = "impulsive" }
    [signal]
    kind = "integrated_transient_absorption"
    orientation = "fixed"
    delays = [100, 300]
    """
    assert run("populations", written(tmp_path, job), "-o", tmp_path / "out") == 0
    table = np.genfromtxt(tmp_path / "out" / "populations.csv", delimiter=",", names=True)
    assert table["site_0"] == pytest.approx(np.exp([-1, -3]), rel=1e-6)
    assert table["exciton_1"] == pytest.approx(1 - np.exp([-1, -3]), rel=1e-6)
    assert (tmp_path / "out" / "populations.png").exists()
