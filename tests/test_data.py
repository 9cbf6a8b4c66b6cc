"""Reading and writing maps."""

import numpy as np
import pytest
import xarray as xr
from support import measured

import uf2jax
from uf2jax._data import npz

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
    np.testing.assert_allclose(data["delays"], 1e6 * delays)
    np.testing.assert_allclose(data["frequencies"], 8065.544 * energies)

    uf2jax.save_spectrum(data, tmp_path / "map.npz")
    uf2jax.save_spectrum(data, tmp_path / "map.nc")
    xr.testing.assert_identical(uf2jax.load_data(tmp_path / "map.npz"), data)
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "map.nc"), data)
    assert list(np.load(tmp_path / "map.npz")) == ["signal", "delays", "frequencies"]


def test_windows_are_in_the_given_units_and_include_their_ends(tmp_path):
    windows = {"delay_window": [0, np.inf], "spectral_window": [450, 400]}
    assert load(tmp_path, PLAIN, **windows).values.tolist() == [[2], [3]]
    uf2jax.save_spectrum(EXPECTED, tmp_path / "map.npz")
    assert uf2jax.load_data(tmp_path / "map.npz", **UNITS, **windows).values.tolist() == [[2], [3]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("1,2\n3,4\n", {}, "neither an .npz nor a Glotaran"),
        (PLAIN[:-7], {}, "line 7: the row"),
        (PLAIN.replace(" 3\n5", "\n5"), {}, "line 6: the row"),
        (PLAIN.replace("nr 3", "nr 2"), {}, "line 5: the row"),
        (PLAIN.replace("NaN", "oops"), {}, "line 7: 'oops' is not a number"),
        (PLAIN.replace("1.25", "nan"), {}, "delays: must be finite"),
        (PLAIN.replace("400", "0"), {}, "wavelength of 0 nm"),
        (PLAIN, {"delay_unit": None}, "states no units. Give delay_unit"),
        (PLAIN, {"delay_unit": "pss"}, "Did you mean 'ps'"),
        (PLAIN, {"spectral_window": [600, 700]}, "They run from 400 to 500 nm"),
        (PLAIN, {"delay_window": [5, 9]}, "They run from -0.5 to 1.25 ps"),
        (PLAIN, {"delay_window": [5]}, "delay_window: expected two numbers"),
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
        ({"data": [1.0]}, "holds data, but"),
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
    ("name", "shape", "wavelengths"),
    [
        ("2016co_tol.ascii", (335, 255), (420, 773)),
        ("4TT_PBS.ascii", (699, 160), (371, 697)),
        ("cp8b.txt", (55, 256), (605, 740)),
    ],
)
def test_measured_files_have_their_documented_shape(name, shape, wavelengths):
    data = uf2jax.load_data(measured(name), **UNITS)
    assert data.shape == shape
    assert 1e7 / data["frequencies"].values[[-1, 0]] == pytest.approx(wavelengths, abs=1)
