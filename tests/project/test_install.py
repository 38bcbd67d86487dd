"""The demo, from a wheel, in a folder with a user's own modules named like our layers."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).resolve().parents[2]
LAYERS = ("forward", "retrieval", "diagnostics")


def build(source, folder):
    with zipfile.ZipFile(next(WheelBuilder(str(source)).build(directory=str(folder)))) as wheel:
        wheel.extractall(folder / "site")
        return sorted(wheel.namelist())


def test_a_checkout_without_symlinks_gives_the_same_wheel(tmp_path):
    copy = tmp_path / "checkout"
    for name in (*LAYERS, "tomo"):
        shutil.copytree(ROOT / name, copy / name, symlinks=True)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    for name in LAYERS:
        (copy / "tomo" / name).unlink()
        (copy / "tomo" / name).write_text(f"../{name}")
    names = build(copy, tmp_path / "plain")
    assert names == build(ROOT, tmp_path / "linked")
    assert {name.split("/")[0].split("-")[0] for name in names} == {"tomo", "mesotomo"}


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel(tmp_path):
    build(ROOT, tmp_path)
    for name in LAYERS:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user’s own script')", "utf-8")
    script = "import tomo._cli as c; assert 'site' in c.__file__.split('/'); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", script.replace("'/'", repr(os.sep)), "demo", "--out", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    ours, level = (
        float(line.split()[-2])
        for line in done.stdout.splitlines()
        if line.startswith(("This retrieval", "One wind per level"))
    )
    assert ours < 0.55 * level
    assert (tmp_path / "demo" / "demo.png").stat().st_size > 100_000


@pytest.mark.parametrize("name", ["run.toml", "winds.nc"])
def test_the_demo_spares_a_users_own_files(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert cli("demo", "--out", tmp_path).code == 2
    assert (tmp_path / name).read_text() == "mine"
