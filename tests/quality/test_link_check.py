import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tomo
from tomo._config.network import Link
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._io.detections import locate_detections
from tomo._io.detections.geometry import from_north
from tomo._wind.field.summary import summary_lines
from tomo._wind.links.causes import SIGN, TURNS
from tomo._wind.links.check import checked_links, find_faults
from tomo._wind.links.faults import NO_FAULTS, Fault, Faults
from tomo._wind.links.health import health_findings
from tomo._wind.links.wording import mending_settings

GRID = {"latitude": [67.5, 70, 0.5], "longitude": [19, 27, 2], "altitude_km": [86, 94, 4]}
START = pd.Timestamp("2020-01-15")


@pytest.fixture(scope="module")
def skies():
    return {
        "KIR": tomo.simulate({"grid": GRID, "prior": {"learn": False}}, hours=12, rate=300, seed=3),
        "SCO": tomo.simulate({"network": "condor"}, hours=12, rate=300, seed=4),
    }


def spoiled(table, rows, column):
    wrong = {
        "radial_velocity": -table["radial_velocity"],
        "azimuth_deg": (90 - table["azimuth_deg"]) % 360,
        "time": table["time"] + pd.Timedelta("3h"),
    }
    return table.assign(**{column: table[column].mask(rows, wrong[column])})


def catalogue(table, config):
    return Catalogue.of(observations_of(locate_detections(table, config)), Steps.of(config.time))


@pytest.mark.parametrize("link", ["KIR", "SCO"])
@pytest.mark.parametrize(
    ("column", "line"),
    [
        ("radial_velocity", "doppler_sign = -1"),
        ("azimuth_deg", 'azimuth_convention = "east-anticlockwise"'),
        ("time", "clock_offset_h = -3.0"),
    ],
)
def test_a_faulty_link_is_named_with_the_line_that_mends_it(skies, link, column, line):
    sky = skies[link]
    table = spoiled(sky.table, sky.table["link"] == link, column)
    with pytest.warns(tomo.TomoWarning, match=re.escape(f"set {line} in [links.{link}]")):
        faults = checked_links(sky.config, catalogue(table, sky.config))
    assert [(fault.link, fault.lasting) for fault in faults.found] == [(link, True)]
    mended = tomo.load_config(sky.config, links={link: tomllib.loads(line)})
    assert not find_faults(mended, catalogue(table, mended)).found


def test_a_flipped_link_is_left_out_and_counted(skies):
    sky = skies["KIR"]
    table = sky.table[sky.table["time"] < START + pd.Timedelta("2h")]
    own = table["link"] == "KIR"
    detections = locate_detections(spoiled(table, own, "radial_velocity"), sky.config)
    count = int((detections["link"] == "KIR").sum())
    with pytest.warns(tomo.TomoWarning, match=f"KIR is contradicted.* Its {count} detections"):
        winds = tomo.retrieve(detections, sky.config)
    without = tomo.retrieve(locate_detections(table[~own], sky.config), sky.config)
    xr.testing.assert_allclose(winds[["u", "u_error"]], without[["u", "u_error"]])
    assert winds["link_count"].sel(link="KIR").sum() == count
    assert "opposite sign" in health_findings(winds)[0]
    assert "Left out where other links contradict them: KIR." in summary_lines(winds)
    unchecked = tomo.load_config(sky.config, retrieval={"check_links": False})
    assert not checked_links(unchecked, catalogue(spoiled(table, own, "time"), sky.config)).found


@pytest.mark.parametrize("flipped", ["KIR", "TRO"])
def test_with_two_links_the_errors_cover_whichever_is_at_fault(skies, flipped):
    sky = skies["KIR"]
    table = sky.table[sky.table["link"].isin(["KIR", "TRO"])]
    table = table[table["time"] < START + pd.Timedelta("6h")]
    table = spoiled(table, table["link"] == flipped, "radial_velocity")
    with pytest.warns(tomo.TomoWarning, match="either could be at fault"):
        winds = tomo.retrieve(locate_detections(table, sky.config), sky.config)
    assert (abs(winds["u"] - sky.truth_on(winds)["u"]) < 1.96 * winds["u_error"]).mean() > 0.9


def test_a_fault_that_begins_midway_is_dated_and_later_data_can_clear_it(skies):
    sky, change = skies["KIR"], START + pd.Timedelta("6h")
    late = sky.table["time"] >= change
    table = spoiled(sky.table, late & (sky.table["link"] == "KIR"), "radial_velocity")
    faults = find_faults(sky.config, catalogue(table, sky.config))
    (fault,) = faults.found
    assert (fault.link, fault.cause, fault.end) == ("KIR", SIGN, np.inf)
    assert 0 <= change.timestamp() - fault.start <= 7200
    assert Faults.of(faults.attributes()) == faults
    assert not find_faults(sky.config, catalogue(sky.table, sky.config), faults).found


def test_real_radars_of_other_kinds_raise_no_alarm(real_data):
    for file in ("darwin/radial_velocities.csv", "hfradar/radials.csv.gz"):
        rows, config = observations_of(tomo.read_detections(real_data / file)), tomo.load_config()
        assert not find_faults(config, Catalogue.of(rows, Steps.of(config.time))).found


@given(st.sampled_from(TURNS), st.sampled_from(TURNS), st.integers(-9, 9), st.integers(0, 359))
def test_a_mended_convention_takes_in_the_one_already_set(first, turn, offset, azimuth):
    def read(link):
        return from_north(np.array(azimuth), link.azimuth_convention) + link.azimuth_offset_deg

    link = Link(**mending_settings(Link(), first) | {"azimuth_offset_deg": offset})
    mended = link.model_copy(update=mending_settings(link, turn))
    assert (read(mended) - turn.sense * read(link) - turn.origin) % 360 == 0


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 9), st.integers(1, 9)), max_size=6))
def test_the_latest_verdict_on_each_moment_stands(verdicts):
    faults, expected = NO_FAULTS, np.zeros(20, bool)
    for faulty, start, length in verdicts:
        period = start, start + length
        faults = (
            faults.adding(Fault("A", SIGN, *period)) if faulty else faults.cleared("A", *period)
        )
        expected[slice(*period)] = faulty
    held = [sum(fault.start <= t < fault.end for fault in faults.found) for t in range(20)]
    np.testing.assert_array_equal(held, expected)
