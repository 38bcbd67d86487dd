"""A store grows with new data, and always ends as the plain run of all the data would."""

import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.batch.runs import (
    RUN_FILE,
    START,
    assert_same,
    opened,
    plain,
    save,
    snapshot,
    table,
    with_time,
)
from tomo._domain.steps import Steps, observations_of
from tomo._wind.methods.method import Status
from tomo._wind.pipeline.spool import Spool, held_of


def test_a_finished_store_is_not_written_again(tmp_path, retrieve, store, solved):
    rows = table(0, 3)
    retrieve(save(rows, tmp_path / "a.csv"))
    before = snapshot(store)
    solved.clear()
    assert "kept 3 finished steps, and solved 0" in retrieve(tmp_path / "a.csv").out
    assert snapshot(store) == before
    halves = [save(rows[part::2][::-1], tmp_path / f"{part}.csv") for part in (0, 1)]
    assert "Warning" not in retrieve(*halves).err
    assert solved == []


def test_a_growing_file_redoes_its_last_hour(tmp_path, retrieve, store, run_file, solved):
    file = save(table(0, 2.5), tmp_path / "a.csv")
    retrieve(file)
    solved.clear()
    outcome = retrieve(save(pd.concat([table(0, 2.5), table(2.5, 5)]), file))
    assert sorted(solved) == [2, 3, 4] and "1 had changed" in outcome.out
    assert_same(store, plain(file, run_file))


def test_a_corrected_file_replaces_what_it_held(tmp_path, retrieve, store, run_file, solved):
    rows = table(0, 5)
    file = save(rows, tmp_path / "a.csv")
    retrieve(file)
    solved.clear()
    rows.loc[0, "radial_velocity"] += 0.01
    burst = (rows.time.dt.hour == 2) & rows.time.dt.minute.between(10, 35)
    assert "Warning" not in retrieve(save(rows[~burst][:-1], file)).err
    assert sorted(solved) == [0, 2, 4]
    assert_same(store, plain(file, run_file))


@pytest.mark.parametrize("links", [True, False], ids=["hard links", "copies"])
def test_new_files_alone_in_any_order(links, tmp_path, retrieve, store, run_file, monkeypatch):
    def no_links(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    # The gaps cross the chunks of the time axis, and every day comes under the same name.
    days = [table(first, first + 2) for first in (0, 1023, -1100, 24)]
    for day in days:
        outcome = retrieve(save(day, tmp_path / "latest.csv"))
        assert outcome.code == 0 and "Warning" not in outcome.err
    expected = plain(save(pd.concat(days), tmp_path / "all.csv"), run_file)
    found, series = xr.open_zarr(store, chunks=None), ["time_bounds", "status", "chi_square"]
    xr.testing.assert_allclose(found[series], expected[series])
    some = [0, 1, 2, 1099, 1100, 1101, 1102, 1124, 1125, -3, -2, -1]
    xr.testing.assert_allclose(found.isel(time=some), expected.isel(time=some))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("later", [table(1.5, 3), table(0, 3, 1, link="B")], ids=["hour", "link"])
def test_part_of_the_data_never_replaces_a_step(later, tmp_path, retrieve, store, run_file):
    old, new = save(table(0, 1.5), tmp_path / "old.csv"), save(later, tmp_path / "new.csv")
    retrieve(old)
    before = opened(store)
    warning = retrieve(new).err
    assert "files not given" in warning and "old.csv" in warning
    xr.testing.assert_equal(opened(store).isel(time=[0, 1], link=[0]), before)
    assert "Warning" not in retrieve(new, old).err
    assert_same(store, plain([old, new], run_file))


def test_a_reused_name_is_not_a_corrected_file(tmp_path, retrieve):
    for first, last in ((0, 1.5), (4, 5)):
        retrieve(save(table(first, last), tmp_path / "latest.csv"))
    assert "an earlier" in retrieve(save(table(1.5, 4), tmp_path / "latest.csv")).err


def test_two_days_at_a_time_serve_overlapping_windows(tmp_path, retrieve, store, run_file):
    run_file.write_text(with_time('window = "2h"'))
    days = [save(table(2 * day, 2 * day + 2), tmp_path / f"{day}.csv") for day in range(3)]
    retrieve(days[0])
    assert "Warning" not in retrieve(*days[:2]).err + retrieve(*days[1:]).err
    assert_same(store, plain(days, run_file))


def test_the_grid_and_prior_of_the_first_data_stay(tmp_path, retrieve, store, run_file):
    run_file.write_text(RUN_FILE.replace("reference", "#").replace("latitude", "#"))
    # These latitudes give three rows of nodes, so that the solver is not compiled again.
    days = table(0, 1).assign(latitude=np.linspace(69, 69.0001, 40)), table(1, 2)
    days[1].loc[0, "latitude"] = 69
    files = [save(rows, tmp_path / f"{index}.csv") for index, rows in enumerate(days)]
    for file in files:
        assert retrieve(file).code == 0
    first, winds = plain(files[0], run_file), opened(store)
    assert winds.attrs == first.attrs != plain(files, run_file).attrs
    prior = {"learn": False, **json.loads(first.attrs["prior"])}
    fixed = {
        "time": {"window": "1h"},
        "prior": prior,
        "grid": json.loads(first.attrs["settings"])["grid"],
    }
    xr.testing.assert_allclose(winds, plain(files, fixed))
    elsewhere = retrieve(save(table(2, 3).assign(latitude=-30.0), tmp_path / "south.csv"))
    assert elsewhere.code == 2 and "far from the grid" in elsewhere.err


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (RUN_FILE + "u_std = 5", "prior.u_std was not set, and is now 5"),
        (with_time('step = "30min"'), "time.step was 1h, and is now 30min"),
        (RUN_FILE.replace("[68, 70", "[67, 70"), "grid.latitude"),
        (RUN_FILE + "[links.A]\ndoppler_sign = -1", "links.A.doppler_sign"),
        (RUN_FILE + '[retrieval]\nmethod = "voxel"', "retrieval.method"),
    ],
    ids=lambda text: text[:5].strip(),
)
def test_different_settings_are_refused(text, named, tmp_path, retrieve, store, run_file):
    retrieve(save(table(0, 1), tmp_path / "a.csv"))
    before = snapshot(store)
    run_file.write_text(text)
    outcome = retrieve(save(table(1, 2), tmp_path / "b.csv"))
    assert outcome.code == 2 and named in outcome.err
    assert snapshot(store) == before


