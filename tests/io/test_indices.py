import numpy as np
import pytest
import xarray as xr

import tomo
from tomo import TomoError, TomoWarning


@pytest.fixture(scope="module")
def archives(real_data):
    return {path.name: tomo.read_indices(path) for path in (real_data / "indices").iterdir()}


@pytest.mark.parametrize("name", ["SW-All.csv", "SW-All.txt"])
@pytest.mark.parametrize(
    ("year", "ap", "f107", "lyman_alpha"),
    [
        (1994, 12.803, 78.94, 6.459e-3),
        (2003, 21.656, 128.50, 7.919e-3),
        (2009, 4.262, 68.40, 6.140e-3),
    ],
)
def test_june_and_july_means(archives, name, year, ap, f107, lyman_alpha):
    summer = {"time": slice(f"{year}-06-01", f"{year}-07-31")}
    means = archives[name].sel(summer).mean()
    assert float(means.ap) == pytest.approx(ap, abs=5e-4)
    assert float(means.f107) == pytest.approx(f107, abs=5e-3)
    irradiance = archives["lyman_alpha_composite.nc"].lyman_alpha.sel(summer)
    assert float(irradiance.mean()) == pytest.approx(lyman_alpha, abs=5e-7)


def test_predictions_are_left_out_and_bursts_flagged(archives):
    assert archives["SW-All.csv"].time[-1] == np.datetime64("2026-08-06")
    assert archives["SW-All.txt"].time[-1] == np.datetime64("2025-07-20")
    days = archives["SW-All.csv"].sel(time=slice("2011-03-06", "2011-03-08"))
    assert (list(days.f107), list(days.f107_burst)) == ([142.5, 938.6, 166.7], [0, 1, 0])


def test_the_archives_agree_with_each_other(archives):
    celestrak = archives["SW-All.csv"]
    gfz = archives["Kp_ap_Ap_SN_F107_since_2024.txt"][["ap", "kp", "kp_median", "f107"]]
    xr.testing.assert_allclose(gfz, celestrak[list(gfz)].sel(time=gfz.time), atol=1e-3)
    # OMNI2 has only the adjusted flux, and this excerpt's second day is all fill values.
    omni = archives["omni2t_2000.dat"][["ap", "kp", "f107", "lyman_alpha"]]
    day = celestrak.sel(time="2000-01-01")
    expected = [[day.ap, np.nan], [day.kp, np.nan], [day.f107, np.nan], [0.00789, np.nan]]
    np.testing.assert_allclose(omni.to_array(), expected, rtol=5e-3)
    assert float(omni.f107[0]) == pytest.approx(float(day.f107), abs=0.1)


def test_older_omni_files_have_no_lyman_alpha(real_data, save):
    lines = (real_data / "indices" / "omni2t_2000.dat").read_text().splitlines()
    indices = tomo.read_indices(save("".join(" ".join(line.split()[:55]) + "\n" for line in lines)))
    assert "lyman_alpha" not in indices and float(indices.f107_adjusted[0]) == pytest.approx(125.6)


def test_gfz_fill_values(save):
    row = "2024 01 01 33603 33603.5 2596 25" + " 1.000" * 7 + " -1.000" + " 4" * 7
    indices = tomo.read_indices(save(f"# GFZ\n{row} -1 -1 54 -1.0 -1.0 0\n"))
    assert indices[["ap", "kp", "f107"]].to_array().isnull().all()
    assert indices.sunspot_number[0] == 54


def test_plain_tables_join_by_day(save):
    local = "time,K,riometer\n2020-01-01T00,1,0.5\n2020-01-01T03,2,-999\n2020-01-01T06,6,1.5\n"
    lasp = "time (Julian Date),irradiance (W/m^2),uncertainty (W/m^2)\n2458852.0,0.006,0.0005\n"
    with pytest.warns(TomoWarning, match="line 3: -999 .* of riometer"):
        indices = tomo.read_indices([save(local), save(lasp, "lasp.csv")])
    np.testing.assert_array_equal(
        indices.time, np.arange("2020-01-01", "2020-01-04", dtype="M8[D]")
    )
    assert [indices[name][0] for name in ("k", "k_median", "riometer")] == [3, 2, 1]
    np.testing.assert_array_equal(indices.lyman_alpha, [np.nan, np.nan, 0.006])


