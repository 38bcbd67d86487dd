"""What learning finds, what it warns of, and how it follows the seasons."""

import json

import numpy as np
import pytest
import xarray as xr

import tomo
from tests.wind.cases import GRID, gentle_wind, scatter
from tomo._config.solver import PriorSection
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._wind.field.run import extend_run, plan_run, restore_run
from tomo._wind.methods.learning import choose_prior
from tomo._wind.methods.prior import describe_prior


def waves(size, sense=1):
    """Twelve waves whose phase descends, or with a `sense` of −1 rises."""
    random = np.random.default_rng(3)
    heading, phase = random.uniform(0, 2 * np.pi, (2, 12))
    k, m, omega = (2 * np.pi / random.uniform(*r, 12) for r in ((250, 700), (12, 25), (7e3, 2e4)))

    def wind(latitude, longitude, altitude, time):
        x, y = (longitude[:, None] - 21) * 40, (latitude[:, None] - 69) * 111
        along = k * (x * np.cos(heading) + y * np.sin(heading))
        swing = np.cos(along + sense * m * altitude[:, None] + omega * time[:, None] + phase)
        flow = swing @ np.c_[np.cos(heading), np.sin(heading), -k / m * sense]
        return gentle_wind(latitude, longitude, altitude, time) + flow * size / 3**0.5

    return wind


def learned(detections, **held):
    rows = observations_of(detections)
    return choose_prior(PriorSection(**held), {rows.time.mean(): rows}, 4 * 3600.0, 4.0)


def test_it_finds_the_direction_of_phase_a_noisy_link_and_noisy_brief_echoes():
    detections, random = scatter(2000, hours=4, wind=waves(12, -1)), np.random.default_rng(1)
    decay = random.uniform(0.015, 0.15, 2000)
    noise = np.hypot(3, 3 * 0.05 / decay) * np.where(detections["link"] == "b", 2, 1)
    detections["radial_velocity"] += noise * random.normal(size=2000)
    detections["radial_velocity_error"] *= 0
    table = learned(detections.assign(decay_time_s=("detection", decay)))
    assert table.wave_tilt < -0.7 and table.divergent_fraction > 0.7
    assert table.link_noise["b"] / table.link_noise["a"] == pytest.approx(1.9, rel=0.2)
    assert table.decay_std == pytest.approx(3 * 2**0.5, rel=0.25)
    assert 10 < float(describe_prior(table)["vertical wavelength"].split()[0]) < 30


def test_near_repeats_collapse_neither_the_noise_nor_the_scales():
    once = scatter(1000, hours=4, noise=4.0, wind=waves(12))
    copy = once.assign(
        altitude_km=once["altitude_km"].round(), radial_velocity=once["radial_velocity"].round()
    )
    sound = learned(once)
    with pytest.warns(tomo.TomoWarning, match="50% of the detections nearly repeat"):
        twice = learned(xr.concat([once, copy], "detection"))
    for key in ("vertical_scale_km", "horizontal_scale_km", "error_factor"):
        assert getattr(twice, key) == pytest.approx(getattr(sound, key), rel=0.3), key
    assert twice.link_noise["a"] / sound.link_noise["a"] == pytest.approx(2**0.5, rel=0.15)


def test_an_impossible_value_is_named_with_its_likely_cause():
    detections = scatter(1000, hours=4, wind=waves(12))
    detections["radial_velocity"] += 40 * detections["los_up"] * (detections["link"] == "b")
    with pytest.warns(tomo.TomoWarning, match="learned artefact_.* frequency offset"):
        learned(detections)


@pytest.mark.slow
def test_each_month_has_its_own_prior_and_an_extension_changes_none():
    calm, stormy, later = (
        scatter(4200, seed, hours=4, wind=waves(size)).assign(
            time=lambda d, days=days: d["time"] + np.timedelta64(days, "D")
        )
        for seed, (size, days) in enumerate([(8, 0), (24, 60), (8, 120)])
    )
    config = tomo.load_config({"grid": GRID, "retrieval": {"check_links": False}})
    first = observations_of(xr.concat([calm, stormy], "detection"))
    steps = Steps.of(config.time)
    run = plan_run(config, Catalogue.of(first, steps))
    before = json.loads(run.attributes()["seasonal_priors"])
    assert before["2020-03"]["u_std"] > 1.8 * before["2020-01"]["u_std"]
    everything = observations_of(xr.concat([calm, stormy, later], "detection"))
    longer = extend_run(restore_run(run.attributes()), Catalogue.of(everything, steps))
    after = json.loads(longer.attributes()["seasonal_priors"])
    assert after.pop("2020-05")["u_std"] == pytest.approx(before["2020-01"]["u_std"], rel=0.25)
    assert after == before and longer.attributes()["prior"] == run.attributes()["prior"]
    assert longer.method.at(first.time[-1]).prior.u_std == before["2020-03"]["u_std"]
