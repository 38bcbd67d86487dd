import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import tomo
from tests.analysis import planted
from tests.analysis.browser import Browser
from tomo import analysis
from tomo.analysis._report import maps

NAMES = ("<b>x", '</script><img src=x onerror="document.title=1">$a$')


def winds_with_stations():
    """u is 10 × step + level, so that a map tells which one it is."""
    u = 10.0 * np.arange(4)[:, None, None, None] + np.arange(3)[:, None, None] + np.zeros((5, 5))
    winds = planted.field(u, -u)
    for c in "uv":
        winds[f"{c}_error"] = xr.full_like(winds.u, 2)
        winds[f"{c}_response"] = xr.ones_like(winds.u).where(winds.altitude < 94, 0.1)
    winds["link"] = list(NAMES)
    per_link = {"count": 50, "bias": 0.0, "spread": 1.0, "outliers": 0, "vertical_bias": 0.0}
    for name, value in per_link.items():
        winds[f"link_{name}"] = ("link", "time"), np.full((2, 4), value)
    stations = {name: {"latitude": 0.1 * n, "longitude": 0.2} for n, name in enumerate(NAMES)}
    return winds.assign_attrs(settings=json.dumps({"stations": stations}))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on PATH")
    folder = tmp_path_factory.mktemp("report")
    analysis.report(winds_with_stations(), folder / "report.html", title="<i>run")
    browser = Browser(program, folder / "profile")
    try:
        browser.open(folder / "report.html")
        yield browser
    finally:
        browser.close()


def middle_colour(browser):
    return browser.evaluate(
        "(c => [...c.getContext('2d').getImageData(c.width / 2, c.height / 2, 1, 1).data])"
        "(document.getElementById('wind-map'))"
    )


def test_the_sliders_move_the_maps(browser):
    browser.point("#wind-map")
    assert "u 0.0 ± 2.0 m/s" in browser.text("#readout")
    before = middle_colour(browser)
    browser.press("#time", "End")
    browser.press("#height", "ArrowRight")
    assert browser.text("#time-label") == "2010-01-01 03:00 UTC"
    assert browser.text("#height-label") == "92 km"
    assert "0° N, 0.4° E: u 31.0 ± 2.0 m/s (response 1.01), v -31.0" in browser.text("#readout")
    assert middle_colour(browser) != before
    browser.press("#height", "End")
    assert middle_colour(browser) == [209, 209, 209, 255]
    browser.point("#mask", click=True)
    assert middle_colour(browser) != [209, 209, 209, 255]
    browser.point("#play", click=True)
    browser.evaluate(
        "new Promise(done => new MutationObserver(() => done())"
        ".observe(document.getElementById('time-label'), {childList: true}))"
    )
    browser.point("#play", click=True)
    assert browser.text("#play") == "Play"


def test_names_show_as_text(browser):
    assert browser.evaluate("document.querySelectorAll('b, i, img[onerror]').length") == 0
    assert browser.text("h1") == browser.evaluate("document.title") == "<i>run"
    for selector in ("#panels figure:first-child .name", "td:first-child"):
        texts = f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)"
        assert browser.evaluate(texts) == list(NAMES)


def test_the_page_works_offline_and_says_what_it_cannot_show(browser):
    addresses = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert {address.split(":")[0] for address in addresses} == {"file", "data"}
    assert not browser.seen("Runtime.exceptionThrown")
    assert not [log for log in browser.seen("Log.entryAdded") if log["entry"]["level"] == "error"]
    assert (
        browser.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    )
    assert "too short" in browser.text("#tides")


def test_a_long_run_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(maps, "MOST_NODES", 200)
    shown, sentence = maps.thinned(winds_with_stations())
    assert shown.sizes["time"] == 2 and "one step in 2" in sentence


def test_the_animation_has_a_frame_for_each_step(cli, tmp_path):
    winds_with_stations().to_netcdf(tmp_path / "winds.nc")
    outcome = cli("animate", tmp_path / "winds.nc", "--variable", "u", "--out", tmp_path / "a.gif")
    assert outcome.code == 0
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 4
    with pytest.raises(tomo.TomoError, match="no rain on the grid"):
        analysis.animate(winds_with_stations(), tmp_path / "b.gif", variable="rain")


def test_the_commands_refuse_profiles(cli, tmp_path):
    planted.profiles(np.zeros((3, 2))).to_netcdf(tmp_path / "profiles.nc")
    for command in ("report", "spectra", "kinematics"):
        outcome = cli(command, tmp_path / "profiles.nc")
        assert outcome.code == 2 and "Use a wind field" in outcome.err


def test_detections_that_are_missing_are_refused_before_any_work(cli, tmp_path):
    winds_with_stations().to_netcdf(tmp_path / "winds.nc")
    outcome = cli("report", tmp_path / "winds.nc", "--detections", tmp_path / "lost.csv")
    assert outcome.code == 2 and "lost.csv" in outcome.err
    assert not (tmp_path / "winds.html").exists()
