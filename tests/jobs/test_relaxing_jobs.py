"""Relaxation in job files, in fits and under a movable time zero."""

import dataclasses

import jax
import numpy as np
import pytest
from support import ROOT, assert_recovered, distance, measured, noisy, uncompiled, written

import uf2jax
from uf2jax._experiments.driven_system import Delays
from uf2jax._fit.api import problem_of

LIOUVILLIAN = """
[system]
temperature = 100
secular = true
rotation_time = 3e4
relaxation = [
    { kind = "transfer", source = 0, target = "pair", time = 2000 },
    { kind = "decay", source = "pair", rate = 1e-4 },
    { kind = "dephasing", time = 40, site = 0 },
    { kind = "lindblad", operator = [[0,1], [0,0]], operator_imag = [[0,1], [0,0]], time = 1e5 },
    {kind = "redfield", density = {kind = "overdamped", reorganization = 3, correlation_time = 50}},
]

[[system.sites]]
energy = 15000
dipole = [1, 0, 0]
upper = [{ energy = 15400, dipole = [0.5, 0, 0], lorentzian_hwhm = 30 }]
dark = [{ name = "pair", bands = [{ energy = 14500, dipole = [0, 1, 0], lorentzian_hwhm = 99 }] }]
"""
CUMULANT = """
[system]
temperature = 280
relaxation = [
    { kind = "transfer", source = 0, target = "pair", time = 2000 },
    { kind = "decay", source = "pair", time = 1e4 },
]

[[system.sites]]
energy = 15000
dipole = [1, 0, 0]
bath = [
    { kind = "overdamped", reorganization = 120, correlation_time = 150 },
    { kind = "underdamped", frequency = 400, huang_rhys = 0.2, damping = 200 },
]
dark = [{ name = "pair", bands = [{ energy = 14500, dipole = [0, 1, 0], gaussian_sigma = 200 }] }]
"""
EXPERIMENT = """
[lineshape]
gaussian_sigma = 200

[pulses]
pump = { center = 15000, fwhm = 20 }
probe = { shape = "impulsive" }

[signal]
quantity = "absorbance"
part = "sequential"
delays = [-60, -20, 0, 20, 50, 100, 300, 900, 2e3, 4e3, 8e3, 2e4, 1e6]
frequencies = { start = 14200, stop = 15700, num = 16 }

[numerics]
tolerance = 1e-2

[data]
path = "map.npz"

[fit]
approach_steps = 0
parameters = { "system.relaxation[0].time" = { min = 100, max = 9000 } }
"""


@pytest.mark.parametrize("system", [LIOUVILLIAN, CUMULANT], ids=["Liouvillian", "cumulant"])
def test_a_fit_finds_a_lifetime_and_its_result_opens_whole(tmp_path, system):
    job = uf2jax.load_job(written(tmp_path, system + EXPERIMENT))
    truth = {"system.relaxation[0].time": 3000}
    clean = dataclasses.replace(job, model=uf2jax.replace(job.model, truth)).simulate()
    uf2jax.save_spectrum(noisy(clean, 0.002), tmp_path / "map.npz")
    assert_recovered(result := job.fit(progress=False), truth)
    uf2jax.save_fit(result, tmp_path / "result")
    assert uf2jax.load_fit(tmp_path / "result").model == result.model


@pytest.mark.parametrize(
    ("system", "part"),
    [
        pytest.param(LIOUVILLIAN, None, marks=pytest.mark.long),
        (CUMULANT, None),
        (CUMULANT, "sequential"),
    ],
    ids=["Liouvillian", "cumulant", "sequential"],
)
def test_a_moved_time_zero_is_a_shift_of_the_delays(tmp_path, system, part):
    job = uf2jax.load_job(written(tmp_path, system + EXPERIMENT))
    model, signal = job.model, dataclasses.replace(job.signal, part=part)
    instrument = uf2jax.Instrument(time_zero=[0])
    problem, start = problem_of(model, job.simulate(), {}, signal, instrument)
    (engine,) = problem.plans_for(start[None]).engines
    # The interpolation has samples just inside the edges of its panels.
    zeros = np.resize(
        np.r_[17, 100 - engine.layout.contributions[0].panels.edges[-9:-5] + 1e-7], 16
    )
    delays, places = np.unique(signal.delays[:, None] - zeros, return_inverse=True)
    truth = uncompiled(model, dataclasses.replace(signal, delays=delays))[places, np.arange(16)]
    assert distance(engine.computed(model, Delays(signal.delays, zeros))[0][0], truth) < 1e-3


