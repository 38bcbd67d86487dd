import tomllib

import numpy as np
import pytest
import xarray as xr

import tomo
from tests.released.variables import assert_keeps_the_variables_of
from tomo._domain.steps import observations_of
from tomo._io.detections import locate_detections
from tomo._wind.links.geometry import places_of, stations_of
from tomo.forward._link_errors import bragg_crossing

FAULTS = {
    "ALO": {"range_offset_km": 2.0},
    "LCO": {"azimuth_offset_deg": 3.0},
    "SCO": {"doppler_sign": -1},
}
# Weak waves let a few hours tell as much as a day would. The prior is given, to save learning it.
SKY = {"hours": 4, "rate": 500, "waves": {"rms": 4.0}}
RUN = 'network = "condor"\n[prior]\nlearn = false\nu_std = 4\nv_std = 4\nw_std = 0.5\n'
PLAIN = tomo.load_config(tomllib.loads(RUN))


@pytest.fixture(scope="module")
def faulty():
    return tomo.simulate(tomo.load_config(PLAIN, links=FAULTS), **SKY)


@pytest.mark.slow
def test_planted_faults_are_found_and_the_printed_lines_cure_them(faulty, cli, tmp_path, assert_cf):
    table, run, out = (tmp_path / name for name in ("table.csv", "run.toml", "qc.nc"))
    faulty.table.to_csv(table, index=False)
    run.write_text(RUN)
    done = cli("qc", table, "--config", run, "--out", out, "--figure", tmp_path / "qc.png")
    assert done.code == 0 and (tmp_path / "qc.png").exists()
    assert_cf(out)
    assert_keeps_the_variables_of("qc.nc", out)
    lines = xr.load_dataset(out).run_file_lines
    assert lines in done.out
    assert tomllib.loads(lines)["links"] == {
        "ALO": {"range_offset_km": pytest.approx(2, abs=0.4)},
        "LCO": {"azimuth_offset_deg": pytest.approx(3, abs=1)},
        "SCO": {"doppler_sign": -1},
    }
    run.write_text(RUN + lines)
    assert "No alarms." in cli("qc", table, "--config", run).out


@pytest.mark.slow
def test_a_wrong_convention_is_undone_before_the_finer_estimates(faulty):
    table = faulty.table.copy()
    table.loc[table["link"] == "ALO", "azimuth_deg"] *= -1
    config = tomo.load_config(PLAIN, links={"SCO": FAULTS["SCO"], "LCO": FAULTS["LCO"]})
    report = tomo.quality_control(locate_detections(table, config), config)
    assert tomllib.loads(report.run_file_lines)["links"] == {
        "ALO": {
            "azimuth_convention": "north-anticlockwise",
            "range_offset_km": pytest.approx(2, abs=0.4),
        }
    }


def test_a_clean_network_raises_no_alarm(faulty):
    report = tomo.quality_control(faulty.detections, PLAIN)
    assert not report["alarm"].any() and report.findings == report.run_file_lines == ""
    counts = faulty.table["link"].value_counts().sort_index()
    np.testing.assert_allclose(report["detection_count"], counts, rtol=0.01)
    np.testing.assert_array_equal(
        report["sky_count"].sum(["zenith", "azimuth"]), report.detection_count
    )
    np.testing.assert_allclose(report["median_altitude"], 90, atol=0.7)
    assert (abs(report["vertical_wind_median"]) < 1).all() and (report["bragg_miss"] < 1e-3).all()


def test_without_stations_only_the_sign_is_checked(faulty):
    detections = locate_detections(faulty.table, PLAIN)
    detections["link"] = detections["link"].where(detections["link"] != "SCO", 'a "b".c')
    report = tomo.quality_control(detections, {"prior": {"learn": False}})
    assert tomllib.loads(report.run_file_lines) == {"links": {'a "b".c': {"doppler_sign": -1}}}
    assert report["range_offset_km"].isnull().all() and "give their stations" in report.notes


def test_one_link_is_only_surveyed_and_a_wrong_station_shows(faulty):
    alone = faulty.detections.isel(detection=faulty.detections["link"] == "ALO")
    report = tomo.quality_control(
        alone, tomo.load_config(PLAIN, stations={"ALO": {"latitude": -30}})
    )
    assert "only one link" in report.notes and report["azimuth_offset_deg"].isnull().all()
    assert "miss its stations" in report.findings


def test_bragg_vectors_divide_the_baseline_as_the_bisector_theorem_says(faulty, x64):
    from tests.profiles.skies import TO_ECEF

    rows = observations_of(faulty.detections.isel(detection=faulty.detections["link"] == "LCO"))
    stations = np.repeat(stations_of(PLAIN, ["LCO"]), rows.size, axis=0)
    share, miss = np.asarray(bragg_crossing(stations, places_of(rows), rows.line_of_sight)).T
    meteors = np.transpose(TO_ECEF.transform(rows.latitude, rows.longitude, rows.altitude_km * 1e3))
    out, back = (
        np.linalg.norm(meteors - TO_ECEF.transform(*np.degrees(site[:2]), site[2]), axis=1)
        for site in stations[0]
    )
    np.testing.assert_allclose(share, out / (out + back), atol=1e-6)
    assert miss.max() < 1
