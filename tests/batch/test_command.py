"""tomo retrieve: its result, its summary and its refusals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo
from tests.batch.runs import (
    FIRST_STEP,
    assert_same,
    opened,
    plain,
    save,
    snapshot,
    table,
    with_time,
)
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status

both_formats = pytest.mark.parametrize("name", ["winds.nc", "winds.zarr"])


@both_formats
def test_equals_the_python_calls_whatever_the_order(name, tmp_path, retrieve, run_file):
    run_file.write_text(with_time('step = "30min"\nwindow = "80min"'))
    rows = pd.concat([table(0, 5), table(9, 10, link="B")])
    expected = plain(save(rows, tmp_path / "all.csv"), run_file)
    shuffled = rows.sample(frac=1, random_state=0)
    files = [save(shuffled[part::3], tmp_path / f"{part}.csv") for part in range(3)]
    assert retrieve(*files, out=tmp_path / name).code == 0
    assert_same(tmp_path / name, expected)
    assert set(expected["status"].values) == {Status.OK, Status.TOO_FEW_DETECTIONS}


def test_python_call_on_a_cartesian_grid(tmp_path, store):
    grid = {"centre": [69, 22], "x_km": [-90, 90, 60], "y_km": [-60, 60, 60]}
    config = {"grid": grid | {"altitude_km": [86, 94, 8]}, "prior": {"learn": False}}
    file = save(table(0, 2), tmp_path / "a.csv")
    expected = plain(file, config)
    winds = tomo.retrieve_files(file, store, config)
    xr.testing.assert_allclose(winds, expected)
    assert_same(store, expected)
    assert winds["u"].attrs == expected["u"].attrs


def test_summary_and_cf(tmp_path, retrieve, assert_cf):
    rows = table(0, 2)
    rows.loc[:2, "radial_velocity"] = np.nan
    outcome = retrieve(save(rows, tmp_path / "a.csv"), out=tmp_path / "new" / "winds.nc")
    for words in ("Rows read: 80", "3 dropped", "Solved 2 of 2 steps", "prior", "chi-square"):
        assert words in outcome.out
    assert "Retrieving" in outcome.err
    assert_cf(tmp_path / "new" / "winds.nc")


@both_formats
def test_bad_input_leaves_the_output_untouched(name, tmp_path, retrieve, run_file):
    rows, out = table(0, 1), tmp_path / "results" / name
    good = save(rows, tmp_path / "good.csv")
    retrieve(good, out=out)
    before = snapshot(out.parent)

    def refused(cause, *arguments):
        outcome = retrieve(*arguments, out=out)
        assert outcome.code == 2 and cause in outcome.err
        assert snapshot(out.parent) == before

    bad = tmp_path / "bad.csv"
    refused("does not exist", bad)
    refused("los_up", good, save(rows.drop(columns="los_up"), bad))
    refused("no usable rows", save(rows.assign(radial_velocity=np.nan), bad))
    refused("wrong date", good, save(rows.assign(time=rows.time + pd.DateOffset(years=-119)), bad))
    measured = rows[["time", "radial_velocity"]].assign(range_km=110, azimuth_deg=9, zenith_deg=30)
    refused("NOWHERE", save(measured.assign(link="NOWHERE"), bad))
    refused("whole number", good, "--workers", 0)
    refused("either", good, "--workers", 2, "--scheduler", "tcp://127.0.0.1:1")
    run_file.write_text("[time]\nstpe = 1")
    refused("stpe", good)


@both_formats
def test_a_grid_too_large_leaves_nothing_behind(name, tmp_path, retrieve, run_file):
    run_file.write_text("[grid]\nlatitude = [0, 90, 1e-4]\nlongitude = [0, 90, 1e-4]")
    outcome = retrieve(save(table(0, 1), tmp_path / "a.csv"), out=tmp_path / name)
    assert outcome.code == 2 and "too large" in outcome.err
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "run.toml"}


def test_what_is_not_ours_is_never_overwritten(tmp_path, retrieve):
    file = save(table(0, 1), tmp_path / "a.csv")
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr" / "notes.txt").write_text("mine")
    (tmp_path / "file.zarr").write_text("mine")
    xr.Dataset({"u": ("time", [1.0])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = snapshot(tmp_path)
    for name in ("notes.zarr", "file.zarr", "other.zarr"):
        outcome = retrieve(file, out=tmp_path / name)
        assert outcome.code == 2 and "not a store that tomo retrieve wrote" in outcome.err
    assert snapshot(tmp_path) == before
    (tmp_path / "empty.zarr").mkdir()
    assert retrieve(file, out=tmp_path / "empty.zarr").code == 0


def fail_at(monkeypatch, hours):
    solve = Run.solve

    def failing(run, number, observations):
        if number - FIRST_STEP in hours:
            raise MemoryError("out of room")
        return solve(run, number, observations)

    monkeypatch.setattr(Run, "solve", failing)


@both_formats
def test_a_failed_step_is_recorded_and_tried_again(name, tmp_path, retrieve, run_file, monkeypatch):
    file, out, failing = save(table(0, 3), tmp_path / "a.csv"), tmp_path / name, {1}
    fail_at(monkeypatch, failing)
    outcome = retrieve(file, out=out)
    assert outcome.code == 0 and "01:30:00: MemoryError: out of room" in outcome.err
    winds = opened(out)
    assert winds["status"].values.tolist() == [Status.OK, Status.FAILED, Status.OK]
    assert winds["u"][1].isnull().all() and winds["u"][::2].notnull().all()
    failing.clear()
    retrieve(file, out=out)
    assert_same(out, plain(file, run_file))


def test_a_fault_in_every_step_is_an_error(tmp_path, retrieve, monkeypatch):
    fail_at(monkeypatch, {0, 1})
    (out := tmp_path / "winds.nc").write_text("earlier")
    outcome = retrieve(save(table(0, 2), tmp_path / "a.csv"), out=out)
    assert outcome.code == 2 and "out of room" in outcome.err
    assert out.read_text() == "earlier"
