import pickle

import numpy as np
import pytest
import xarray as xr

import tomo
from tests.profiles.skies import START, meteors
from tomo._domain.grid import build_grid, projection
from tomo._domain.steps import Steps, observations_of, to_seconds
from tomo._wind.methods.apriori import build_apriori

GRID = {"latitude": [66, 72, 1], "longitude": [-10, 10, 2], "altitude_km": [80, 100, 2]}
CENTRE = to_seconds(START) + 1800
RADARS = [(69, -7), (69, 7)]


def two_winds(hours, latitude, longitude, altitude):
    return 20 * np.sign(longitude), 2 * (altitude - 90), 0.0


@pytest.fixture(scope="module")
def rows():
    return observations_of(meteors(two_winds, RADARS, count=1500, hours=1, noise=1))


def apriori_of(config=None, **tables):
    config = tomo.load_config(config, grid=GRID, **tables)
    grid = build_grid(config.grid, *np.ones((3, 1)))
    return pickle.loads(pickle.dumps(build_apriori(config, grid, Steps.of(config.time))))


def test_defaults():
    assert apriori_of() is None
    assert apriori_of(retrieval={"method": "voxel"}).by_station
    assert apriori_of(retrieval={"method": "voxel"}, apriori={"kind": "zero"}) is None


def test_the_mean_wind_is_uniform(rows):
    wind = apriori_of(apriori={"kind": "mean"}).for_step(rows, CENTRE)
    west, east = wind(69.0, np.array([[-7.0], [7.0]]), np.arange(86.0, 95), CENTRE)
    np.testing.assert_array_equal(west, east)
    np.testing.assert_allclose(west, np.outer(np.arange(-4, 5), [0, 2, 0]), atol=4)


def test_station_winds_blend_with_distance(rows):
    wind = apriori_of(apriori={"kind": "stations"}).for_step(rows, CENTRE)
    expected = [[-20, 6, 0], [0, 6, 0], [20, 6, 0]]
    np.testing.assert_allclose(wind(69.0, np.array([-7.0, 0, 7]), 93.0, CENTRE), expected, atol=1)


@pytest.mark.parametrize("count", [0, 3])
def test_a_nearly_empty_window_is_calm(rows, count):
    wind = apriori_of(apriori={"kind": "stations"}).for_step(rows.take(slice(count)), CENTRE)
    assert wind(69.0, 0.0, 90.0, CENTRE).tolist() == [0, 0, 0]


def linear(hour, altitude, latitude, longitude):
    return 3 * hour + 2 * (altitude - 90) - (latitude - 69) + ((longitude + 180) % 360 - 180) / 2


def model():
    """Global, north to south and top down, in metres, with the grid across its seam."""
    axes = {"time": np.arange(-3, 9, 3), "lev": np.arange(130, 50, -5.0)}
    axes |= {"lat": np.arange(90, -91, -5.0), "lon": np.arange(0, 360, 5.0)}
    field = xr.Dataset(coords=axes)
    u = linear(*(field[name] for name in axes))
    field = field.assign(U=u, V=-u, OMEGA=u.assign_attrs(units="Pa/s"))
    field["lev"] = (field["lev"] * 1e3).assign_attrs(units="m", standard_name="altitude")
    return field.assign_coords(time=START + axes["time"].astype("timedelta64[h]"))


def on_pressure_levels():
    field = model()
    height = field["lev"] + 100 * (field["lat"] - 69) + 0 * field["U"]
    u = field["U"] + 2e-3 * (height - field["lev"])
    geopotential = (height / (1 + height / 6371e3)).assign_attrs(units="m", standard_name="")
    u = u.drop_attrs()
    return field.assign(U=u, V=-u, Z3=geopotential).drop_vars("lev")


def on_a_map():
    x, y = np.meshgrid(*[np.arange(-900, 901, 30.0)] * 2)
    lon, lat = (xr.DataArray(v, dims=("y", "x")) for v in projection((69, 0))(x, y, inverse=True))
    field = model().drop_dims(["lat", "lon"]).rename(lev="alt")
    u = linear((field["time"] - START) / np.timedelta64(1, "h"), field["alt"] / 1e3, lat, lon)
    u = u.drop_attrs()
    return field.assign(u=u, v=-u).assign_coords(latitude=lat, longitude=lon, alt=field["alt"])


def with_gaps():
    field = model().transpose("lon", "lev", "time", "lat")
    return field.assign(U=field["U"].where(field["lev"] != 90e3, 1e35).where(field["lon"] != 180))


@pytest.mark.parametrize("make", [model, on_pressure_levels, on_a_map, with_gaps])
def test_a_gridded_field_is_interpolated(make, rows, tmp_path):
    make().to_netcdf(tmp_path / "model.nc")
    (tmp_path / "run.toml").write_text('[apriori]\nfile = "model.nc"\n')
    wind = apriori_of(tmp_path / "run.toml").for_step(rows, CENTRE)
    place = rows.latitude, rows.longitude, rows.altitude_km
    u = linear((rows.time - to_seconds(START)) / 3600, place[2], *place[:2])
    np.testing.assert_allclose(wind(*place, rows.time), np.outer(u, [1, -1, 0]), atol=0.02)


def test_a_steady_profile_serves_everywhere(rows, tmp_path):
    model().isel(time=1).sel(lat=70, lon=0).to_netcdf(tmp_path / "model.nc")
    wind = apriori_of(apriori={"file": tmp_path / "model.nc"}).for_step(rows, CENTRE + 1e7)
    np.testing.assert_allclose(wind(66.0, 5.0, np.array([92.0, 200]), 0.0)[:, 0], [3, 79])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda field: field.rename(U="wind1"), 'u = "NAME"'),
        (lambda field: field.drop_vars("lev"), "Pressure levels need"),
        (lambda field: field.sel(lat=slice(0, -30)), "wholly outside"),
        (lambda field: field.assign_coords(lev=field["lev"].assign_attrs(units="km")), "covers"),
        (lambda field: field.assign_coords(time=field["time"] + np.timedelta64(9, "D")), "no wind"),
        (lambda field: field.assign(U=field["U"].expand_dims(member=2)), "along member"),
        (lambda field: field.assign(U=field["U"].assign_attrs(units="knots")), "knots"),
    ],
)
def test_an_unusable_field_is_explained(spoil, message, rows, tmp_path):
    spoil(model()).to_netcdf(tmp_path / "model.nc")
    with pytest.raises(tomo.TomoError, match=message):
        apriori_of(apriori={"file": tmp_path / "model.nc"}).for_step(rows, CENTRE)
