"""What must hold for any wind field, on small made-up cases with a fixed prior."""

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tomo
from tests.wind import dense
from tests.wind.cases import PRIOR, SETTINGS, START, gentle_wind, scatter, stacked
from tomo._core.output import write_netcdf
from tomo._wind.methods.method import Status


def with_velocity(detections, velocity):
    return detections.assign(radial_velocity=("detection", velocity))


@given(st.integers(0, 1000))
def test_row_order_and_link_names_change_nothing(seed):
    detections = scatter(100, seed)
    detections["time"].values[::2] = START  # Ties in time and height are the hard case.
    detections["altitude_km"].values[::3] = 90.0
    shuffled = detections.isel(detection=np.random.default_rng(seed).permutation(100))
    shuffled["link"] = xr.where(shuffled["link"] == "a", "z", "b")
    fields = (tomo.retrieve(d, SETTINGS).drop_dims("link") for d in (detections, shuffled))
    xr.testing.assert_identical(*fields)


def test_station_order_changes_nothing(tmp_path):
    simulation = tomo.simulate(SETTINGS, network="condor", hours=1, rate=90)
    simulation.write(tmp_path)
    tables = simulation.config.model_dump(exclude_none=True, exclude={"network"})
    turned = tables | {key: dict(reversed(tables[key].items())) for key in ("stations", "links")}
    path = tmp_path / "detections.csv"
    xr.testing.assert_equal(
        *(tomo.retrieve(tomo.read_detections(path, c), c) for c in (tables, turned))
    )


def test_two_grids_agree_where_their_nodes_meet():
    detections = scatter(120)
    other = {"latitude": [69, 73, 2], "longitude": [-340, -337, 1], "altitude_km": [83, 101, 6]}
    first, second = (tomo.retrieve(detections, SETTINGS | g) for g in ({}, {"grid": other}))
    first, second = xr.align(first, second.assign_coords(longitude=second["longitude"] + 360))
    assert first["u"].size == 4
    xr.testing.assert_allclose(first, second, rtol=1e-6)


def test_the_date_line_is_like_anywhere_else():
    here = scatter(120)
    there = here.assign(longitude=(here["longitude"] + 159 + 180) % 360 - 180)
    assert there["longitude"].min() < -170 and there["longitude"].max() > 170
    grid = SETTINGS["grid"] | {"longitude": [177, 183, 2]}
    first, second = tomo.retrieve(here, SETTINGS), tomo.retrieve(there, SETTINGS | {"grid": grid})
    assert_allclose(stacked(first), stacked(second), atol=1e-5)
    assert np.ptp(tomo.retrieve(there, {"prior": PRIOR})["longitude"].values) < 10


def test_a_flow_across_the_pole():
    def across(latitude, longitude, *_):
        return np.stack([axis @ [30.0, 10.0, 0.0] for axis in dense.frame(latitude, longitude)], -1)

    detections = scatter(120, noise=0.5, wind=across, centre=(-89.4, 0), reach=(0.6, 180))
    grid = {"centre": [-90, 0], "x_km": [-30, 15, 15], "y_km": [-20, 20, 20]}
    settings = {"prior": {**PRIOR, "noise_std": 0.1}, "grid": grid | {"altitude_km": [87, 93, 2]}}
    winds = tomo.retrieve(detections, settings)
    assert winds["latitude"].min() == -90
    truth = np.moveaxis(across(winds["latitude"].values, winds["longitude"].values), -1, 0)
    misfit = stacked(winds) - truth[:, None, None]
    assert np.sqrt(np.mean(misfit**2)) < 1.5


def test_outliers_leave_no_trace():
    """There are more than one solve has room for. Those left must give the same as on their own."""
    detections = scatter(120)
    bad = np.argsort(np.abs(detections["altitude_km"].values - 90))[:60:6]
    settings = SETTINGS | {"prior": PRIOR | {"reference": [69, 21, 90]}}
    fields = []
    for size in (150, -400):
        velocity = detections["radial_velocity"].values.copy()
        velocity[bad] += size
        fields.append(tomo.retrieve(with_velocity(detections, velocity), settings))
        assert fields[-1]["outlier_count"] == bad.size
    clean = tomo.retrieve(detections.drop_isel(detection=bad), settings)
    for winds in fields:  # The internal levels differ a little without those rows.
        assert np.abs((stacked(winds) - stacked(clean)) / stacked(clean, "_error")).max() < 0.2
        assert_allclose(winds["information_content"], clean["information_content"], rtol=0.03)