def test_disagreeing_files_and_wrong_units_are_reported(save):
    paths = [save(f"date,ap\n2020-01-01,{ap}\n", f"{ap}.csv") for ap in (5, 50)]
    with pytest.warns(TomoWarning, match="50.csv disagrees on ap"):
        assert tomo.read_indices(paths).ap[0] == 5
    with pytest.raises(TomoError, match=r"3\.6e\+11.*W/m2"):
        tomo.read_indices(save("date,lyman_alpha\n2020-01-01,3.6e11\n"))


def test_hp30_and_a_day_that_is_not_over(archives):
    half_hourly, nowcast = archives["Hp30_ap30_excerpt.txt"], archives["Kp_ap_nowcast.txt"]
    assert set(half_hourly) == {"hp30", "ap30"}
    assert half_hourly.ap30.notnull().values.tolist() == [True, True, False]
    assert nowcast[["ap", "kp", "kp_median"]].sel(time="2024-05-13").to_array().isnull().all()
    official = archives["SW-All.csv"].ap.sel(time="2024-05-12")
    assert abs(nowcast.ap.sel(time="2024-05-12") - official) < 5


def test_a_daily_ap_needs_all_its_slots(save):
    rows = (f"2020-01-0{1 + slot // 8}T{3 * (slot % 8):02},{slot}\n" for slot in range(14))
    with pytest.warns(TomoWarning, match="ap lacks some of its 8 values .* 2020-01-02"):
        indices = tomo.read_indices(save("time,ap\n" + "".join(rows)))
    np.testing.assert_array_equal(indices.ap, [3.5, np.nan])
    with pytest.warns(TomoWarning, match="ap lacks"):
        assert tomo.read_indices(save("time,ap\n2020-01-01T00,4\n2020-01-01T09,7\n")).ap.isnull()
    assert tomo.read_indices(save("time,ap\n2020-01-01T10,4\n2020-01-01T11,4\n")).ap == 4


def test_both_forms_of_celestrak_mark_the_same_days_as_interpolated(archives):
    marks = [archives[name].f107_interpolated for name in ("SW-All.csv", "SW-All.txt")]
    assert all(list(mark.sel(time=slice("1957-12-24", "1957-12-25"))) == [0, 1] for mark in marks)


def test_penticton_and_a_heading_that_says_adjusted(save):
    text = "time (Julian Date),observed_flux (sfu)\n2460000.2,150\n2460000.3,0.0\n2460000.4,160\n"
    with pytest.warns(TomoWarning, match="line 3: 0 is .* of observed_flux"):
        assert tomo.read_indices(save(text)).f107.item() == 155
    indices = tomo.read_indices(save("date,F10.7 (adjusted)\n2020-01-04,100\n"))
    assert (indices.f107_adjusted.item(), indices.f107.item()) == pytest.approx((100, 103.4), 1e-3)


def test_a_damaged_line_of_an_archive_costs_only_its_day(save):
    rest = " 33603 33603.5 2596 25" + " 1.000" * 8 + " 4" * 9 + " 54 100.0 100.0 0\n"
    dates = ("2024 01 01", "2024 0x 02", "2024 13 03", "2024 01", "2024 01 05")
    with pytest.warns(TomoWarning) as caught:
        indices = tomo.read_indices(save("".join(date + rest for date in dates)))
    assert "2 damaged lines" in str(caught[0].message) and "1 rows" in str(caught[1].message)
    np.testing.assert_array_equal(indices.ap, [4, np.nan, np.nan, np.nan, 4])
