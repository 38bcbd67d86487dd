"""A meteor trail counts once, however its rows are spread over files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo
from tomo._io.detections import Account, account_of, iter_detections

NORDIC = {"network": "nordic"}
pytestmark = pytest.mark.filterwarnings("ignore:.*duplicate of")


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """Copies are expected here."""


def meteors(random, count=200):
    zenith = random.uniform(15, 55, count)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(np.cumsum(random.integers(3_000, 9_000, count)), "ms"),
            "link": random.choice(["TRO", "KIR"], count),
            "range_km": random.uniform(85, 95, count) / np.cos(np.radians(zenith)),
            "azimuth_deg": random.uniform(1, 359, count),
            "zenith_deg": zenith,
            "radial_velocity": random.normal(0, 30, count),
            "amplitude": random.uniform(2_000, 9_000, count),
        }
    )


@pytest.mark.parametrize("seed", range(4))
def test_gates_sidelobes_and_rounded_copies_leave_the_strongest_rows(tmp_path, seed):
    true = meteors(random := np.random.default_rng(seed))
    parts = [true]
    for reach in (1.5, -9.0, 12.0):
        echo = true.sample(60, random_state=random)
        echo["time"] += pd.to_timedelta(random.integers(-50, 50, 60), "ms")
        echo[["azimuth_deg", "zenith_deg", "radial_velocity"]] += random.uniform(-0.4, 0.4, (60, 3))
        parts.append(echo.assign(range_km=echo.range_km + reach, amplitude=echo.amplitude / 3))
    copy = true.sample(60, random_state=random)
    parts.append(copy.drop(columns="time").round(1).assign(time=copy.time.dt.floor("s")))
    rows = pd.concat(parts).sample(frac=1, random_state=random)
    for number in range(3):
        rows[number::3].to_csv(tmp_path / f"{number}.csv", index=False)

    whole = tomo.read_detections(tmp_path, NORDIC)
    streamed = xr.concat(list(iter_detections(tmp_path, NORDIC, account := Account())), "detection")
    for found, counted in ((whole, account_of(whole)), (streamed, account)):
        np.testing.assert_allclose(found.sortby("time").radial_velocity, true.radial_velocity)
        assert (counted.read, counted.kept) == (440, 200)
    off = tomo.read_detections(tmp_path, NORDIC | {"detections": {"merge_trails": False}})
    assert off.sizes["detection"] == 440


def test_one_meteor_on_two_links_is_two_measurements(tmp_path):
    rows = meteors(np.random.default_rng(0), 20)
    pd.concat([rows.assign(link="TRO"), rows.assign(link="KIR")]).to_csv(tmp_path / "a.csv")
    assert tomo.read_detections(tmp_path, NORDIC).sizes["detection"] == 40


def test_the_real_mpd_file(real_data):
    path = real_data / "skiymet" / "mp20240101.riogrande.mpd"
    found = tomo.read_detections(path)
    network = account_of(found).network
    assert network["links"]["riogrande"]["frequency_mhz"] == 32.55
    assert network["stations"]["riogrande"]["latitude"] == -53.78569

    lines = [line.split() for line in path.read_text().splitlines() if line.startswith(" 2024")]
    assert account_of(found).read == len(lines)
    radar_heights = {
        (float(line[5]), float(line[13])): float(line[4]) for line in lines if line[9] == "1"
    }
    rows = zip(found.radial_velocity.values, found.amplitude.values, strict=True)
    np.testing.assert_allclose(found.altitude_km, [radar_heights[row] for row in rows], atol=0.5)
    found = found.sortby("time")
    sight = found[["los_east", "los_north", "los_up"]].to_array().values
    together = np.diff(found.time) < np.timedelta64(1, "s")
    assert not (together & (np.linalg.norm(np.diff(sight), axis=0) < np.radians(3))).any()
