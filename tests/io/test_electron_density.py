import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._core.output import write_netcdf

EXPERIMENT = "_2021-03-10_beata_ant@uhfa.hdf5"


@pytest.mark.parametrize(
    ("madrigal", "options", "names"),
    [
        ("MAD6400", {"keep_failed": True}, ["altitude", "status"]),
        ("MAD6300", {"kind": "power", "profile": 0}, []),
    ],
)
def test_level_3_and_madrigal_agree(real_data, madrigal, options, names):
    level3, other = (
        tomo.read_electron_density(real_data / "eiscat" / (form + EXPERIMENT), **options)
        for form in ("EISCAT", madrigal)
    )
    assert (level3.sizes["time"], other.sizes["time"]) == (121, 300)
    level3 = level3.isel(time=slice(120))  # Madrigal's day ends one record earlier.
    other = other.sel(time=level3.time, method="nearest", tolerance=np.timedelta64(1, "s"))
    for name in ("electron_density", "electron_density_error", "range", "elevation", *names):
        np.testing.assert_allclose(level3[name], other[name], rtol=1e-5)


def test_madrigal_ascii_agrees_with_its_hdf5(real_data):
    path = real_data / "eiscat" / "MAD6400_2021-08-10_beata_60@vhf.hdf5"
    binary, text = tomo.read_electron_density(path), tomo.read_electron_density(f"{path}.txt")
    xr.testing.assert_allclose(text, binary, rtol=1e-4)
    assert (binary.station_latitude, binary.sizes["time"]) == (69.6, 11)


@pytest.mark.parametrize("folder", ["2019-03-25_bella_300@uhf", "2019-05-16_beata_300@uhfa"])
def test_guisdap_folders(real_data, folder):
    folder = real_data / "eiscat" / folder
    fitted = tomo.read_electron_density(folder)
    power = tomo.read_electron_density(folder, kind="power")
    for index, path in enumerate(sorted(folder.iterdir())):
        stored, record = (
            scipy.io.loadmat(path),
            fitted.isel(time=index).dropna("gate", subset=["altitude"]),
        )
        order = np.argsort(stored["r_h"].ravel(), kind="stable")
        expected = np.where(stored["r_status"].ravel() < 2, stored["r_param"][:, 0], np.nan)
        np.testing.assert_array_equal(record.electron_density, expected[order])
        assert power.range[index, 0] == stored["r_pprange"].min()
        # GUISDAP's own altitudes check the ones that we compute for power profiles.
        low = record.where(record.range < power.range[index].max(), drop=True)
        gates = power.isel(time=index).dropna("gate", subset=["range"])
        np.testing.assert_allclose(
            np.interp(low.range, gates.range, gates.altitude), low.altitude, atol=0.3
        )
    assert not (power.range.diff("gate") < 0).any()


def test_a_mixed_folder_and_our_own_output(real_data, tmp_path, assert_cf):
    with pytest.warns(TomoWarning) as caught:
        density = tomo.read_electron_density(real_data / "eiscat")
    assert "MAD6300" in str(caught[0].message) and "131 records" in str(caught[1].message)
    assert density.sizes["time"] == 12 + 12 + 301 + 11
    write_netcdf(density, tmp_path / "density.nc")
    assert_cf(tmp_path / "density.nc")
    again = tomo.read_electron_density(tmp_path / "density.nc")
    np.testing.assert_array_equal(again.electron_density, density.electron_density)


def test_old_madrigal_files_with_logarithms_and_marked_errors(tmp_path):
    rows = [(0, 60, 80, 9, 8), (0, 60, 82, 10, -1), (0, 60, 84, 11, -2), (60, 120, 81, 9, 8)]
    names = ("ut1_unix", "ut2_unix", "gdalt", "nel", "dnel")
    with h5py.File(tmp_path / "old.h5", "w") as file:
        file["Data"] = np.array(rows, [(name, float) for name in names])
    density = tomo.read_electron_density(tmp_path / "old.h5")
    np.testing.assert_allclose(density.electron_density[0], [1e9, 1e10, np.nan])
    np.testing.assert_allclose(density.electron_density_error[0], [1e8, np.nan, np.nan])
    assert density.status.values.tolist() == [[0, 0, 3], [0, -1, -1]]
    assert density.time[0] == np.datetime64("1970-01-01T00:00:30")


def test_regridding_neither_extrapolates_nor_bridges_gaps(save):
    cells = [(84, "missing"), (80, 1000), (82, 3000), (86, 5000)]
    path = save("time,altitude,ne (cm-3)\n" + "".join(f"2020-01-01,{z},{n}\n" for z, n in cells))
    density = tomo.read_electron_density(path, altitude_km=[79, 80, 80.5, 82, 83, 86, 87])
    expected = [np.nan, 1e9, 1.5e9, 3e9, np.nan, 5e9, np.nan]
    np.testing.assert_allclose(density.electron_density.isel(time=0), expected)
    for options, message in (
        ({"altitude_km": [90, 80]}, "ascending"),
        ({"kind": "power"}, "no raw"),
    ):
        with pytest.raises(TomoError, match=message):
            tomo.read_electron_density(path, **options)


def test_files_of_another_kind_are_named(real_data):
    with pytest.raises(TomoError, match="no GUISDAP result"):
        tomo.read_electron_density(real_data / "pmse")
    with pytest.raises(TomoError, match=r"holds winds .*not electron density"):
        tomo.read_electron_density(real_data / "collm" / "MR_wind_2021_01_01.h5")
