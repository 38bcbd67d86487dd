"""Every command takes the same units, times, durations and names of an altitude."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo
from tomo._config.domain import TimeSection
from tomo._core.errors import TomoError, TomoWarning
from tomo._core.times import parse_duration, parse_time, parse_times
from tomo._core.units import factor_to
from tomo._trends.files import read_series
from tomo.analysis._winds import checked, measured


def table(folder, height, level, columns, values):
    path = folder / "table.csv"
    rows = (f"2020-07-01T00:{5 * n:02},{level},{value}\n" for n, value in enumerate(values))
    path.write_text(f"time,{height},{columns}\n" + "".join(rows))
    return path


READERS = {
    "winds": ("u,v", "1,2", tomo.read_winds),
    "trend": ("x", "1", lambda path: read_series([path], [], [], False)[0]),
    "pmse": ("reflectivity", "1e-15", tomo.pmse.read),
    "density": ("ne", "1e9", tomo.read_electron_density),
}


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_takes_the_same_altitudes(tmp_path, reader):
    columns, value, read = READERS[reader]
    for height, level in [("altitude (metres)", 85000), ("height_m", 85000), ("alt_km", 85)]:
        found = read(table(tmp_path, height, level, columns, [value] * 3))
        np.testing.assert_allclose(found["altitude"], 85)
    with pytest.raises(TomoError, match="'furlongs'"):
        read(table(tmp_path, "altitude (furlongs)", 85, columns, [value] * 3))


@pytest.mark.parametrize(
    ("target", "unit", "factor"),
    [
        *(("m/s", unit, 1) for unit in ("meters/second", "metre per second", "m s⁻¹", "m s**-1")),
        ("m/s", "km/h", 1 / 3.6),
        ("m-3 s-1", "cm^-3 s^-1", 1e6),
        ("m-1", "1/cm", 100),
        ("MHz", "kHz", 1e-3),
        ("m", "Kilometres", 1e3),
    ],
)
def test_units(target, unit, factor):
    assert factor_to(target, unit, "") == pytest.approx(factor)


def test_reading_and_analysis_agree_on_winds(tmp_path):
    path = table(tmp_path, "altitude", 90, "u (meters/second),v", ["950,1", "20,2", "30,3"])
    with pytest.warns(TomoWarning, match="fill"):
        winds = tomo.read_winds(path)
    given = winds.assign(u=xr.DataArray([[950.0], [20], [30]], winds["u"].coords))
    given["u"].attrs["units"] = "meters/second"
    with pytest.warns(TomoWarning, match="fill"):
        np.testing.assert_array_equal(measured(checked(given), "u", 0)[0], winds["u"])


@pytest.mark.parametrize("text", ["1 hrs", "01:00:00", "0 days 01:00:00", "PT1H", "0.5h 30min"])
def test_durations(text):
    assert parse_duration(text) == TimeSection(step=text).step == pd.Timedelta(hours=1)


@pytest.mark.parametrize("text", ["30", 30, "1,5h", "P1M", "-1h", "1:30", "", "1 fortnight"])
def test_doubtful_durations_are_refused(text):
    with pytest.raises(TomoError, match="not a duration"):
        parse_duration(text)


def test_times():
    same = ["2020-01-15T07:00+01:00", "20200115T0600", "2020/01/15 06:00 UTC", "2020-W03-3T06:00"]
    assert {*map(parse_time, same)} == {pd.Timestamp(2020, 1, 15, 6)}
    assert (parse_times(same, "time") == np.datetime64("2020-01-15T06")).all()
    assert parse_time(2020, year_end=True) == pd.Timestamp(2021, 1, 1)
    for text in ("03/04/2020", "", "NaT"):
        with pytest.raises(TomoError, match="not a time"):
            parse_time(text)
