"""Every family of commands refuses the same outputs, before it reads anything."""

import pytest


@pytest.mark.parametrize(
    "command",
    ["tides", "waves", "qc", "profile", "flux", "trend", "pmse climatology", "dregion asymmetry"],
)
def test_outputs_are_checked_before_the_work(command, cli, tmp_path):
    source = tmp_path / "absent.nc"
    for options, cause in (
        (["--out", source], "also an input"),
        (["--out", tmp_path / "a.txt"], "must end in .nc"),
        (["--out", tmp_path / "a.nc", "--figure", tmp_path / "a.doc"], "must end in .png"),
    ):
        outcome = cli(*command.split(), source, *options)
        assert outcome.code == 2 and cause in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line",
    [
        "merge a.nc b.nc --out same.nc --factors-out same.nc",
        "dregion compare a.nc --model own=b.nc --figure same.png --terms same.png",
    ],
)
def test_two_outputs_cannot_share_a_name(line, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "same name" in cli(*line.split()).err
