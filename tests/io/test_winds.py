import h5py
import numpy as np
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning
from tomo._core.output import write_netcdf
from tomo._io.product import open_product

TABLE = "time,altitude_km,u,v\n2020-01-01T01,92,3,4\n2020-01-01T00,90,1,2\n"


def test_collm_days_join_and_survive_our_own_output(real_data, tmp_path, assert_cf):
    winds = tomo.read_winds(real_data / "collm")
    hours = np.arange("2020-12-28T00", "2021-01-06T00", dtype="datetime64[h]")
    np.testing.assert_array_equal(winds.time, hours)
    with h5py.File(real_data / "collm" / "MR_wind_2021_01_01.h5") as file:
        np.testing.assert_array_equal(winds.v_error.sel(time="2021-01-01"), file["wind/v_err"])
    write_netcdf(winds, tmp_path / "winds.nc")
    assert_cf(tmp_path / "winds.nc")
    xr.testing.assert_equal(tomo.read_winds(tmp_path / "winds.nc"), winds)


def test_a_plain_table_with_other_names_units_and_fill_values(save):
    text = "Date;Height (m);Zonal wind (cm/s);Meridional wind;du\n"
    text += "13.01.2020;90000;150;2,5;0,5\n13.01.2020;92000;250;-9999;0,5\n"
    with pytest.warns(TomoWarning, match="line 3: -9999 is taken for a fill value of meridional"):
        winds = tomo.read_winds(save(text)).isel(time=0)
    found = [winds[name] for name in ("altitude", "u", "v", "u_error", "v_error")]
    np.testing.assert_allclose(
        found, [[90, 92], [1.5, 2.5], [2.5, np.nan], [0.5] * 2, [np.nan] * 2]
    )


def test_the_first_of_two_overlapping_files_counts(save):
    later = save(TABLE.replace("1,2", "7,8").replace("T01", "T02"), "later.csv")
    with pytest.warns(TomoWarning, match="later.csv overlap"):
        winds = tomo.read_winds([save(TABLE), later])
    np.testing.assert_array_equal(winds.u, [[1, np.nan], [np.nan, 3], [np.nan, 3]])


def test_a_field_is_averaged_where_its_response_is_good(tmp_path):
    dims = ("time", "altitude", "y", "x")
    nodes = {"": [10, 20, 90], "_error": [1, 3, 50], "_response": [0.9, 0.5, 0.1]}
    field = xr.Dataset(
        {
            part + end: (dims, np.reshape(v, (1, 1, 1, 3)))
            for part in "uvw"
            for end, v in nodes.items()
        },
        {"time": [np.datetime64("2020-01-01", "ns")], "altitude": [90.0]},
    )
    field.to_zarr(tmp_path / "field.zarr", consolidated=False)
    with pytest.warns(TomoWarning, match="3-D wind field"):
        winds = tomo.read_winds(tmp_path / "field.zarr")
    assert (winds.u.item(), winds.u_error.item()) == (15, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "2020-01-01T00,90,5,6\n", "line 4 gives another u"),
        (TABLE.replace(",9", ",9000"), "looks like metres"),
        (TABLE.replace(",v", ",speed"), "no column v"),
        (TABLE.replace(",u", ",u (knots)"), "cannot convert"),
    ],
)
def test_bad_tables_name_the_cause(save, text, message):
    with pytest.raises(TomoError, match=message):
        tomo.read_winds(save(text))


def test_products_are_checked_for_kind_and_version(save, tmp_path):
    winds, path = tomo.read_winds(save(TABLE)), tmp_path / "winds.nc"
    write_netcdf(winds, path)
    with pytest.raises(TomoError, match="holds 'wind_profile', but 'trend'"):
        open_product(path, "trend")
    with pytest.raises(TomoError, match="has no slope"):
        open_product(path, variables=["slope"])
    write_netcdf(winds.assign_attrs(format_version=2), path)
    with pytest.raises(TomoError, match="Upgrade tomo"):
        tomo.read_winds(path)