def test_a_link_may_join_the_network(tmp_path, retrieve, store, run_file):
    files = [save(table(n, n + 1, link=link), tmp_path / f"{n}.csv") for n, link in enumerate("AB")]
    retrieve(files[0])
    run_file.write_text(RUN_FILE + "[links.B]\ndoppler_sign = -1")
    assert retrieve(files[1]).code == 0
    assert_same(store, plain(files, run_file))


def test_a_step_whose_files_were_purged_is_redone(tmp_path, retrieve, store, run_file, solved):
    file = save(table(0, 3), tmp_path / "a.csv")
    retrieve(file)
    (store / "v_error" / "c.1.0.0.0").unlink()
    solved.clear()
    retrieve(file)
    assert solved == [1]
    assert_same(store, plain(file, run_file))


def test_damaged_and_later_stores_are_refused(tmp_path, retrieve, store):
    file = save(table(0, 1), tmp_path / "a.csv")
    retrieve(file)
    ledger = shutil.copytree(store, tmp_path / "later.zarr") / "ledger" / "zarr.json"
    ledger.write_text(ledger.read_text().replace('"store_version": 2', '"store_version": 3'))
    assert "Upgrade" in retrieve(file, out=tmp_path / "later.zarr").err
    (store / "ledger" / "zarr.json").write_bytes(b"cut")
    assert "damaged" in retrieve(file).err


def test_a_store_without_winds_does_not_fix_the_prior(tmp_path, retrieve, store, run_file):
    run_file.write_text(RUN_FILE.replace("reference", "#"))
    retrieve(save(table(0, 0.1), tmp_path / "a.csv"))
    assert opened(store)["status"].item() == Status.TOO_FEW_DETECTIONS
    retrieve(save(table(0, 2), tmp_path / "a.csv"))
    assert_same(store, plain(tmp_path / "a.csv", run_file))


@given(st.integers(0, 99), st.integers(1, 5), st.floats(-2, 30), st.floats(0, 20))
def test_the_spool_gives_what_sorting_in_memory_gives(seed, chunks, first, hours):
    rows = table(0, 30, seed, rate=4).sample(frac=1, random_state=seed)
    rows["time"] = rows["time"].dt.floor("20min")
    whole = xr.Dataset({name: ("detection", rows[name].to_numpy()) for name in rows})
    spool = Spool(io.BytesIO(), Steps(3600.0, 3600.0))
    for chunk in range(chunks):
        spool.add(held_of(whole.isel(detection=slice(chunk, None, chunks))), "file")
    period = START.timestamp() + 3600 * np.array([first, first + hours])
    expected = observations_of(whole).between(*period)
    for name in set(expected._fields) - {"index"}:
        np.testing.assert_array_equal(
            getattr(spool.between(*period), name), getattr(expected, name)
        )
