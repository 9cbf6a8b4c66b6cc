"""Seeded maps, written in every format and as people save them, come back the same."""

import io
import pickle
import struct

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xarray as xr

import uf2jax
from uf2jax._data.parsing import text

UNITS = {"delay_unit": "ps", "spectral_unit": "nm"}


def random_map(seed):
    """Delays in ps, wavelengths in nm, and a signal with holes."""
    rng = np.random.default_rng(seed)
    delays = np.round(np.cumsum(rng.uniform(0.1, 3, rng.integers(4, 12))) - 3.05, 4)
    colors = np.round(400 + np.cumsum(rng.uniform(1, 20, rng.integers(13, 20))), 2)
    signal = np.round(rng.normal(0, 2, (len(delays), len(colors))), 5)
    signal[rng.random(signal.shape) < 0.04] = np.nan
    return delays, colors, signal


def assert_same(data, delays, colors, signal):
    np.testing.assert_allclose(data["delays"], 1e3 * delays, rtol=1e-13)
    np.testing.assert_allclose(data["frequencies"], 1e7 / colors[::-1], rtol=1e-13)
    np.testing.assert_allclose(data, signal[:, ::-1])


def bordered(corner, rows, columns, signal):
    return [[corner, *columns], *([row, *values] for row, values in zip(rows, signal, strict=True))]


def joined(rows, separator):
    return "".join(separator.join(map(str, row)).replace("nan", "NaN") + "\n" for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


def ufs(t, w, z):
    def string(word):
        return struct.pack(">I", len(word)) + word.encode()

    def axis(name, unit, values):
        return string(name) + string(unit) + struct.pack(f">I{len(values)}d", len(values), *values)

    head = string("Version2") + axis("Wavelength", "nm", w) + axis("Time", "ps", t) + string("DA")
    return head + struct.pack(f">3I{z.size}d", 0, *z.T.shape, *z.T.ravel()) + string("Pump: 5\r")


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5(t, w, z):
    with h5py.File(file := io.BytesIO(), "w") as store:
        store["scan/x"], store["scan/y"], store["scan/map"] = w, t, z.T
        store["scan/x"].attrs["units"], store["scan/y"].attrs["units"] = "nm", "ps"
    return file.getvalue()


def pyglotaran(t, w, z, engine):
    maps = {name: (("time", "spectral"), k * z) for name, k in [("residual", 0), ("data", 1)]}
    return bytes(xr.Dataset(maps, {"time": t, "spectral": w}).to_netcdf(engine=engine))


def long_table(t, w, z):
    rows = [[z[i, j], w[j], t[i]] for i, j in np.ndindex(z.shape)]
    return joined([["dA (mOD)", "Wavelength (nm)", "Delay (ps)"], *rows[::2], *rows[1::2]], ",")


# Each with the options that it needs, and its signal's unit.
FORMATS = {
    "Helios": (
        lambda t, w, z: (
            joined(bordered(0, w, t, z.T), ",")
            + "file info:\r\nTime units: ps\r\n\r\nChirp: 1, 2, 3\rZ axis title: dA\n"
        ),
        {},
        "OD",
    ),
    "HARPIA": (
        lambda *x: (
            "XAxisTitle Wavelength (nm)\nYAxisTitle Delay (ps)\n"
            + joined(
                [[f"{v:.8E}".replace("E+", "E+0") for v in row] for row in bordered(0, *x)], " "
            )
        ).replace("\n", "\r\n"),
        {},
        "mOD",
    ),
    "KiMoPack": (lambda *x: joined(bordered("Time in ps", *x), "\t"), {}, "OD"),
    "long": (long_table, {}, "mOD"),
    "ufs": (ufs, {}, "OD"),
    "HDF5": (hdf5, {}, None),
    "netCDF-4": (lambda *x: pyglotaran(*x, "h5netcdf"), UNITS, None),
    "netCDF-3": (lambda *x: pyglotaran(*x, "scipy"), UNITS, None),
    "npz": (lambda t, w, z: saved(lambda f: np.savez(f, data=z.T, wl=w, t=t)), UNITS, None),
    "MATLAB": (
        lambda t, w, z: saved(lambda f: scipy.io.savemat(f, {"s": {"a": w, "b": t, "dA": z}})),
        UNITS,
        None,
    ),
    "workbook": (lambda *x: workbook(Notes=[["Run 4"]], Map=bordered(None, *x)), UNITS, None),
    "three sheets": (
        lambda t, w, z: workbook(wl=[list(w)], t=t[:, None].tolist(), data=z.tolist()),
        UNITS,
        None,
    ),
}


def load(tmp_path, content, **options):
    """Under a name that gives nothing away."""
    (tmp_path / "map").write_bytes(content.encode() if isinstance(content, str) else content)
    return uf2jax.load_data(tmp_path / "map", **options)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_round_trips(tmp_path, name):
    write, options, unit = FORMATS[name]
    for seed in range(5):
        data = load(tmp_path, write(*random_map(seed)), **options)
        assert_same(data, *random_map(seed))
        assert data.attrs.get("units") == unit


def test_negatives_as_a_spreadsheet_may_write_them(tmp_path):
    data = load(tmp_path, "0,400,500\n(1.5),(2),3.5-\n2,4,5\n3,6,7\n", **UNITS)
    assert data.delays[0] == -1500 and data[0].values.tolist() == [-3.5, -2]


@pytest.mark.filterwarnings("ignore:1 of its delays repeat")
@pytest.mark.parametrize("seed", range(60))
def test_a_matrix_as_people_save_it(tmp_path, seed):
    t, w, z = random_map(seed)
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    rows, columns = (np.arange(len(x))[:: one_of(1, -1)] for x in (t, w))
    rows = np.insert(rows, 2, rows[2]) if one_of(True, False) else rows
    parts = t[rows], w[columns], z[np.ix_(rows, columns)]
    parts = one_of(parts, (parts[1], parts[0], parts[2].T))
    separator = one_of(",", ";", "\t", ", ", "  ")
    corner = one_of(0, "λ\\t", "NaN", "" if separator != "  " else 0)
    body = joined(bordered(corner, *parts), separator)
    body = body.replace(".", ",") if "," not in separator and one_of(True, False) else body
    body = body.replace("NaN", "") if separator != "  " and one_of(True, False) else body
    body = body.replace("\n", one_of("\n", "\n\n", separator + "\n"))
    whole = one_of("", "Sample 12, 5 µJ\n2024-03-01\n\n") + body + one_of("", "\nMeasured at 20 °C")
    whole = "".join(line + one_of("\n", "\r\n") for line in whole.split("\n"))
    encoding = one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    assert_same(load(tmp_path, whole.encode(encoding, "replace"), **UNITS), t, w, z)


MATRIX = "0,400,450,500\n-1,1,2,3\n0.5,4,5,6\n2,7,8,9\n"
AMBIGUOUS = "0,400,450,500\n300,1,2,3\n600,4,5,6\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (MATRIX[:-3], UNITS, "line 4: has 3 values where 4"),
        (MATRIX.replace("4,5,", "4,"), UNITS, "line 3: has 3 values where 4"),
        (MATRIX.replace(",6", ",6,6"), UNITS, "line 3: has 5 values where 4"),
        (MATRIX.replace(",5,", ",5x,"), UNITS, "line 3: '5x' is not a number"),
        (MATRIX, {"delay_unit": "ps"}, "Give `spectral_unit` .*400 to 500"),
        (MATRIX, {**UNITS, "spectral_unit": "pixel", "rows": "delays"}, "Give `calibration`"),
        (AMBIGUOUS, UNITS, "give `rows`"),
        ("0;400;500\n-1;1,234;2,500\n2;7,000;8,125\n", UNITS, "decimals or thousands"),
        (ufs(*random_map(0))[:300], {}, "is cut short"),
        (hdf5(*random_map(0))[:900], {}, "not a whole HDF5"),
        (pickle.dumps(np.ones(3)), {}, "is a pickle"),
        (workbook(A=bordered(0, *random_map(0)), B=bordered(0, *random_map(1))), {}, "`sheet`"),
        (
            saved(lambda f: np.savez(f, t=[-1, 1], wl=[400, 500], data=np.eye(2))),
            UNITS,
            "is square.*`rows`",
        ),
    ],
    ids=lambda _: "",
)
def test_what_is_broken_or_ambiguous_is_refused(tmp_path, content, options, message):
    with pytest.raises(uf2jax.InputError, match=message):
        load(tmp_path, content, **options)


