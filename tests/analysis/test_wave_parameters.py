import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import tomo
from tests.analysis import planted
from tomo import analysis
from tomo._core.output import write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore::tomo.TomoWarning")
SHAPE = (8, 6, 12, 12)
WAVE = {
    "horizontal_wavelength": 180,
    "vertical_wavelength": 16,
    "direction": 300,
    "period": 3.2,
    "amplitude": 25,
}
# Given, to save the time of learning one. benchmarks.waves learns it, on several skies.
PRIOR = {"learn": False, "u_std": 18, "v_std": 18, "time_scale_h": 0.5, "divergent_fraction": 0.8}


def smooth_noise(seed):
    """Correlated from node to node, as the errors of a retrieval are."""
    white = np.random.default_rng(seed).normal(size=(2, *SHAPE))
    return 20 * gaussian_filter(white, (0, 0.5, 0.7, 1, 1), mode="wrap")


def with_wave(wave, seed, flow=20):
    """Hourly means of a wave, in an eastward flow and noise."""
    winds = planted.field(*smooth_noise(seed))
    phase = planted.wave_phase(
        wave, (0, 1.1), winds.latitude, winds.longitude, winds.altitude, winds.time
    )
    swing = wave["amplitude"] * np.sinc(1 / wave["period"]) * np.cos(phase)
    heading = np.radians(wave["direction"])
    return winds.assign(
        u=winds.u + flow + swing * np.sin(heading), v=winds.v + swing * np.cos(heading)
    )


def test_waves_of_any_direction_come_back_within_their_errors_and_noise_gives_none():
    scores = []
    for seed in range(8):
        wave = WAVE | {"direction": 47 * seed, "vertical_wavelength": 16 * (-1) ** seed}
        found = analysis.find_waves(with_wave(wave, seed))
        assert found.sizes["wave"] == 1
        speed = 180 / 3.6 / 3.2 - 20 * np.sin(np.radians(wave["direction"]))
        assert found.intrinsic_phase_speed.item() == pytest.approx(speed, abs=1.5)
        if abs(speed) > 8:
            assert found.intrinsic_period.item() == pytest.approx(50 / abs(speed), rel=0.1)
        scores.append(planted.wave_scores(found, wave).values)
        assert not analysis.find_waves(planted.field(*smooth_noise(seed))).sizes["wave"]
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert spread.max() < 1.4 and spread.min() > 0.3


def test_a_wave_too_fast_for_the_step_is_marked():
    # These wavelengths give a gravity wave a period of 5 min × 180 / 11, and 5 min × 180 / 5.
    for depth, period, aliased in ((11, 1.37, 1), (5, 3.0, 0)):
        wave = WAVE | {"vertical_wavelength": depth, "period": period, "amplitude": 50}
        assert analysis.find_waves(with_wave(wave, 0, flow=0)).may_be_aliased.item() == aliased


def test_a_wave_comes_back_through_the_retrieval_with_its_smoothing_undone(
    cli, assert_cf, tmp_path
):
    grid = {"x_km": (-220, 220, 40), "y_km": (-220, 220, 40), "altitude_km": (84, 96, 2.4)}
    sky = tomo.simulate({"grid": grid, "prior": PRIOR}, hours=8, rate=500, seed=3)
    write_netcdf(planted.retrieved_with(WAVE, sky), tmp_path / "winds.nc")
    outputs = ("--out", tmp_path / "waves.nc", "--figure", tmp_path / "waves.png")
    assert cli("waves", tmp_path / "winds.nc", *outputs).code == 0
    assert_cf(tmp_path / "waves.nc")
    found = xr.load_dataset(tmp_path / "waves.nc")
    assert (
        found.sizes["wave"] == 1 and abs(planted.wave_scores(found, WAVE)).max(skipna=False) < 2.5
    )
    assert found.response < 0.6 and found.horizontal_wavelength_error < 20
    calm = analysis.find_waves(tomo.retrieve(sky.detections, sky.config))
    assert not (abs(calm.horizontal_wavelength - 180) < 60).any()

    assert cli("section", tmp_path / "winds.nc", *outputs, "--line", 68, 18, 70, 25).code == 0
    assert_cf(tmp_path / "waves.nc")


def test_an_empty_list_is_written_and_bad_requests_are_refused(cli, tmp_path):
    planted.field(*smooth_noise(0)).to_netcdf(path := tmp_path / "winds.nc")
    for name in ("waves.nc", "waves.csv"):
        done = cli("waves", path, "--out", tmp_path / name, "--figure", tmp_path / "waves.png")
        assert done.code == 0 and "none" in done.out
    assert "direction" in pd.read_csv(tmp_path / "waves.csv")
    for command, message in (
        (("waves", "--end", "2010-01-01T03"), "needs 4 steps"),
        (("waves", "--altitude", 90, 92), "need 3 levels"),
        (("waves", "--window", 0), "positive"),
        (("section", "--line", -40, -70, -41, -70), "off the grid"),
        (("section", "--line", 0, 1, 1), "two or more places"),
        (("section", "--line", 0, 1, 0, 1), "no length"),
    ):
        done = cli(command[0], path, "--figure", tmp_path / "no.png", *command[1:])
        assert done.code == 2 and message in done.err


@settings(max_examples=6)
@given(st.floats(0, 2 * np.pi), st.sampled_from([0, 179]))
def test_a_section_follows_its_line_and_leaves_out_what_is_unresolved(angle, meridian):
    winds = planted.field(np.zeros((2, 3, 11, 11)), longitude=meridian + 0.2 * np.arange(11))
    winds["u"] = winds.u + 10 * winds.latitude + winds.altitude
    winds["v"] = winds.v + 5 * (winds.longitude - meridian)
    for c, error in zip("uv", (3, 4), strict=True):
        winds[f"{c}_error"] = xr.full_like(winds.u, error)
        winds[f"{c}_resolved"] = xr.full_like(winds.u, 0.8).where(winds.altitude < 94, 0.1)
    north, east = np.cos(angle), np.sin(angle)
    line = [(0, meridian + 1), (2 * north, meridian + 1 + 2 * east)]
    cut = analysis.vertical_section(winds, line)
    assert cut.u.sel(altitude=94).isnull().all() and cut.u[-1].isnull().all()
    cut = cut.sel(altitude=90, distance=slice(105)).isel(time=0)
    u, v = 90 + 10 * north * cut.distance / 111, 5 + 5 * east * cut.distance / 111
    for name, expected in {
        "u": u,
        "along": u * east + v * north,
        "across": v * east - u * north,
    }.items():
        np.testing.assert_allclose(cut[name], expected, atol=0.4)
    np.testing.assert_allclose(cut.along_error, np.hypot(3 * east, 4 * north), atol=0.02)
