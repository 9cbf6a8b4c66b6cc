"""The input files of ultrafastultrafast and ufss."""

import numpy as np
import pytest
from support import REFERENCE

import uf2jax

TRIMER = (REFERENCE / "simple_params.yaml").read_text(encoding="utf-8")
# What ufss 0.2.5 finds for that file. `benchmarks/ufss_checks.py` asks it again.
UFSS_LEVELS = [-0.15297438, 0.24594039, 0.84079125, 0.91049278, 1.17115936, 1.2416627]


def ufss_from(folder, text, encoding="utf-8"):
    (folder / "simple_params.yaml").write_bytes(text.encode(encoding))
    return uf2jax.load_ufss(folder, energy_unit=200, optical_gap=11500)


def test_a_ufss_system_has_the_levels_that_ufss_finds(tmp_path):
    (tmp_path / "simple_params.yaml").write_text(TRIMER, encoding="utf-8")
    keys = 'ufss = "simple_params.yaml"\nenergy_unit = 200\noptical_gap = 11500\ntemperature = 5'
    (tmp_path / "job.toml").write_text(f"[system]\n{keys}\n[lineshape]\ngaussian_sigma = 50")
    model = uf2jax.load_job(tmp_path / "job.toml").model
    uf2 = uf2jax.plan(model, uf2jax.LinearAbsorption([11500]), quanta=8).experiment(model)
    levels = np.sort(uf2.up(uf2.psi0, "probe").energies())[:6]
    np.testing.assert_allclose((levels - 11500) / 200, UFSS_LEVELS, atol=1e-6)
    assert model.system.temperature == 5 and model.system.sites[2].dipole[2] == 0.2


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r", "utf-16"),
        ("made-up", "µ", "cp1252"),
        ("0.33", "33e-2", "utf-8"),
        ("[0.33, -0.1, 0.2]", "[[0, 0.33, -0.1], [0.33, 0, 0.2], [-0.1, 0.2, 0]]", "utf-8"),
        ("site_label: 0", "site_label: 0, alpha: 1", "utf-8"),
    ],
)
def test_other_spellings_give_the_same_system(tmp_path, old, new, encoding):
    assert ufss_from(tmp_path, TRIMER.replace(old, new), encoding) == ufss_from(tmp_path, TRIMER)


@pytest.mark.parametrize(
    ("line", "message"),
    [("bath: {secular: true}", "bath is left out"), ("RWA: false", "rotating_wave")],
)
def test_what_cannot_carry_over_gets_a_warning(tmp_path, line, message):
    with pytest.warns(UserWarning, match=message):
        ufss_from(tmp_path, TRIMER + line)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("site_energies", "site_energy", "Did you mean 'site_energies'"),
        ("0.33, ", "", "site_couplings: expected a list of 3"),
        ("[0.1, 0.75, 0.4]", "[[1, 2], [1, 2], [1, 2]]", "site_energies: expected a list"),
        ("site_label: 2", "site_label: 3", r"vibrations\[0\]: site_label"),
        ("site_label: 2", "site_label: 2, alpha: 0.9", "alpha: must be 1"),
        ("site_label: 2", "site_label: 2, potential: [[1], [1, 0.1]]", "potential: is not a key"),
        ("truncation_size: 10", "site_energies: [0, 0, 0]", "site_energies: is given twice"),
        ("0.75", "!!python/name:os.getcwd ''", "not plain YAML"),
        ("dipoles:", "dipoles: [", "not plain YAML.*line"),
        (TRIMER, "a line of text", "expected the keys"),
    ],
)
def test_a_bad_ufss_file_names_the_cause(tmp_path, old, new, message):
    with pytest.raises(uf2jax.InputError, match=message):
        ufss_from(tmp_path, TRIMER.replace(old, new))


def folder_with(folder, **changes):
    rng = np.random.default_rng(0)
    arrays = {
        "eigenvalues": {"SEM": [-0.5, 0.25, 1], "GSM": [0.5, 1.5], "DEM": [0.75]},
        "mu": {
            "GSM_to_SEM": rng.normal(size=(3, 2, 3)),
            "SEM_to_DEM": 1j * rng.normal(size=(1, 3, 3)),
        },
    }
    for name, stored in arrays.items():
        kept = {
            key: each for key, each in (stored | changes.get(name, {})).items() if each is not None
        }
        np.savez(folder / f"{name}.npz", **kept)
    return arrays["mu"]


def test_an_ultrafastultrafast_folder_gets_its_unit_and_its_gap_back(tmp_path):
    dipoles = folder_with(tmp_path)
    system = uf2jax.load_ultrafastultrafast(tmp_path, energy_unit=200, optical_gap=11500)
    assert [each.tolist() for each in system.energies] == [
        [100, 300],
        [11400, 11550, 11700],
        [23150],
    ]
    assert all(map(np.array_equal, system.dipoles, dipoles.values()))
    folder_with(tmp_path, eigenvalues={"DEM": None}, mu={"SEM_to_DEM": None})
    assert len(uf2jax.load_ultrafastultrafast(tmp_path, 200).energies) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mu": {"SEM_to_DEM": None}}, "mu.npz: SEM_to_DEM: is missing"),
        (
            {"mu": {"GSM_to_SEM": np.ones((2, 3, 3))}},
            r"GSM_to_SEM: expected an array of shape \(3, 2, 3\)",
        ),
        ({"eigenvalues": {"GSM": np.array([{}])}}, "plain numbers"),
        ({"eigenvalues": {"SEM": [0, np.nan, 1]}}, "SEM: must be finite"),
    ],
)
def test_a_bad_folder_names_the_file(tmp_path, changes, message):
    folder_with(tmp_path, **changes)
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.load_ultrafastultrafast(tmp_path, 200)
