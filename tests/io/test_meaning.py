"""Fills, stray dates, and columns or files that change the meaning, in every reader of series."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tomo
from tomo import TomoError, TomoWarning
from tomo._core.fills import find_fills
from tomo._core.times import strays
from tomo._trends.files import read_series
from tomo.dregion._profiles import load_profiles

# The column, its typical value, and the call that gives it back.
READERS = {
    "winds": ("u", 20, lambda path: tomo.read_winds(path).u),
    "indices": ("f107", 70, lambda path: tomo.read_indices(path).f107),
    "trend": ("x", 20, lambda path: read_series([path], ["x"], [], False)[0]),
    "density": ("ne", 1e10, lambda path: tomo.read_electron_density(path).electron_density),
    "pmse": ("ne", 1e10, tomo.pmse.read),
    "dregion": ("temperature", 200, lambda path: load_profiles(path).values.temperature),
}


def rows(reader):
    name, typical, _ = READERS[reader]
    values = (typical * np.random.default_rng(1).uniform(0.8, 1.2, 40)).round(1)
    table = pd.DataFrame({"time": pd.date_range("2020-06-01", periods=40), name: values})
    if reader != "indices":
        table["altitude_km"] = 85
    return table.assign(v=1.0) if reader == "winds" else table


def read(reader, path):
    return READERS[reader][2](path).values.ravel()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("fill", "title"),
    [(999, ""), (-99.9, ""), (99.99, ""), (1e20, ""), (-32768, ""), (25, "# Fill value: 25\n")],
)
def test_fills_are_masked_and_named(save, reader, fill, title):
    table = rows(reader)
    expected = table.iloc[:, 1].to_numpy(copy=True)
    table.iloc[5:10, 1], expected[5:10] = fill, np.nan
    with pytest.warns(TomoWarning, match="fill"):
        found = read(reader, save(title + table.to_csv(index=False)))
    np.testing.assert_array_equal(found, expected)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 2), st.sampled_from([99, 99.9, -99.9, 999.9]))
def test_a_real_value_that_looks_like_a_fill_survives(seed, decimals, lookalike):
    random = np.random.default_rng(seed)
    values = np.append(random.normal(0.8 * lookalike, abs(lookalike) / 5, 500), lookalike)
    assert not find_fills(values.round(decimals)).any()
    piled = np.append(values.round(decimals + 1), [lookalike] * 12)
    np.testing.assert_array_equal(find_fills(piled), piled == lookalike)


def test_only_the_distribution_shows_some_fills():
    summer = np.random.default_rng(0).uniform(60, 90, 30)
    assert find_fills(np.append(summer, [-888, -777] * 3)).sum() == 6
    assert not find_fills(np.append(summer, [0] * 30 + [500])).any()
    assert not find_fills(np.array([2, 3, 5, 7, 12, 99.0]), heavy_tails=True).any()
    assert not find_fills(np.array([1e21, 1e20, 1e19, 1e6])).any()


def test_gaps_written_as_zeros_and_errors_that_are_not_stated(save):
    table = rows("winds").assign(u_error=2.0)
    table.loc[3:6, ["u", "v"]], table.loc[8:9, "u_error"] = 0, [-999, 999]
    with pytest.warns(TomoWarning, match=r"u = v = 0 .*\(4 in all"):
        winds = tomo.read_winds(save(table.to_csv(index=False))).squeeze()
    assert np.flatnonzero(winds.u.isnull()).tolist() == [3, 4, 5, 6]
    assert np.flatnonzero(winds.u_error.isnull()).tolist() == [3, 4, 5, 6, 8, 9]


def test_attributes_name_fills(tmp_path):
    u = xr.Variable(("time", "alt"), [[5.0, -77, 400]], {"FILLVAL": -77, "valid_max": 300.0})
    v = xr.Variable(u.dims, [[1.0, 2, 3]], {"standard_name": "northward_wind"})
    axes = {"time": pd.date_range("2020", periods=1), "alt": [80, 90, 100]}
    xr.Dataset({"u": u, "north": v}, axes).to_netcdf(tmp_path / "winds.nc")
    winds = tomo.read_winds(tmp_path / "winds.nc")
    np.testing.assert_array_equal([winds.u[0], winds.v[0]], [[5, np.nan, np.nan], [1, 2, 3]])


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("date", ["1970-01-01", "2002-06-08"])
def test_a_stray_date_does_not_set_the_period(save, reader, date):
    table = rows(reader)
    table.loc[39, "time"] = pd.Timestamp(date)
    with pytest.warns(TomoWarning, match=f"table.csv.*{date} is far"):
        found = read(reader, save(table.to_csv(index=False)))
    np.testing.assert_array_equal(found, table.iloc[:39, 1])


def test_campaigns_and_early_years_are_not_stray():
    hours = np.arange("2020-01-01", "2020-01-20", dtype="datetime64[h]")
    assert not strays(np.append(hours, hours[:24] - np.timedelta64(5_000, "D"))).any()
    assert not strays(np.array(["1970", *map(str, range(2000, 2006))], "datetime64[s]")).any()
    assert strays(np.append(hours, np.arange(30).astype("datetime64[h]"))).sum() == 30


@pytest.mark.parametrize("reader", READERS)
def test_stations_are_not_mixed_and_flags_not_ignored(save, reader):
    table = rows(reader)
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(TomoError, match="site holds A, B"),
    ):
        read(reader, save(table.assign(site=["A", "B"] * 20).to_csv(index=False)))
    with pytest.warns(TomoWarning) as caught:
        read(reader, save(table.assign(qc=[0, 1] * 20).to_csv(index=False)))
    assert any("column qc holds 0, 1" in str(warning.message) for warning in caught)


def test_a_column_of_units_is_used(save):
    path = save("time,alt,u,v,unit\n2020-01-01,90,100,200,cm/s\n2020-01-02,90,3,4,m/s\n")
    np.testing.assert_allclose(tomo.read_winds(path).u[:, 0], [1, 3])


@pytest.mark.parametrize("reader", [name for name in READERS if name != "dregion"])
def test_one_bad_file_does_not_refuse_a_folder(save, reader):
    table = rows(reader)
    save(table.to_csv(index=False), "days/good.csv")
    bad = save("name,latitude,longitude\nKIR,67.9,21.1\n", "days/a_list.csv")
    with pytest.warns(TomoWarning, match="a_list.csv"):
        np.testing.assert_array_equal(read(reader, bad.parent), table.iloc[:, 1])
    with pytest.raises(TomoError, match=r"a_list\.csv"):
        read(reader, bad)


def madrigal(path, **columns):
    table = pd.DataFrame(columns)
    table["ut1_unix"] = 1_600_041_600 + 3600 * table.pop("hour")  # From 2020-09-14.
    table["ut2_unix"] = table["ut1_unix"] + 3600
    with h5py.File(path, "w") as file:
        file["Data/Table Layout"] = np.asarray(table.astype(float).to_records(index=False))
    return path


def test_gfit_is_a_status_only_from_guisdap(tmp_path):
    gates = {"hour": 0, "gdalt": [100, 110, 120, 130], "nel": 11}
    misfit = madrigal(tmp_path / "millstone.h5", **gates, gfit=[2, 850, 1200, 32_759])
    np.testing.assert_allclose(tomo.read_electron_density(misfit).electron_density, 1e11)
    status = madrigal(tmp_path / "eiscat.h5", **gates, gfit=[0, 1, 2, 3])
    assert tomo.read_electron_density(status).electron_density.count() == 2


def test_fitted_and_power_records_in_one_file(tmp_path):
    blank = [np.nan] * 2
    path = madrigal(
        tmp_path / "both.h5",
        **{"hour": 0, "elm": 90, "kindat": [6800, 6800, 6801, 6801], "range": [90, 95, 70, 71]},
        **{"gdalt": [90, 95, *blank], "ne": [1e9, 2e9, *blank], "pop": [*blank, 3e8, 4e8]},
    )
    fitted, power = (tomo.read_electron_density(path, kind=kind) for kind in ("fitted", "power"))
    np.testing.assert_allclose([fitted.altitude[0], power.altitude[0]], [[90, 95], [70, 71]])
    np.testing.assert_allclose(power.electron_density, [[3e8, 4e8]])


def test_level_3_power_profiles_with_their_own_records(tmp_path):
    arrays = {
        "par1d": {"el": [90], "nrec": [2]},
        "par2d": {"h": [90e3, 95e3], "Ne": [1e9, 2e9]},
        "par1d_pp": {"el": [30, 90], "ppnrec": [1, 1]},
        "par2d_pp": {"pprange": [140e3, 75e3], "pp": [3e8, 4e8]},
    }
    with h5py.File(tmp_path / "cedar.hdf5", "w") as file:
        file["data/utime"], file["data/utime_pp"] = [[0], [60]], [[0, 30], [30, 60]]
        for name, array in arrays.items():
            file[f"data/{name}"] = list(array.values())
            about = [(key, "", "m" if key in ("h", "pprange") else "") for key in array]
            file[f"metadata/{name}"] = np.array(about, "S")
    power = tomo.read_electron_density(tmp_path / "cedar.hdf5", kind="power")
    assert power.time.dt.second.values.tolist() == [15, 45]
    np.testing.assert_allclose(power.altitude[:, 0], [71.14, 75], atol=0.01)


def test_madrigal_winds_and_indices(tmp_path):
    path = madrigal(
        tmp_path / "meteor.hdf5",
        **{"hour": [0, 0, 1, 1], "gdalt": [88, 91, 88.2, 91], "vn1": [1, 2, 3, 4], "vn2": 5},
        **{"dvn1": [0.5, -1, -2, 0.5], "f10.7": 7.1e-21},
    )
    with pytest.warns(TomoWarning, match="heights vary"):
        winds = tomo.read_winds(path)
    assert winds.time[0] == np.datetime64("2020-09-14T00:30")
    np.testing.assert_allclose(winds.altitude, [88.1, 91])
    np.testing.assert_array_equal(winds.u, [[1, 2], [np.nan, 4]])
    np.testing.assert_array_equal(winds.u_error, [[0.5, np.nan], [np.nan, 0.5]])
    assert tomo.read_indices(path).f107.item() == pytest.approx(71)


def test_madrigal_ascii_winds(save):
    text = "UT1_UNIX UT2_UNIX GDALT VN1 DVN1 VN2\n"
    text += (
        "1600041600 1600045200 88 1.5 assumed missing\n1600041600 1600045200 91 2.5 knownbad 3\n"
    )
    winds = tomo.read_winds(save(text, "meteor.txt"))
    np.testing.assert_array_equal([winds.u[0], winds.v[0]], [[1.5, np.nan], [np.nan, 3]])


@pytest.mark.parametrize("turned", [False, True])
def test_iap_winds(tmp_path, turned):
    u = np.arange(6.0).reshape(2, 3)
    with h5py.File(tmp_path / "iap.h5", "w") as file:
        file["wind/u0"], file["wind/v0"] = (u.T, -u.T) if turned else (u, -u)
        file["info/altitude"], file["info/datenums"] = [[82, 85, 88]], 733_408 + np.c_[0, 1 / 24]
    (tmp_path / "cut.h5").write_bytes((tmp_path / "iap.h5").read_bytes()[:900])
    with pytest.warns(TomoWarning, match=r"Passed over .*cut\.h5 cannot be read"):
        winds = tomo.read_winds(tmp_path)
    np.testing.assert_array_equal(winds.time, np.array(["2008-01-01T00", "2008-01-01T01"], "M8[h]"))
    np.testing.assert_array_equal([winds.u, winds.v], [u, -u])


@pytest.mark.parametrize("zone", ["+07:00", "07:00", "WIB"])
def test_rish_winds(tmp_path, zone):
    names = ("uwind", "vwind", "sig_uwind", "sig_vwind")
    values = np.array([[[1], [-9999]], [[3], [4]]], np.float32)
    time = ("time", [0.5, 1.5], {"units": f"hours since 2011-10-01 00:00:00 {zone}"})
    variables = dict.fromkeys(names, (("time", "range", "station"), values))
    path = tmp_path / "rish.nc"
    xr.Dataset(variables, {"time": time, "range": [88_000, 90_000]}).to_netcdf(
        path, format="NETCDF3_CLASSIC"
    )
    if zone.isalpha():
        with pytest.raises(TomoError, match="zone WIB"):
            tomo.read_winds(path)
        return
    winds = tomo.read_winds(path)
    assert winds.time[0] == np.datetime64("2011-09-30T17:30")
    assert winds.altitude.values.tolist() == [88, 90]
    np.testing.assert_array_equal([winds.u, winds.v_error], [[[1, np.nan], [3, 4]]] * 2)
