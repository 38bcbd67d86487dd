"""A record that is read in pieces gives the trend of the whole."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tomo import TomoWarning
from tomo._core import pieces
from tomo._trends.files import Selection, read_series


@pytest.mark.parametrize("months", [None, [12, 1]])
def test_means_in_pieces_are_those_of_the_whole(tmp_path, monkeypatch, months):
    random = np.random.default_rng(0)
    time = pd.date_range("2000-01-01", "2002-12-10", freq="7h")
    values = random.normal(0, 20, (time.size, 2, 3))
    values[random.random(values.shape) < [0, 0.5, 0.8]] = np.nan
    axes = {"time": time, "altitude": [88.0, 90], "x": [0, 1, 2]}
    whole = xr.DataArray(values, axes, name="u")
    whole[:1001, 0] = np.nan
    first, second = whole[:1001, 1:].copy(), whole[1001:].copy()
    second[200, 1, 0], whole[1201, 1, 0] = -9999, np.nan
    second["altitude"] = ("altitude", [88_000, 90_000], {"units": "metres"})
    first.to_netcdf(tmp_path / "b.nc")
    second.to_dataset().to_zarr(tmp_path / "a.zarr", consolidated=False)
    monkeypatch.setattr(pieces, "PIECE", 2_000)
    with pytest.warns(TomoWarning) as caught:
        series, _ = read_series([tmp_path], ["u"], [], False, Selection(months=months))
    thin, filled = (str(warning.message) for warning in caught)
    assert ("2002-12" if months is None else "2002") in thin and "-9999" in filled
    days = pd.date_range("1999-12-01", "2003-01-31")
    daily = pd.DataFrame(whole.values.reshape(-1, 6), time).resample("D").mean().reindex(days)
    if months:
        daily = daily[days.month.isin(months)]
    groups = daily.groupby(daily.index.to_period("Y-NOV" if months else "M"))
    expected = groups.mean().where(groups.count().ge(groups.size() / 2, axis=0))
    np.testing.assert_allclose(series.values.reshape(-1, 6), expected if months else expected[1:-1])
