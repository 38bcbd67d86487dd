"""The xarray front end."""

from functools import cache

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.estimation.support import rodgers
from tomo import TomoError, TomoWarning
from tomo._core.output import write_netcdf
from tomo.estimation import Prior, estimate, smooth

pytestmark = pytest.mark.usefixtures("quick")

HEIGHTS = np.linspace(80.0, 90.0, 6)
WEIGHTS = np.exp(-(((np.linspace(80, 90, 5)[:, None] - HEIGHTS) / 2) ** 2))
LEVEL = xr.DataArray(HEIGHTS, dims="level", attrs={"units": "km", "long_name": "level"})
MEAN = xr.DataArray(np.full(6, 1.5), {"level": LEVEL}, attrs={"units": "K"})
TIME = np.datetime64("2024-06-01", "ns") + np.arange(3) * np.timedelta64(1, "h")
Y = xr.DataArray(
    np.random.default_rng(0).normal(3, 1, (2, 5, 3)),
    {"time": ("time", TIME, {"standard_name": "time"})},
    ("site", "channel", "time"),
    attrs={"units": "K"},
)
NOISE = xr.DataArray([0.1, 0.2, 0.3], {"time": TIME})
GAIN = xr.DataArray([1.0, 2.0], dims="site")


def sounder(profile, offset, gain, drift, channels):
    return gain * WEIGHTS @ profile + offset + drift * np.arange(channels)


ARGUMENTS = {
    "forward": sounder,
    "y": Y,
    "noise": NOISE,
    "states": {"profile": Prior(MEAN, 2.0, correlation={"level": 3.0}), "offset": Prior(0.0, 0.5)},
    "measurement_dims": "channel",
    "parameters": {"gain": GAIN, "drift": Prior(0.0, 0.05), "channels": 5},
    "keep": "all",
}


@cache
def retrieved_once():
    return estimate(**ARGUMENTS)


@pytest.fixture
def result(quick):
    return retrieved_once()


def test_every_member_matches_the_formulas(result):
    prior = np.pad(4 * np.exp(-np.abs(HEIGHTS[:, None] - HEIGHTS) / 3), (0, 1))
    prior[-1, -1] = 0.25
    for site, time in np.ndindex(2, 3):
        found = result.isel(site=site, time=time)
        k = np.column_stack([GAIN.values[site] * WEIGHTS, np.ones(5)])
        drift = 0.05**2 * np.outer(np.arange(5), np.arange(5))
        y, noise = Y.values[site, :, time], NOISE.values[time] ** 2 * np.eye(5)
        expected = rodgers(k, y, noise, np.r_[MEAN, 0], prior, drift)
        assert_allclose(np.r_[found.profile, found.offset], expected.state)
        assert_allclose(found.profile_upper - found.profile, expected.error[:6])
        assert_allclose(found.offset_parameter_error, expected.parameter_error[6])
        assert_allclose(found.profile_kernel, expected.averaging_kernel[:6, :6])
        assert_allclose(found.profile_response, expected.averaging_kernel[:6, :6].sum(axis=1))
        assert_allclose(found.gain.sel(element_name="offset"), expected.gain[6])
        assert_allclose(found.jacobian, k)
        assert_allclose(found.residual, y - k @ expected.state)
    assert not jax.config.jax_enable_x64


def test_a_saved_result_passes_cf_and_still_smooths(result, tmp_path, assert_cf):
    result = result.isel(time=0, drop=True)
    write_netcdf(result, tmp_path / "result.nc")
    assert_cf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    assert_allclose(smooth(saved, "profile", 2 * MEAN), smooth(result, "profile", 2 * MEAN))


def test_smoothing_predicts_a_noiseless_retrieval(result):
    fine = xr.DataArray(0.3 * np.arange(13.0), {"level": np.arange(79.0, 92.0)})
    clean = xr.DataArray(WEIGHTS @ fine.sel(level=HEIGHTS).values, dims="channel") * GAIN
    retrieved = estimate(**ARGUMENTS | {"y": clean + 0 * Y}).profile.transpose("site", "time", ...)
    assert_allclose(smooth(result, "profile", fine), retrieved)
    assert_allclose(smooth(result, "offset", 2.0), 2 * result.offset_response)
    with pytest.warns(TomoWarning, match="lacks 2 of 6"):
        assert smooth(result, "profile", fine[4:]).notnull().all()


@pytest.mark.parametrize(
    ("state", "reference", "message"),
    [
        ("wind", MEAN, "It has: profile, offset"),
        ("profile", MEAN.assign_attrs(units="degC"), "is in degC"),
        ("profile", MEAN.assign_coords(level=1000 * HEIGHTS), "no value on the state's grid"),
        ("profile", np.ones(4), r"shape \(4,\)"),
    ],
)
def test_a_wrong_reference_is_named(result, state, reference, message):
    with pytest.raises(TomoError, match=message):
        smooth(result, state, reference)


def test_resolution_is_the_width_of_a_known_kernel_on_an_uneven_falling_grid():
    height = 12 * np.sinh(np.linspace(1, -1, 61))
    sigma = 2.0
    # With a prior far narrower than the noise, the kernel is Sa Sy⁻¹.
    correlation = np.exp(-0.5 * ((height[:, None] - height) / sigma) ** 2)
    correlation = 0.999999 * correlation + 1e-6 * np.eye(61)
    mean = xr.DataArray(np.zeros(61), {"height": height})
    noise = 1 / np.sqrt(-np.gradient(height))
    states = {"x": Prior(mean, 1e-3, correlation={"height": correlation})}
    result = estimate(lambda x: x, mean, noise, states)
    assert_allclose(result.x_resolution[20:41], 2.3548 * sigma, rtol=0.002)


def test_a_member_without_measurements_is_reported():
    with pytest.warns(TomoWarning, match="3 of 6 .* NO_MEASUREMENTS") as caught:
        result = estimate(**ARGUMENTS | {"y": Y.where(GAIN == 1)})
    assert len(caught) == 1
    assert result.converged.values.tolist() == [[True] * 3, [False] * 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"measurement_dims": None}, "Say with measurement_dims"),
        ({"measurement_dims": "lag"}, "names 'lag'"),
        ({"measurement_dims": ("channel", "time")}, "forward returns shape"),
        ({"noise": NOISE.assign_coords(time=NOISE.time + 1)}, "different 'time' coordinates"),
        ({"noise": -1.0}, "must be positive"),
        ({"noise": np.ones(3)}, r"shape \(3,\)"),
        ({"noise_correlation": {"channel": 2.0}}, "needs a coordinate"),
        ({"states": {}}, "at least one state"),
        ({"states": {"offset": 1.0}}, "needs a Prior"),
        ({"states": {"gain": Prior(1, 1)}}, "both a state and a parameter"),
        ({"states": {"status": Prior(1, 1)}}, "two things named 'status'"),
        ({"states": {"offset": Prior(-1, 1, log=True)}}, "not its logarithm"),
        ({"states": {"offset": Prior(1, 1)}}, "missing a required argument: 'profile'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(TomoError, match=message):
        estimate(**ARGUMENTS | change)
