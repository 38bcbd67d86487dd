"""Every kind of file that release 0.1.0 wrote opens whole, and its store goes on."""

import json
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo
from tests.batch.runs import opened
from tomo._io.product import open_product
from tomo._wind.pipeline.store import verify_store

ARCHIVE = Path(__file__).with_name("0.1.0.zip")
FIRST, SECOND = (f"sky/detections/2020-01-{day}.csv" for day in (15, 16))


def named(suffix):
    with zipfile.ZipFile(ARCHIVE) as archive:
        return [name for name in archive.namelist() if name.endswith(suffix)]


def unpacked(folder):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("released"))


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A copy that may be changed, as the working folder."""
    monkeypatch.chdir(unpacked(tmp_path))


@pytest.mark.parametrize("name", [*named(".nc"), "winds.zarr"])
def test_a_dataset_opens_with_every_value(name, old, cli):
    found = open_product(old / name)
    xr.testing.assert_identical(found, xr.load_dataset(old / name, decode_timedelta=False))
    assert found.attrs["format_version"] == 1
    outcome = cli("inspect", old / name)
    assert outcome.code == 0 and "Problem" not in outcome.out


@pytest.mark.parametrize("name", named(".toml"))
def test_a_run_file_keeps_every_setting(name, old):
    def assert_within(written, loaded):
        if isinstance(written, dict):
            for key, value in written.items():
                assert_within(value, loaded[key])
        elif isinstance(written, list):
            for pair in zip(written, loaded, strict=True):
                assert_within(*pair)
        else:
            assert written == loaded or pd.Timestamp(written) == pd.Timestamp(loaded)

    written = tomllib.loads((old / name).read_text())
    written.pop("network", None)
    config = tomo.load_config(old / name)
    assert_within(written, config.model_dump(mode="json"))
    assert len(config.links) >= 4


def test_tables_are_read_to_the_last_row(old):
    rows, detections = pd.read_csv(old / FIRST), tomo.read_detections(old / FIRST, old / "run.toml")
    np.testing.assert_array_equal(detections["radial_velocity"], rows["radial_velocity"])
    table, file = (tomo.read_winds(old / f"profiles.{ending}") for ending in ("csv", "nc"))
    rows = pd.read_csv(old / "profiles.csv")
    for name in ("u", "v", "u_error", "v_error"):
        assert table[name].count() == file[name].count() == rows[name].count() > 0
        assert table[name].sum() == pytest.approx(rows[name].sum())


@pytest.mark.parametrize(
    "command",
    [
        "keogram winds.zarr --altitude 88 --longitude 22 --min-response 0",
        "keogram voxel.nc --altitude 88 --longitude 22 --min-response 0",
        "merge merged.nc merged.nc --factors factors.nc --altitude 80 92",
        "pmse trends climatology.nc",
        "pmse detect record.nc",
        "pmse layers density.nc",
        "dregion asymmetry day.nc --altitude 85 --window 3 --test noise",
    ],
    ids=lambda command: "-".join(command.split()[:2]),
)
def test_results_go_into_the_next_command(command, own, cli):
    outcome = cli(*command.split(), "--out", "next.nc")
    assert outcome.code == 0, outcome.err


def test_a_store_resumes_and_extends_bit_for_bit(own, cli):
    store, command = Path("winds.zarr"), ("--config", "run.toml", "--out", "winds.zarr")
    before = opened(store)

    def assert_kept(steps):
        winds = opened(store).sel(time=before["time"][steps])
        for name, variable in before.isel(time=steps).variables.items():
            assert winds[name].values.tobytes() == variable.values.tobytes(), name
        assert json.loads(before.attrs["prior"]).items() <= json.loads(winds.attrs["prior"]).items()

    (store / "w" / "c.1.0.0.0").write_bytes(b"")
    assert "w/c.1.0.0.0" in str(verify_store(store))
    assert "kept 3 finished steps, and solved 2 now" in cli("retrieve", SECOND, *command).out
    assert_kept([0, 2, 3])
    outcome = cli("retrieve", FIRST, SECOND, *command)
    assert "kept 5 finished steps, and solved 1 now" in outcome.out
    assert_kept([0, 2, 3])
    # The damaged step has come back from the stored prior and window, as the release solved it.
    winds = opened(store)
    for name in ("u", "v", "w", "u_error", "w_error", "detection_count"):
        np.testing.assert_allclose(winds[name][1], before[name][1], rtol=1e-3, atol=1e-2)
    assert not winds["status"].any() and "6 finished steps verified" in str(verify_store(store))


@pytest.mark.parametrize("share", [0.5, 1], ids=["part", "mended"])
def test_the_rule_holds_for_its_steps(share, own, cli):
    rows = pd.read_csv(FIRST).sample(frac=share, random_state=0)
    rows.assign(radial_velocity=-rows["radial_velocity"]).to_csv("other.csv", index=False)
    outcome = cli("retrieve", "other.csv", "--config", "run.toml", "--out", "winds.zarr")
    assert f"added 0, replaced {4 * (share == 1)}" in outcome.out
