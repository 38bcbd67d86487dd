import tomllib

import numpy as np
import pytest
import xarray as xr

import tomo
from benchmarks.network_design import simulated_errors
from tests.released.variables import assert_keeps_the_variables_of
from tomo._config import Config
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.grid import Grid
from tomo._wind.design.area import Area
from tomo._wind.design.network import network_of
from tomo._wind.design.plot import plot_design
from tomo._wind.design.search import Search, Site
from tomo._wind.design.study import prepare
from tomo.retrieval._design import gain_and_slope

# At this rate, the network with a station more or less pads to one size, and compiles once.
RUN_FILE = """
network = "condor"
[grid]
latitude = [-32.0, -28.0, 0.5]
longitude = [-73.0, -68.5, 0.5]
altitude_km = [86, 94, 4]
[simulation]
rate = 380
[design]
map_size = 7
"""
TABLES = tomllib.loads(RUN_FILE)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    with small_factorisations():
        yield


@pytest.fixture(scope="module")
def result():
    return tomo.design(TABLES, add=1, losses=True)


@pytest.fixture(scope="module")
def search(result):
    with double_precision():
        config, method = prepare(Config.model_validate_json(result.attrs["settings"]))
        return Search(config, method, network_of(config), Area(config.design, method.grid))


def predicted_drop(result):
    return float(result.mean_error - result.mean_error_after)


@pytest.mark.slow
def test_receiver_lands_off_the_line_and_matches_a_grid_search(result, search, x64):
    placed = Site(result.new_latitude.item(), result.new_longitude.item(), "ALO")
    assert abs(placed.longitude + 70.8) > 0.6
    samples = search.samples("OTHER", {})
    sites = [
        Site(latitude, longitude, "ALO")
        for latitude in np.linspace(-32, -28, 13)
        for longitude in np.linspace(-73, -68.5, 13)
    ]
    sites = sorted(sites, key=lambda site: -search.gain(site, samples[0]))[:30]
    gains = [np.mean([search.gain(s, terms) for terms in samples]) for s in (placed, *sites)]
    assert gains[0] >= 0.98 * max(gains)
    # The search's gain and the solver's maps share the prior, and nothing else.
    assert gains[0] == pytest.approx(predicted_drop(result), rel=0.12)


@pytest.mark.slow
def test_simulated_retrievals_confirm_the_predicted_drop(result):
    before, after = simulated_errors(result, layouts=1, skies=100).mean(axis=1)
    assert before == pytest.approx(float(result.mean_error), rel=0.08)
    assert before - after == pytest.approx(predicted_drop(result), rel=0.2)


@pytest.mark.parametrize("transmitter", ["ALO", None])
@pytest.mark.slow
def test_gradient_matches_finite_differences(search, transmitter, x64, monkeypatch):
    monkeypatch.setitem(search.templates, None, search.templates["ALO"])
    terms, step = search.samples("NEW1", {})[0], 1e-5
    path = search.path(Site(-30.0, -69.5, transmitter))
    _, slope = gain_and_slope(path, transmitter is None, *terms)
    for axis, (north, east) in enumerate([(step, 0), (0, step / np.cos(np.radians(30)))]):
        ends = [Site(-30 + sign * north, -69.5 + sign * east, transmitter) for sign in (-1, 1)]
        rise = search.gain(ends[1], terms) - search.gain(ends[0], terms)
        assert slope[axis] == pytest.approx(rise / np.radians(2 * step), rel=0.01)


@pytest.mark.slow
def test_losing_the_only_transmitter_loses_everything(result):
    losses = result.swap_dims(station="station_name")
    assert losses.loss_information.sel(station_name="ALO") == result.information_content
    assert losses.loss_error.sel(station_name="ALO") > 30
    assert 0 < losses.loss_error.sel(station_name="SCO") < 3


@pytest.mark.slow
def test_output_passes_cf_and_is_drawn(cli, result, tmp_path, assert_cf, monkeypatch):
    monkeypatch.setattr("tomo._wind.design.design", lambda *_, **__: result)
    files = {"--out": "design.nc", "--figure": "design.png", "--run-file": "new.toml"}
    options = [part for option, name in files.items() for part in (option, tmp_path / name)]
    done = cli("design", "--network", "condor", "--add", 1, *options)
    assert done.code == 0 and f"{result.new_latitude.item():.3f}" in done.out
    assert_cf(tmp_path / "design.nc")
    assert_keeps_the_variables_of("design.nc", tmp_path / "design.nc")
    assert len(plot_design(xr.load_dataset(tmp_path / "design.nc")).axes) == 6
    counts = tomo.simulate(tmp_path / "new.toml", hours=10).table.link.value_counts() / 10
    assert counts["NEW1"] == pytest.approx(result.new_rate.item(), rel=0.1)


def test_site_stays_in_the_allowed_area():
    triangle = [(-30.0, -70.6), (-30.6, -70.0), (-30.0, -70.0)]
    found = tomo.design(TABLES, add=1, polygon=triangle, draws=1, starts=1, map_size=3)
    latitude, longitude = found.new_latitude.item(), found.new_longitude.item()
    assert latitude <= -29.99 and longitude <= -69.99 and latitude + longitude >= -100.61
    assert longitude > -70.1  # The gain rises to the east.


@pytest.mark.parametrize(
    ("limits", "inside", "outside"),
    [
        ({"latitude": (60, 70), "longitude": (170, 190)}, (65, -175), (65, -160)),
        ({"polygon": [(-88, 0), (-88, 120), (-88, 240)]}, (-90, 0), (-88, 60)),
        ({"land_only": True}, (-30, -70), (-30, -72.5)),
    ],
)
def test_area_holds_across_the_date_line_the_pole_and_the_coast(limits, inside, outside):
    config = tomo.load_config(TABLES, design=limits)
    area = Area(config.design, Grid(config.grid))
    assert area.nearest(*inside) == inside
    moved = area.nearest(*outside)
    assert moved != outside and area.nearest(*moved) == moved


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("map_size = 7", "latitude = [-29, -31]"), "allowed area is empty"),
        (("map_size = 7", "polygon = []"), "allowed area is empty"),
        (("map_size = 7", "longitude = [-80, -75]\nland_only = true"), "allowed area is empty"),
        (("map_size = 7", "latitude = [40, 41]"), "no sky in common"),
        (("map_size = 7", 'transmitter = "SCO"'), "that transmit are ALO"),
        (("map_size = 7", "link_rates = { OLA = 3 }"), "'OLA'"),
        (("[-32.0, -28.0,", "[28.0, 32.0,"), "No station can see the region"),
        (("[86, 94,", "[20, 40,"), "No station can see the region"),
        (('network = "condor"', ""), "no link"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, change, words):
    (tmp_path / "run.toml").write_text(RUN_FILE.replace(*change))
    done = cli("design", "--config", tmp_path / "run.toml", "--add", 1, "--out", tmp_path / "d.nc")
    assert done.code == 2 and words in done.err
    assert not (tmp_path / "d.nc").exists()
