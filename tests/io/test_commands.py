import pytest

import tomo
from tests.batch import runs

HEADER = "time,link,range_km,azimuth_deg,zenith_deg,radial_velocity\n"
ROWS = "2020-01-01T00:00Z,{0},100,0,30,5\n2020-01-01T02:00Z,{0},120,90,40,6\n"
MPD = (
    "SITENAME andenes\nLOCATION 69.3,16.0\nDate Time File Rge Ht Vrad delVr Theta Phi0 Ambig\n"
    "2020/06/01 00:00:05.123 00AB1 120.5 90.2 -12.50 1.20 41.5 10.2 1\n"
    "2020/06/01 00:00:09.123 00AB2 120.5 90.2 -12.50 1.20 41.5 90.2 2\n"
)


def test_inspect_gives_span_stations_counts_and_problems(cli, save):
    outcome = cli(
        "inspect", save(MPD + "2020/06/01 00:0"), save(HEADER + ROWS.format("X"), "b.csv")
    )
    assert outcome.code == 0
    for fact in (
        "SKiYMET",
        "2020-06-01 00:00:05",
        "andenes at 69.3° N, 16° E",
        "3 read; kept 1, dropped 2",
        "line 6: the last line is cut off",
        "2, not located",
    ):
        assert fact in outcome.out


def test_inspect_goes_on_after_an_unreadable_file(cli, save):
    outcome = cli("inspect", save(bytes(range(32)) * 9, "junk.dat"), save(MPD))
    assert outcome.code == 2 and "andenes" in outcome.out and "junk.dat" in outcome.err


def test_inspect_knows_the_real_files(cli, real_data):
    names = ("eiscat", "collm/MR_wind_2021_01_01.h5", "indices/omni2t_2000.dat", "pmse", "firi")
    outcome = cli("inspect", *(real_data / name for name in names))
    assert outcome.code == 0 and "Problem" not in outcome.out
    for fact in ("(12 files)", "121 records", "raw power profile", "23 levels", "OMNI2"):
        assert fact in outcome.out


@pytest.mark.parametrize(("text", "link"), [(MPD, "andenes"), (HEADER + ROWS.format("TRO"), "TRO")])
def test_init_writes_a_run_file_that_reads_the_data(cli, save, tmp_path, text, link):
    path, out = save(text), tmp_path / "run.toml"
    assert cli("init", path, "--out", out).code == 0
    config = tomo.load_config(out)
    detections = tomo.read_detections(path, config)
    assert config.links[link].receiver == link
    assert (
        config.grid.altitude_km[0] - 1
        < detections.altitude_km.mean()
        < config.grid.altitude_km[1] + 1
    )
    out.write_text("# mine")
    assert cli("init", path, "--out", out).code == 2 and out.read_text() == "# mine"


def test_init_leaves_unknown_stations_to_be_filled_in(cli, save, tmp_path):
    path, out = save(HEADER + ROWS.format('"Ny ""Å"" [1]"')), tmp_path / "run.toml"
    assert "fill in" in cli("init", path, "--out", out).out
    with pytest.raises(tomo.TomoError, match="latitude is missing"):
        tomo.load_config(out)
    text = out.read_text().replace("# latitude = ", "latitude = 79")
    out.write_text(text.replace("# longitude = ", "longitude = 12"))
    assert list(tomo.read_detections(path, out).link) == ['Ny "Å" [1]'] * 2


def test_init_guesses_foreign_columns_and_keeps_them(cli, save, tmp_path):
    path = save("UTC,Site,Range,Az,Zen,Vr\n" + ROWS.format("TRO"))
    out = tmp_path / "run.toml"
    assert cli("init", path, "--out", out).code == 0
    guesses = [line[2:] for line in out.read_text().splitlines() if line.endswith('"')]
    out.write_text(
        "\n".join(["[columns]", *(g for g in guesses if '""' not in g and "#" not in g)])
    )
    assert cli("init", path, "--out", out, "--config", out, "--force").code == 0
    assert tomo.read_detections(path, out).sizes["detection"] == 2


def test_inspect_verifies_a_store(cli, tmp_path):
    (run_file := tmp_path / "run.toml").write_text(runs.RUN_FILE)
    rows, store = runs.save(runs.table(0, 2), tmp_path / "a.csv"), tmp_path / "winds.zarr"
    assert cli("retrieve", rows, "--config", run_file, "--out", store).code == 0
    outcome = cli("inspect", store)
    assert outcome.code == 0 and "2 finished steps verified" in outcome.out
    max(path for path in (store / "u").rglob("*[0-9]") if path.is_file()).write_bytes(b"")
    outcome = cli("inspect", store)
    assert outcome.code == 2 and "1 finished steps verified" in outcome.out
    assert "2020-01-15" in outcome.err
