"""Whatever an operator does with the files, a store never loses or hides a step."""

import json
import os
import shutil
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.batch.runs import (
    FIRST_STEP,
    assert_same,
    opened,
    plain,
    save,
    table,
    with_time,
)
from tests.conftest import Outcome
from tomo._wind.field.run import Run
from tomo._wind.methods.method import LinkHealth, Status, StepResult
from tomo._wind.pipeline import layout, stream
from tomo._wind.pipeline.files import write_winds
from tomo._wind.pipeline.store import verify_store

METADATA = {}
"""Of the arrays, by links. All these stores have one grid, and xarray is slow to describe it."""


@pytest.fixture
def retrieve(run_file, store):
    """What the command says, without its summary of the winds."""

    def call(*files):
        with warnings.catch_warnings(record=True, action="always") as caught:
            lines = write_winds(files, store, run_file, None, None)
        return Outcome(0, "\n".join(lines), "".join(f"Warning: {w.message}\n" for w in caught))

    return call


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """In place of the solver, winds that change with any row. No power is cut here, either."""

    def solve(run, number, rows):
        rows = run.used(number, rows)
        if rows.size < run.config.retrieval.min_detections:
            return StepResult(Status.TOO_FEW_DETECTIONS, rows.size)
        wind = np.full((3, *run.grid.shape), rows.velocity @ (rows.time - run.steps.centre(number)))
        links = {name: LinkHealth(1, 0.0, 1.0, 0) for name in set(rows.link_name)}
        ones = np.ones_like(wind)
        return StepResult(Status.OK, rows.size, wind, ones, ones, ones, 1, 1, 1, links=links)

    def one_step(run, number, links, slowly=layout._one_step):
        if tuple(links) not in METADATA:
            METADATA[tuple(links)] = slowly(run, number, links)
        return dict(METADATA[tuple(links)])

    monkeypatch.setattr(Run, "solve", solve)
    monkeypatch.setattr(layout, "_one_step", one_step)
    monkeypatch.setattr(os, "fsync", lambda _: None)


def mended(rows, seconds=-0.8):
    return rows.assign(
        time=rows.time + pd.Timedelta(seconds=seconds), radial_velocity=-rows.radial_velocity
    )


def problems(store):
    return [text for label, text in verify_store(store) if label == "Problem"]


@pytest.mark.parametrize(("name", "window"), [("outer.csv", "1h"), ("inner.csv", "3h")])
def test_a_file_with_a_gap(name, window, tmp_path, retrieve, store, run_file):
    run_file.write_text(with_time(f'window = "{window}"'))
    retrieve(save(table(3, 9), tmp_path / "inner.csv"))
    before = opened(store)
    outcome = retrieve(save(pd.concat([table(0, 3), table(9, 12)]), tmp_path / name))
    assert "kept 6 finished" in outcome.out and "added 6, replaced 0" in outcome.out
    assert ("Warning" in outcome.err) == (window == "3h")
    assert opened(store)["status"].values.tolist() == [Status.OK] * 12
    xr.testing.assert_equal(opened(store).isel(time=slice(3, 9)), before)


@pytest.mark.parametrize(("hours", "name"), [(72, "b.csv"), (7, "a.csv"), (3, "a.csv")])
def test_one_row_with_an_earlier_date(hours, name, tmp_path, retrieve, store):
    retrieve(save(table(0, 6), tmp_path / "a.csv"))
    before, rows = opened(store), table(6, 12)
    rows.loc[0, "time"] -= pd.Timedelta(hours=hours)
    assert "added 6, replaced 0" in retrieve(save(rows, tmp_path / name)).out
    xr.testing.assert_equal(opened(store).sel(time=before["time"]), before)


@pytest.mark.parametrize(
    ("name", "seconds", "window"),
    [("a.csv", -0.8, "1h"), ("mended.csv", -0.8, "3h"), ("a.csv", 600, "1h")],
)
def test_a_mended_file(name, seconds, window, tmp_path, retrieve, store, run_file):
    run_file.write_text(with_time(f'window = "{window}"'))
    rows = table(0.1, 3.8, rate=400)
    retrieve(save(rows, tmp_path / "a.csv"))
    outcome = retrieve(file := save(mended(rows, seconds), tmp_path / name))
    assert "Warning" not in outcome.err and "the detections of 4 had changed" in outcome.out
    assert_same(store, plain(file, run_file))


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("b.csv", lambda rows: rows.drop(rows.index[5::40])),
        ("b.csv", lambda rows: table(0, 3, seed=1, rate=80)),
        ("a.csv", lambda rows: rows[:100]),
        ("a.csv", lambda rows: rows[rows.time.dt.hour != 1]),
        ("a.csv", lambda rows: pd.concat([rows[2:], table(3, 4)])),
        ("a.csv", lambda rows: table(0, 3, seed=1, link="B")),
    ],
    ids=["fewer rows", "other rows", "cut short", "an hour gone", "rolled on", "another radar"],
)
def test_what_is_no_correction(name, part, tmp_path, retrieve, store):
    retrieve(save(rows := table(0, 3), tmp_path / "a.csv"))
    before = opened(store)
    outcome = retrieve(save(part(rows), tmp_path / name))
    assert "replaced 0" in outcome.out and "Warning" in outcome.err
    xr.testing.assert_equal(opened(store).sel(time=before["time"], link=["A"]), before)