@pytest.mark.long
def test_single_precision_after_double(tmp_path):
    job = uf2jax.load_job(written(tmp_path, CUMULANT + EXPERIMENT))
    signal = dataclasses.replace(job.signal, delays=[20, 3000, 1e6])
    double = np.asarray(uf2jax.plan(job.model, signal)(job.model))
    with jax.enable_x64(False):
        single = uf2jax.plan(job.model, signal)(job.model)
    assert single.dtype == np.float32 and distance(single, double) < 1e-6


def test_a_job_pasted_from_a_web_page(tmp_path):
    text = (CUMULANT + EXPERIMENT).replace(" = ", "\N{NO-BREAK SPACE}= ")
    assert uf2jax.load_job(written(tmp_path, text)).model.system.temperature == 280


def test_the_keys_of_a_mode(tmp_path):
    mode = (
        "modes = [{ frequency = 500, huang_rhys = 1, excited_frequency = 480, anharmonicity = 5 }]"
    )
    text = LIOUVILLIAN.replace('kind = "dephasing"', 'kind = "damping", mode = 0')
    text = text.replace("upper = [{", mode + "\nupper = [{ displacement = 0.5,")
    system = uf2jax.load_job(written(tmp_path, text + EXPERIMENT)).model.system
    assert system.sites[0].modes == (uf2jax.Mode(500, 1, excited_frequency=480, anharmonicity=5),)
    assert system.relaxation[2] == uf2jax.Damping(time=40, site=0, mode=0)
    assert system.sites[0].upper[0].displacement == 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate = 1e-4", "rate = -1e-4", r"relaxation\[1\].*rate: must be zero or positive"),
        ('kind = "decay"', 'kind = "decai"', "decay"),
        ('source = "pair"', 'source = "pairs"', "no dark state is called 'pairs'"),
        ("time = 40,", "time = 40, rate = 1,", "either"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.load_job(written(tmp_path, LIOUVILLIAN.replace(old, new) + EXPERIMENT))


def test_the_whole_perylene_bisimide_map():
    job = uf2jax.load_job(ROOT / "fitting" / "pdi_relaxation" / "fit.toml")
    result = job.fit(measured("2016co_tol.ascii"), progress=False)
    times = [result.parameters[f"system.relaxation[{n}].time"].value / 1e3 for n in (0, 1)]
    assert result.converged and job.tolerance == 0.003 and result.rms < 0.665
    assert times == pytest.approx([27.1, 51.9], rel=0.06)  # in ps, from the data's own authors


def test_the_absorption_of_fmo():
    job = uf2jax.load_job(ROOT / "fitting" / "fmo" / "fit.toml")
    result = job.fit(measured("FMO_absorption.dat"), progress=False)
    assert result.converged and result.rms < 0.016 * 0.859  # of the peak
    energies = [result.parameters[f"system.sites[{n}].energy"].value for n in range(7)]
    assert np.argsort(energies)[:2].tolist() == [2, 3]
    assert any("outside the range of the cumulant" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("steps", "rms"), [(6, 0.133), pytest.param(200, 0.130, marks=pytest.mark.long)]
)
def test_thiothymidine(tmp_path, steps, rms):
    text = (ROOT / "fitting" / "thiothymidine" / "fit.toml").read_text(encoding="utf-8")
    job = uf2jax.load_job(written(tmp_path, text.replace("[fit]", f"[fit]\nmax_steps = {steps}")))
    result = job.fit(measured("4TT_PBS.ascii"), progress=False)
    assert job.tolerance == 0.003 and result.rms < rms and result.converged == (steps > 6)


@pytest.mark.parametrize("name", ["pdi_relaxation", "thiothymidine"])
def test_the_example_jobs_start_within_their_bounds(name):
    job = uf2jax.load_job(ROOT / "fitting" / name / "fit.toml")
    bounded = {path: x for path, x in job._tables.fit.parameters.items() if x.min is not None}
    for path in (path for path in bounded if not path.startswith("instrument")):
        assert bounded[path].min < uf2jax.get(job.model, path) < bounded[path].max, path
    assert 20 < len(job._tables.fit.parameters) < 45
