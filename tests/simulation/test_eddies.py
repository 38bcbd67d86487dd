"""The turbulent sky, and links that write their angles and times in their own way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tomo

START = 1579046400.0


@pytest.fixture(scope="module")
def sky():
    still = {"waves": {"rms": 0}, "tides": [], "mean_wind": (0, 0, 0), "shear": (0, 0)}
    return tomo.simulate(network="condor", turbulence={"rms": 10}, **still)


def test_eddies_have_the_strength_asked_for(sky):
    random = np.random.default_rng(0)
    place = random.uniform([-36, -77, 60, START], [-24, -64, 120, START + 1e6], (2000, 4)).T
    assert_allclose(sky.wind(*place)[:, :2].std(axis=0), 10, rtol=0.1)


def test_eddies_conserve_mass(sky):
    middle = np.array([-30.2, -70.8, 90]) + np.random.default_rng(0).uniform(-1, 1, (100, 3))
    km = np.degrees(1 / 6461)
    shifts = 0.01 * np.array([[0, km / np.cos(np.radians(30.2)), 0], [km, 0, 0], [0, 0, 1]])
    points = np.moveaxis(middle + np.array([shifts, -shifts])[:, :, None], -1, 0)
    slopes = np.einsum("cpc->cp", np.subtract(*sky.wind(*points, START)))
    assert slopes.sum(axis=0).std() < 0.05 * slopes[2].std()


@pytest.mark.parametrize("span", [600, 86400])
def test_their_mean_over_a_step_is_that_of_its_instants(sky, span):
    instants = START + span * ((np.arange(2000) + 0.5) / 2000 - 0.5)
    mean = sky.wind(-30, -70, 91, START, mean_over_s=span)
    assert_allclose(mean, sky.wind(-30, -70, 91, instants).mean(axis=0), atol=1e-3)


def test_a_link_with_its_own_conventions_is_read_back_where_it_was(tmp_path):
    tables = tomo.simulate(network="condor").config.model_dump(
        exclude_none=True, exclude={"network"}
    )
    link = next(iter(tables["links"].values()))
    link |= {"azimuth_convention": "east-anticlockwise", "clock_offset_h": 0.5}
    sky = tomo.simulate(tables, hours=1, rate=60)
    sky.write(tmp_path)
    read = tomo.read_detections(tmp_path / "detections.csv", sky.config).sortby("time")
    assert (read["time"].values == sky.detections["time"].values).all()
    assert_allclose(read["longitude"], sky.detections["longitude"], atol=1e-3)