def test_a_solve_that_fails_replaces_nothing(tmp_path, retrieve, store, monkeypatch):
    retrieve(save(rows := table(0.1, 2), tmp_path / "a.csv"))
    before = opened(store)
    monkeypatch.setattr(Run, "solve", lambda *_: 1 / 0)
    assert "keep their earlier winds" in retrieve(save(mended(rows), tmp_path / "a.csv")).err
    xr.testing.assert_equal(opened(store), before)


def cut(path):
    path.write_bytes(b"")


def alter(path):
    content = path.read_bytes()
    path.write_bytes(bytes([content[0] ^ 1]) + content[1:])


@pytest.mark.parametrize("harm", [cut, alter, Path.unlink])
def test_a_damaged_step(harm, tmp_path, retrieve, store, run_file):
    files = [save(table(n, n + 2), tmp_path / f"{n}.csv") for n in (0, 2)]
    retrieve(*files)
    assert verify_store(store) == [("Checksums", "4 finished steps verified")]
    harm(store / "u" / "c.1.0.0.0")
    harm(store / "w_error" / "c.2.0.0.0")
    assert "01:30:00, whose u/c.1.0.0.0" in problems(store)[0]
    outcome, winds = retrieve(files[1]), opened(store)
    assert "Solving 1 again, and marking 1 as unfinished" in outcome.err and "0.csv" in outcome.err
    assert winds["status"].values.tolist() == [0, 3, 0, 0] and winds["v"][1].isnull().all()
    assert "the files of 1 were damaged" in retrieve(files[0]).out
    assert_same(store, plain(files, run_file))


@pytest.mark.parametrize("harm", [cut, alter, Path.unlink])
def test_other_damage_needs_no_detections(harm, tmp_path, retrieve, store, run_file):
    files = [save(table(n, n + 1), tmp_path / f"{n}.csv") for n in (0, 2)]
    retrieve(*files)
    names = "status/c.0", "chi_square/c.0", "time/c.0", "latitude/c/0", "link/c/0", "v/zarr.json"
    for name in names:
        harm(store / name)
    assert "and 5 more" in problems(store)[0]
    assert "kept 2 finished" in retrieve(files[1]).out and not problems(store)
    assert_same(store, plain(files, run_file))


def test_what_a_user_adds_stays(tmp_path, retrieve, store):
    retrieve(save(table(0, 1), tmp_path / "a.csv"))
    group = zarr.open_group(store, use_consolidated=False)
    group["u"].attrs["comment"] = "looked at"
    group.create_array("mask", data=np.ones(2), dimension_names=["altitude"])
    retrieve(save(table(-1, 0), tmp_path / "b.csv"))
    winds = opened(store)
    assert winds["u"].attrs["comment"] == "looked at" and winds["mask"].sum() == 2


def test_a_lost_ledger_entry_loses_no_step(tmp_path, retrieve, store, run_file):
    files = [save(table(n, n + 1), tmp_path / f"{n}.csv") for n in (0, 1)]
    retrieve(*files)
    shutil.rmtree(store / "ledger" / "steps")
    assert "2 have none yet" in verify_store(store)[0][1]
    retrieve(files[1])
    assert_same(store, plain(files, run_file))


def test_a_kill_while_replacing_loses_no_step(tmp_path, retrieve, store, run_file, monkeypatch):
    other = save(table(1, 2), tmp_path / "b.csv")
    retrieve(save(rows := table(0.1, 1), tmp_path / "a.csv"), other)
    file, move = save(mended(rows), tmp_path / "a.csv"), os.replace

    def dying(source, target):
        if "/v/c." in str(target):
            raise SystemExit
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(os, "replace", dying)
        write_winds(file, store, run_file, None, None)
    assert opened(store)["status"].values.tolist() == [Status.UNFINISHED, Status.OK]
    assert not problems(store) and "Warning" not in retrieve(other).err
    assert_same(store, plain([file, other], run_file))


