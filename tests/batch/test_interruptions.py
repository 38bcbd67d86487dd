"""Kills and full disks."""

import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.batch.runs import (
    FIRST_STEP,
    assert_honest,
    assert_same,
    opened,
    plain,
    python,
    save,
    snapshot,
    steps_written,
    table,
    wait_until,
)
from tomo._wind.methods.method import Status
from tomo._wind.pipeline import folder
from tomo._wind.pipeline.store import Store

# The real command, except that it cannot finish before the test has killed it.
NEVER_ENDING = f"""
import threading, tomo._cli, tomo._wind.field.run as run
solve = run.Run.solve
run.Run.solve = lambda *a: solve(*a) if a[1] < {FIRST_STEP + 20} else threading.Event().wait()
tomo._cli.main()
"""


@pytest.mark.slow
def test_killed_and_resumed(tmp_path, retrieve, store, run_file, solved, child_environment):
    file = save(table(0, 24), tmp_path / "a.csv")
    arguments = "retrieve", file, "--config", run_file, "--out", store
    # The child compiles as it would for a user, without the flags of the tests.
    with python("-c", NEVER_ENDING, *arguments, **child_environment, XLA_FLAGS="") as process:
        wait_until(lambda: steps_written(store), lambda: process.poll() is None)
        second = retrieve(file)
        wait_until(lambda: steps_written(store) >= 10, lambda: process.poll() is None)
        process.send_signal(signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert second.code == 2 and "Another run is writing" in second.err

    expected = plain(file, run_file)
    assert 0 < assert_honest(store, expected) <= 20
    # The next run completes a save that the kill cut short. A copy shows which steps that leaves.
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    with folder.sole_writer(copy):
        unfinished = np.flatnonzero(opened(copy)["status"] == Status.UNFINISHED).tolist()
    shutil.rmtree(copy)
    assert set(range(20, 24)) <= set(unfinished) and len(unfinished) <= 14
    solved.clear()
    assert retrieve(file).code == 0
    assert sorted(solved) == unfinished
    assert_same(store, expected)
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "run.toml", "winds.zarr"}


@pytest.mark.parametrize("first", [0, -1], ids=["later", "earlier"])
def test_a_kill_between_any_two_renames(first, tmp_path, retrieve, run_file, monkeypatch):
    out, moments = tmp_path / "live" / "winds.zarr", []
    rows = table(first, first + 2)
    retrieve(save(rows[rows.time.dt.hour == 0], tmp_path / "a.csv"), out=out)
    file = save(rows, tmp_path / "a.csv")

    def keeping_a_copy(rename):
        def wrapped(source, target):
            if ".tomo-new" not in str(Path(target).parent):
                copy = tmp_path / f"moment{len(moments)}"
                moments.append(shutil.copytree(out.parent, copy, copy_function=os.link) / out.name)
            return rename(source, target)

        return wrapped

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", keeping_a_copy(os.replace))
        patch.setattr(Path, "rename", keeping_a_copy(Path.rename))
        retrieve(file, out=out)
    expected = plain(file, run_file)
    assert len(moments) > 20
    for index, moment in enumerate(moments):
        swapping = not moment.exists()
        if index % 3 == 0 and not swapping:
            assert assert_honest(moment, expected) >= 1
        if index % 8 == 1 or swapping:
            outcome = retrieve(file, out=moment)
            assert "replaced 0" in outcome.out and "Warning" not in outcome.err
            assert_same(moment, expected)
            assert list(moment.parent.iterdir()) == [moment]


def test_a_full_disk_loses_no_finished_step(tmp_path, retrieve, store, run_file, monkeypatch):
    file = save(table(0, 8), tmp_path / "a.csv")
    expected, write = plain(file, run_file), Store.write
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def cramped(self, steps):
        for number in sorted(steps):
            cramped_step(self, {number: steps[number]})

    def cramped_step(self, *arguments):
        """After three steps the system refuses any file over 2 kB, in the middle of writing it."""
        if steps_written(store) >= 3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            write(self, *arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", cramped)
        outcome = retrieve(file)
    assert outcome.code == 2 and "free space" in outcome.err
    assert 3 <= assert_honest(store, expected) == steps_written(store) < 8
    assert retrieve(file).code == 0
    assert_same(store, expected)


@pytest.mark.parametrize("first", [0, -1], ids=["later", "earlier"])
def test_the_disk_may_fill_at_any_file(first, tmp_path, retrieve, store, run_file, monkeypatch):
    old = save(table(0, 0.5), tmp_path / "old.csv")
    new = save(
        pd.concat([table(0.5, 1), table(2 * first + 1, 2 * first + 2)]), tmp_path / "new.csv"
    )
    retrieve(old)
    before, room = opened(store), [0]
    expected = plain([old, new], run_file)

    def write(*arguments, write=folder._write, **options):
        room[0] -= 1
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(*arguments, **options)

    monkeypatch.setattr(folder, "_write", write)
    for files in range(0, 150, 9):
        room[0] = files
        if (outcome := retrieve(old, new)).code == 0:
            break
        assert "No space left" in outcome.err
        step = opened(store).sel(time=before["time"])
        earlier = step["detection_count"] == before["detection_count"]
        xr.testing.assert_allclose(step, before if earlier else expected.sel(time=before["time"]))
        assert not any("staged" in name for name in snapshot(tmp_path))
    assert files > 20
    assert_same(store, expected)


def test_no_room_to_sort_the_detections(tmp_path, retrieve, store):
    retrieve(save(table(0, 1), tmp_path / "a.csv"))
    file, before = save(table(1, 9), tmp_path / "b.csv"), snapshot(store)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        outcome = retrieve(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.code == 2 and "free space" in outcome.err
    assert snapshot(store) == before