def test_a_thin_step_gets_a_status_and_the_run_goes_on():
    detections = scatter(300, hours=3)
    second = np.flatnonzero(detections["time"].dt.hour == 1)
    winds = tomo.retrieve(detections.drop_isel(detection=second[3:]), SETTINGS)
    assert winds["status"].values.tolist() == [Status.OK, Status.TOO_FEW_DETECTIONS, Status.OK]
    assert winds["u"].isnull().all(winds["u"].dims[1:]).values.tolist() == [False, True, False]
    assert winds["time"][0] == START + np.timedelta64(30, "m")


def test_rows_with_missing_values_are_counted():
    detections = scatter(100)
    detections["los_up"].values[:7] = np.nan
    with pytest.warns(tomo.TomoWarning, match="7 detections"):
        assert tomo.retrieve(detections, SETTINGS)["detection_count"] == 93


def test_a_longer_window_uses_the_neighbouring_hours():
    detections = scatter(120, hours=3)
    winds = tomo.retrieve(detections, SETTINGS | {"time": {"step": "1h", "window": "3h"}})
    assert winds["detection_count"][1] == 120


def test_the_file_passes_cf_and_gives_the_posterior_again(tmp_path, assert_cf):
    detections = scatter(100)
    winds = tomo.retrieve(detections, SETTINGS)
    write_netcdf(winds, tmp_path / "winds.nc")
    assert_cf(tmp_path / "winds.nc")
    saved = xr.load_dataset(tmp_path / "winds.nc")
    node = {"altitude": 89, "latitude": 69, "longitude": 20}
    variance = tomo.posterior(detections, saved).covariance(node, "u").item()
    assert_allclose(variance**0.5, winds["u_error"].sel(node), rtol=1e-6)


def test_noiseless_data_stay_finite():
    settings = SETTINGS | {"prior": PRIOR | {"noise_std": 0}}
    winds = tomo.retrieve(scatter(120, noise=0, wind=gentle_wind), settings)
    assert winds["status"] == Status.OK and (stacked(winds, "_error") > 0).all()


def test_jax_settings_are_left_alone():
    tomo.retrieve(scatter(100), SETTINGS)
    assert jax.numpy.zeros(1).dtype == np.float32


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda d: d.drop_vars("los_up"), SETTINGS, "lack los_up"),
        (lambda d: with_velocity(d, np.full(20, np.nan)), SETTINGS, "no usable"),
        (
            lambda d: d,
            {"grid": {"latitude": [0, 80, 1e-4], "longitude": [0, 9, 1e-3]}},
            "too large",
        ),
        (lambda d: d, {"grid": {"latitude": [70, 60, 1]}}, "must not be below"),
        (lambda d: d, {"prior": {"u_sd": 3}}, "Did you mean u_std"),
        (lambda d: d, {"time": {"step": "7h"}}, "divide a day"),
        (lambda d: d, {"time": {"step": 60}}, "not a duration"),
        (lambda d: d, {"network": "mmaria"}, "not built in"),
        (lambda d: d, {"links": {"a": {"transmitter": "A", "receiver": "A"}}}, "stations.A"),
        (lambda d: d, "no-such-file.toml", "Cannot read"),
    ],
)
def test_bad_input_is_named(change, settings, words):
    with pytest.raises(tomo.TomoError, match=words):
        tomo.retrieve(change(scatter(20)), settings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_run_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "run.toml"
    path.write_bytes('# Tromsø\r\nnetwork = "Nordic"\r\n[time]\r\nstep = "30 min"'.encode(encoding))
    assert tomo.load_config(path) == tomo.load_config(network="nordic", time={"step": "30min"})
