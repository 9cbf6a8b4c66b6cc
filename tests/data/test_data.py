"""Our own files, Glotaran's, and the measured ones."""

import numpy as np
import pytest
import xarray as xr
from support import measured

import uf2jax
from uf2jax._data.formats import npz

UNITS = {"delay_unit": "ps", "spectral_unit": "nm"}
PLAIN = """Probe: 5 µJ

Time explicit
Intervalnr 3
-0.5 0 1.25
400 1 2 3
500.0 4 NaN -6e-1
"""
EXPECTED = xr.DataArray(
    [[4, 1], [np.nan, 2], [-0.6, 3]], {"delays": [-500, 0, 1250], "frequencies": [20000, 25000]}
)


def load(tmp_path, content, **options):
    path = tmp_path / "map.ascii"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return uf2jax.load_data(path, **{**UNITS, **options})


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r\n").encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(" ", "\t ").replace("\n", " \n\n").upper(),
        PLAIN.replace(".", ","),
        PLAIN.replace(" 2 ", "\n2\n").rstrip(),
        PLAIN + "Integrated fluorescence\n1 2 3\n",
        "\n\nWavelength explicit\nintervalnr 2\n400 500\n1.25 3 -.6\n0 2 nan\n-.5 1 4\n",
    ],
    ids=lambda _: "",
)
def test_glotaran_files_as_people_save_them(tmp_path, content):
    xr.testing.assert_allclose(load(tmp_path, content), EXPECTED)


@pytest.mark.parametrize("seed", range(4))
def test_random_maps_round_trip(tmp_path, seed):
    rng = np.random.default_rng(seed)
    delays, energies = (np.sort(rng.uniform(1, 3, count)) for count in rng.integers(1, 9, 2))
    signal = rng.normal(size=(len(delays), len(energies)))
    rows = [delays, *rng.permutation(np.column_stack([energies, signal.T]))]
    text = f"\n\nTime explicit\nIntervalnr {len(delays)}\n"
    text += "\n".join(" ".join(map(str, row)) for row in rows)
    data = load(tmp_path, text, delay_unit="ns", spectral_unit="eV", signal_unit="OD")
    np.testing.assert_array_equal(data, signal)
    np.testing.assert_allclose(data["delays"], 1e6 * delays, rtol=1e-13)
    np.testing.assert_allclose(data["frequencies"], 8065.544 * energies)

    uf2jax.save_spectrum(data, tmp_path / "map.npz")
    uf2jax.save_spectrum(data, tmp_path / "map.nc")
    xr.testing.assert_identical(uf2jax.load_data(tmp_path / "map.npz"), data)
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "map.nc"), data)
    assert list(np.load(tmp_path / "map.npz")) == ["signal", "delays", "frequencies"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("Dear colleague,\nsee below.", {}, "holds no table of numbers"),
        (PLAIN[:-7], {}, "line 7: the row"),
        (PLAIN.replace(" 3\n5", "\n5"), {}, "line 6: the row"),
        (PLAIN.replace("nr 3", "nr 2"), {}, "line 5: the row"),
        (PLAIN.replace("NaN", "oops"), {}, "line 7: 'oops' is not a number"),
        (PLAIN.replace("1.25", "nan"), {}, "line 5: a value of an axis is missing"),
        (PLAIN.replace("400", "0"), {}, "reaches 0 nm"),
        (PLAIN, {"delay_unit": None}, "does not state its units. Give `delay_unit`"),
        (PLAIN, {"delay_unit": "pss"}, "Did you mean 'ps'"),
        (b"PK\x03\x04 cut short", {}, "not a whole .npz"),
    ],
    ids=lambda _: "",
)
def test_a_bad_file_names_the_cause(tmp_path, content, options, message):
    with pytest.raises(uf2jax.InputError, match=message):
        load(tmp_path, content, **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"data": [1.0]}, "no matrix with its two axes"),
        ({"signal": np.array([{}]), "frequencies": [1.0]}, "plain numbers"),
        ({"signal": [1.0], "frequencies": [1j]}, "must hold real numbers"),
        ({"signal": np.ones((2, 3)), "delays": [1, 2, 3], "frequencies": [1, 2]}, "has shape"),
    ],
)
def test_a_foreign_npz_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "map.npz", **arrays)
    with pytest.raises(uf2jax.InputError, match=message):
        uf2jax.load_data(tmp_path / "map.npz")


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fill_the_disk(_, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    uf2jax.save_spectrum(EXPECTED, tmp_path / "map.npz")
    monkeypatch.setattr(npz, "write", fill_the_disk)
    with pytest.raises(uf2jax.InputError, match="No space left"):
        uf2jax.save_spectrum(2 * EXPECTED, tmp_path / "map.npz")
    xr.testing.assert_equal(uf2jax.load_data(tmp_path / "map.npz"), EXPECTED)
    assert [path.name for path in tmp_path.iterdir()] == ["map.npz"]


@pytest.mark.parametrize(
    ("name", "shape", "delays", "wavelengths", "unit"),
    [
        ("2016co_tol.ascii", (335, 255), (0, 910), (420, 773), None),
        ("4TT_PBS.ascii", (699, 160), (-0.49, 3), (371, 697), None),
        ("1b-E_THF_Exc_750nm_Helios_Vis_200nJ.csv", (248, 1024), (-1, 7162), (282, 889), "OD"),
        ("TA_Ru-dppz_400nm_ACN.SIA", (183, 446), (-10, 1800), (335, 780), "OD"),
        ("cp8b.txt", (55, 256), None, (605, 740), None),
        ("2008Polli_betacar_chex_sim.nc", (551, 251), None, None, None),
    ],
)
def test_measured_maps_are_as_documented(name, shape, delays, wavelengths, unit):
    data = uf2jax.load_data(measured(name), **({} if unit else UNITS))
    assert data.shape == shape and data.attrs.get("units") == unit
    if delays:
        assert data["delays"].values[[0, -1]] / 1e3 == pytest.approx(delays, rel=1e-3, abs=0.02)
    if wavelengths:
        assert 1e7 / data["frequencies"].values[[-1, 0]] == pytest.approx(wavelengths, abs=1)
    if "Helios" in name:
        assert float(data.isnull().mean()) == pytest.approx(0.41, abs=0.005)
