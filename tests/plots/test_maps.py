import json
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.quiver import Quiver

import tomo
from tomo._config.domain import GridSection
from tomo._core.output import stamp, write_netcdf
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps
from tomo._plots.coastlines import coastlines, is_land
from tomo._plots.map_frame import MapFrame
from tomo._plots.style import save_figure
from tomo._wind.quality.against_truth import plot_against_truth

LARGE = {"latitude": (61, 81, 1), "longitude": (6, 32, 2)}
DATE_LINE = {"latitude": (63, 68, 0.5), "longitude": (175, 187, 1)}
CAP = {"latitude": (-90, -70, 2), "longitude": (0, 350, 10)}
POLE = {"kind": "cartesian", "centre": (90, 0), "x_km": (-300, 300, 30), "y_km": (-300, 300, 30)}


def field(section):
    """A northward wind whose response rises from 0 to 1 along the rows."""
    grid = Grid(GridSection(**section, altitude_km=(88, 92, 2)))
    winds = xr.Dataset(coords=grid.coordinates() | Steps(3600, 3600).coordinates(range(2)))
    dims, ones = ("time", *grid.dims), np.ones((2, *grid.shape))
    for name, speed in (("u", 0), ("v", 20)):
        winds[name], winds[f"{name}_error"] = (dims, speed * ones), (dims, 3 * ones)
        winds[f"{name}_response"] = dims, ones * np.linspace(0, 1, grid.shape[1])[:, None]
    latitude, longitude = (float(part[5, 5]) for part in grid.columns)
    stations = {"$\\oops{$": {"latitude": latitude, "longitude": longitude}}
    return winds.assign_attrs(settings=json.dumps({"stations": stations}))


def only(kind, axes):
    return [artist for artist in axes.collections if isinstance(artist, kind)]


@pytest.mark.parametrize("section", [LARGE, DATE_LINE, CAP, POLE])
def test_northward_arrows_point_along_the_meridians(section):
    winds = field(section)
    axes, frame = tomo.plot_winds(winds, variable="v").axes[0], MapFrame(winds)
    (arrows,) = only(Quiver, axes)
    pole = frame.project(90 * np.sign(frame.centre[0]), 0)
    to_pole = (pole[0] - arrows.X) + 1j * (pole[1] - arrows.Y)
    turn = np.angle((arrows.U + 1j * arrows.V) / to_pole * np.sign(frame.centre[0]), deg=True)
    assert arrows.N > 30 and np.abs(turn[np.abs(to_pole) > 60]).max() < 2


def test_contours_and_grey_lie_where_the_response_says():
    winds = field(LARGE)
    axes, frame = tomo.plot_winds(winds, variable="u").axes[0], MapFrame(winds)
    for contour, latitude in zip(only(ContourSet, axes), (69, 75), strict=True):
        rows = frame.locate(*contour.get_paths()[0].vertices.T)[0]
        np.testing.assert_allclose(61 + rows, latitude, atol=0.02)
    grey = ~axes.images[-1].get_array().mask
    assert 61 + frame.locate(frame.x[grey], frame.y[grey])[0].max() == pytest.approx(69, abs=0.05)
    (arrows,) = only(Quiver, axes)
    assert 61 + frame.locate(arrows.X, arrows.Y)[0].min() >= 69


def test_grey_follows_the_resolved_share_unless_it_is_missing_or_a_response_is_given():
    winds = field(LARGE)
    for name in "uv":
        winds[f"{name}_resolved"] = winds[f"{name}_response"] / 2
        winds[f"{name}_resolved"][1] = np.nan
    frame = MapFrame(winds)
    for options, edge in (
        ({}, 73),
        ({"min_response": 0.5}, 71),
        ({"time": "1970-01-01T01:30"}, 69),
    ):
        grey = ~tomo.plot_winds(winds, variable="u", **options).axes[0].images[-1].get_array().mask
        rows = frame.locate(frame.x[grey], frame.y[grey])[0]
        assert 61 + rows.max() == pytest.approx(edge, abs=0.05)


def test_order_and_wrapping_of_the_axes_change_nothing():
    winds = field(DATE_LINE)
    values = winds.u_response[0, 0] * winds.longitude
    other = values.assign_coords(longitude=(values.longitude + 180) % 360 - 180)[::-1].T
    expected = MapFrame(values).resample(values)
    np.testing.assert_allclose(MapFrame(other).resample(other), expected, atol=1e-6)


def test_coasts_are_in_place_and_not_cut_at_the_date_line():
    points = np.concatenate(coastlines((70, 22), 400))
    assert np.hypot(*(points - (25.78, 71.17)).T).min() < 0.1  # North Cape
    for line in coastlines((66, 180), 500):
        on_cut = np.abs(line[:, 0]) == 180
        assert not (on_cut[1:] & on_cut[:-1]).any()
    land = is_land(np.array([-30.25, -30.25, 67.9]), np.array([289.3, -73.0, 21.1]))
    assert land.tolist() == [True, False, True]


def test_command_draws_without_the_maps_extra(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpl_toolkits.basemap_data", None)
    assert coastlines((70, 22), 400) == []
    winds = field(POLE)
    winds["u"][1] = np.nan
    write_netcdf(stamp(winds, "wind field", "Winds"), tmp_path / "winds.nc")
    times = ("--time", "1970-01-01T00:10", "1970-01-01T01:00")
    options = ("--variable", "speed", "--anomaly", "--out", tmp_path / "map.png")
    done = cli("plot", tmp_path / "winds.nc", *times, *options)
    assert done.code == 0 and "no winds at 88 km, 1970-01-01 01:00–02:00" in done.err
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "1971-01-01"}, "No step holds"),
        ({"time": "noon"}, "is not a time"),
        ({"altitude": 90_000}, "88 to 92 km"),
        ({"variable": "U"}, "Choose from u, u_error"),
        ({"min_response": 40}, "0 to 1"),
        ({"altitude": [90] * 30}, "60 maps"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(tomo.TomoError, match=words):
        tomo.plot_winds(field(LARGE), **options)


def test_comparison_states_the_error(tmp_path):
    winds = field(DATE_LINE)
    figure = plot_against_truth(winds, winds.assign(v=winds.v - 2))
    assert "RMS 2.0 m/s, stated 3.0" in [text.get_text() for text in figure.axes[6].texts]
    save_figure(figure, tmp_path / "demo.png")
