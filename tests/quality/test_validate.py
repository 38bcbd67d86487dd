import numpy as np
import pytest
import xarray as xr

import tomo
from tests.profiles.skies import meteors
from tomo._domain.steps import observations_of
from tomo._wind.quality.trails import trails_of

RUN = """
[grid]
latitude = [68.4, 69.6, 0.3]
longitude = [18, 22, 0.8]
altitude_km = [86, 94, 2]
[prior]
learn = false
noise_std = 2
time_scale_h = 10
horizontal_scale_km = 200
vertical_scale_km = 10
"""


def wavy(hours, latitude, longitude, altitude):
    return 20 + 15 * np.sin(longitude), 15 * np.cos(2 * latitude), 0.0


@pytest.fixture(scope="module")
def detections():
    sky = meteors(wavy, [(69.3, 19), (68.7, 21)], count=900, hours=3, noise=2.0)
    sky["radial_velocity"][::50] += 150
    return sky


def test_command_ranks_the_methods(detections, cli, tmp_path, assert_cf):
    table, run, out = (tmp_path / name for name in ("table.csv", "run.toml", "scores.nc"))
    detections.to_dataframe().to_csv(table, index=False)
    run.write_text(RUN)
    options = "--config", run, "--fraction", 0.2, "--out", out, "--figure", tmp_path / "scores.png"
    done = cli("validate", table, *options)
    assert done.code == 0 and (tmp_path / "scores.png").exists()
    assert_cf(out)
    scores = xr.load_dataset(out)
    profile, voxel, optimal = scores["rms"].values
    assert 1.8 < optimal < voxel < profile and f"{optimal:.2f}" in done.out
    assert 0.7 < scores["normalised_rms"][2] < 1.3
    assert scores["outlier"].any() and (scores["row"][scores["outlier"]] % 50 == 0).all()


def test_another_table_is_scored_against_the_plain_profile():
    used, unseen = (meteors(lambda *_: (30, -10, 0), noise=4.0, seed=seed) for seed in (0, 1))
    scores = tomo.validate(used, methods="profile", held_out=unseen).sel(retrieval="profile")
    assert float(scores["rms"]) == pytest.approx(4.1, abs=0.2)
    assert float(scores["within_68"]) == pytest.approx(0.68, abs=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["best"]}, "methods are"),
        ({"fraction": 10}, "between"),
        ({"link": "XYZ"}, "no link"),
        ({"fraction": 1e-4}, "few"),
    ],
)
def test_bad_options(detections, options, message):
    with pytest.raises(tomo.TomoError, match=message):
        tomo.validate(detections, **options)


def test_a_trail_is_held_out_with_all_its_echoes():
    sky = meteors(lambda *_: (30, -10, 0), count=600, noise=4.0)
    size = sky.sizes["detection"]
    echo = sky.assign(time=sky["time"] + np.timedelta64(300, "ms"), altitude_km=sky.altitude_km + 9)
    scores = tomo.validate(xr.concat([sky, echo], "detection"), methods="profile", fraction=0.3)
    rows = scores["row"].values
    assert set(rows[rows < size]) == set(rows[rows >= size] - size)
    assert rows.size == pytest.approx(0.6 * size, rel=0.2)


def test_the_rows_of_one_scan_are_no_trail():
    sky = meteors(lambda *_: (30, -10, 0), count=3000)
    rows = observations_of(sky.assign(time=sky["time"].dt.floor("1D")))
    assert np.unique(trails_of(rows)).size == rows.size


def test_a_whole_link_is_predicted_from_the_others():
    sky = meteors(lambda *_: (30, -10, 0), [(69.3, 19), (68.7, 21)], noise=4.0)
    name = str(sky["link"].values[0])
    sky["radial_velocity"] += 6.0 * (sky["link"] == name)
    scores = tomo.validate(sky, methods="profile", link=name).sel(retrieval="profile")
    assert set(scores["row"].values) == set(np.flatnonzero(sky["link"] == name))
    assert float(scores["bias"]) == pytest.approx(6, abs=0.5) and scores["rms_over_profile"] == 1