def test_a_run_that_has_grown_is_stored_and_solves_nothing(tmp_path, retrieve, store, monkeypatch):
    retrieve(file := save(table(0, 2), tmp_path / "a.csv"))
    before = opened(store)

    def with_another_prior(run, _):
        table = run.method.prior_table.model_copy(update={"u_std": 7.25})
        return replace(run, method=replace(run.method, prior_table=table))

    monkeypatch.setattr(stream, "extend_run", with_another_prior)
    assert "kept 2 finished steps, and solved 0" in retrieve(file).out
    assert json.loads(opened(store).attrs["prior"])["u_std"] == 7.25
    xr.testing.assert_equal(opened(store), before)


def test_a_link_found_wrong_leaves_the_steps_that_used_it(tmp_path, retrieve, store, monkeypatch):
    retrieve(file := save(pd.concat([table(0, 2), table(1, 2, 1, link="B")]), tmp_path / "a.csv"))
    monkeypatch.setattr(Run, "usable", lambda _, rows: rows.take(rows.link_name == "A"))
    assert "the links that agree had changed in 1" in retrieve(file).out
    assert "solved 0 now" in retrieve(file).out


class History:
    """An archive of files, and what an operator does with it."""

    def __init__(self, folder, window, seed):
        self.folder, self.store, self.random = (
            folder,
            folder / "a.zarr",
            np.random.default_rng(seed),
        )
        self.config = folder / "run.toml"
        # A mended file disagrees with the other link, and a verdict depends on the files given.
        self.config.write_text(with_time(f"window = {window}\n[retrieval]\ncheck_links = false"))
        self.files, self.names, self.finished = {}, iter(range(999)), {}
        self.add()
        self.run(self.files)

    def keep(self, rows, path=None):
        path = path or self.folder / f"{next(self.names)}.csv"
        self.files[save(rows, path)] = rows

    def some(self):
        return list(self.files)[self.random.integers(len(self.files))]

    def add(self):
        """One or two stretches of a link, which may overlap those of other files."""
        seed, link = self.random.integers(2**30), self.random.choice(["A", "B"])
        starts = self.random.choice(16, self.random.integers(1, 3), replace=False) / 2
        self.keep(pd.concat([table(h + 0.05, h + 1.4, seed, 30, link) for h in starts]))

    def split(self):
        if len(rows := self.files[path := self.some()]) > 20:
            del self.files[path]
            first = np.arange(len(rows)) < len(rows) // 3
            first = first if self.random.integers(2) else self.random.permutation(first)
            self.keep(rows[first])
            self.keep(rows[~first])

    def join(self):
        paths = dict.fromkeys([self.some(), self.some()])
        self.keep(pd.concat([self.files.pop(path) for path in paths]))

    def reorder(self):
        self.keep(self.files[path := self.some()].sample(frac=1, random_state=self.random), path)

    def mend(self):
        self.keep(mended(self.files[path := self.some()]), path)

    def damage(self):
        if chunks := sorted(f for f in self.store.glob("[uvwsc]*/c.*") if f.stat().st_size):
            chunk = chunks[self.random.integers(len(chunks))]
            [cut, alter, Path.unlink][self.random.integers(3)](chunk)
            if chunk.name.endswith(".0.0.0"):
                self.finished.pop(self.first + int(chunk.name.split(".")[1]), None)

    def leave_out(self):
        self.run([path for path in self.files if self.random.integers(2)] or [self.some()])

    def interrupt(self):
        solve, left = Run.solve, iter(range(self.random.integers(4)))

        def interrupted(*arguments):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return solve(*arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Run, "solve", interrupted)
            self.run(self.files)

    def run(self, files):
        with warnings.catch_warnings(action="ignore"), suppress(KeyboardInterrupt):
            write_winds(self.random.permutation(list(files)), self.store, self.config, None, None)
        assert not problems(self.store)
        time, status = (zarr.open_array(self.store / name)[:] for name in ("time", "status"))
        self.first, solved = int(time[0] // 3600), np.flatnonzero(status == Status.OK)
        assert np.isfinite(zarr.open_array(self.store / "u").oindex[solved]).all()
        finished = dict.fromkeys((self.first + solved).tolist())
        assert finished.keys() >= self.finished.keys()
        self.finished = finished


ACTS = "add", "split", "join", "reorder", "mend", "damage", "leave_out", "leave_out", "interrupt"


@settings(max_examples=int(os.environ.get("TOMO_HISTORIES", 6)))
@given(
    st.integers(0, 2**30),
    st.sampled_from(['"1h"', '"3h"', '"6h"\nmost_detections = 50']),
    st.lists(st.sampled_from(ACTS), min_size=8, max_size=14),
)
def test_any_history_ends_as_a_fresh_store(seed, window, acts):
    with tempfile.TemporaryDirectory() as folder:
        history = History(Path(folder), window, seed)
        for act in acts:
            getattr(history, act)()
        history.run(history.files)
        assert min(history.finished) >= FIRST_STEP
        assert_same(history.store, plain(list(history.files), history.config))