def test_options_settle_what_the_file_does_not_say(tmp_path):
    assert load(tmp_path, AMBIGUOUS, **UNITS, rows="delays").shape == (2, 3)
    assert load(tmp_path, AMBIGUOUS, **UNITS, rows="spectral").shape == (3, 2)
    pixels = {"spectral_unit": "pixel", "calibration": [400, 50], "signal_unit": "dT/T"}
    data = load(tmp_path, "0,0,1,2\n-1,0,0,0\n4,9,-0.9,0\n", delay_unit="ns", **pixels)
    np.testing.assert_allclose(data["frequencies"], [1e7 / 500, 1e7 / 450, 1e7 / 400], rtol=1e-13)
    np.testing.assert_allclose(data.sel(delays=4e6), [0, 1, -1], atol=1e-15)
    assert data.units == "OD"


def test_stated_units_go_before_given_ones(tmp_path):
    with pytest.warns(UserWarning, match="states ps and is read so"):
        data = load(tmp_path, ufs(*random_map(0)), delay_unit="fs")
    assert_same(data, *random_map(0))


def test_repeated_points_and_scans_are_averaged(tmp_path):
    with pytest.warns(
        UserWarning, match="1 of its delays repeat .* at 2. Their values are averaged"
    ):
        first = load(tmp_path, MATRIX + "2,9,NaN,11\n", **UNITS)
    (tmp_path / "map").write_text(MATRIX)
    assert first[-1].values.tolist() == [10, 8, 8]
    (tmp_path / "second").write_text(MATRIX.replace("1,2,3", "3,,5"))
    mean = uf2jax.load_data([tmp_path / "map", tmp_path / "second"], **UNITS)
    assert mean[0].values.tolist() == [4, 2, 2]
    (tmp_path / "second").write_text(MATRIX.replace("0.5", "1.5"))
    with pytest.raises(uf2jax.InputError, match="second: has 3 delays .* do not match"):
        uf2jax.load_data([tmp_path / "map", tmp_path / "second"], **UNITS)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with h5py.File(tmp_path / "packed", "w") as store:
        store["t"], store["wl"] = np.arange(90_000), np.arange(80_000)
        store.create_dataset("data", (90_000, 80_000), float, compression="gzip")
    for name in ("sparse", "packed"):
        with pytest.raises(uf2jax.InputError, match="the limit of"):
            uf2jax.load_data(tmp_path / name, **UNITS)
