import numpy as np
import pytest
import xarray as xr

import tomo
from tests.statistics import skies

TROUBLE = {"pointing_deg": 0.7, "outliers": 0.02}
UNCHECKED = {"retrieval": {"check_links": False}}


def scores(flux, truth):
    layer = flux.sel(altitude=slice(85, 95))
    return np.array([(layer[n] - true) / layer[f"{n}_error"] for n, true in truth.items()])


def test_the_flux_of_known_waves_comes_back_through_tides_and_outliers():
    random = np.random.default_rng(0)
    waves = skies.Waves(random, heading_deg=240)
    flux = tomo.momentum_flux(
        skies.echoes(random, 2, 300, skies.tides, waves, **TROUBLE), UNCHECKED
    )
    mean = flux.sel(altitude=slice(85, 95)).mean()
    for name in ("uw", "vw"):
        assert float(mean[name]) == pytest.approx(waves.stresses[name], abs=0.2 * 43.2)
    assert float(mean["uu"] + mean["vv"]) == pytest.approx(216, rel=0.2)
    assert np.sqrt(np.mean(scores(flux, waves.stresses) ** 2)) < 1.6


def test_tides_and_unstated_noise_give_zero():
    rows = skies.echoes(np.random.default_rng(1), 2, 300, skies.tides, noise=5.0, **TROUBLE)
    flux = tomo.momentum_flux(rows.drop_vars("radial_velocity_error"), UNCHECKED)
    assert np.abs(scores(flux, dict.fromkeys(skies.COMPONENTS, 0))).max() < 3
    assert flux["uw_error"].sel(altitude=90) < 2.5
    assert abs(flux["noise_variance"] - 25) < 3 * flux["noise_variance_error"] < 25


def test_the_command_streams_files_to_the_same_result(cli, tmp_path, assert_cf):
    random = np.random.default_rng(2)
    rows = skies.echoes(random, 1, 200, skies.Waves(random), sites=skies.NETWORK[:1])
    files = [
        skies.save(rows.isel(detection=slice(n, None, 2)), tmp_path / f"{n}.csv") for n in (0, 1)
    ]
    out, figure = tmp_path / "flux.nc", tmp_path / "flux.png"
    done = cli("flux", *files, "--step", "8h", "--out", out, "--figure", figure)
    assert done.code == 0 and "days of such data" in done.out and figure.exists()
    assert_cf(out)
    written, direct = (
        xr.load_dataset(out),
        tomo.momentum_flux(tomo.read_detections(files), step="8h"),
    )
    assert written.sizes["time"] == 3 and written.attrs["format_version"] == 1
    xr.testing.assert_allclose(written["uw"], direct["uw"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "needs 200 a day"), ({"step": "90min"}, "whole number"), ({"altitude_km": 90}, "three")],
)
def test_mistakes_say_what_is_needed(options, message):
    with pytest.raises(tomo.TomoError, match=message):
        tomo.momentum_flux(skies.echoes(np.random.default_rng(0), 1, 4, skies.tides), **options)


def test_what_the_directions_cannot_see_is_missing():
    rows = skies.echoes(np.random.default_rng(3), 1, 100, skies.tides, sites=skies.NETWORK[:1])
    across = np.hypot(rows["los_east"], rows["los_north"]) * np.sign(rows["los_east"])
    flux = tomo.momentum_flux(rows.assign(los_east=across, los_north=0 * across)).sel(altitude=90)
    assert [name for name in skies.COMPONENTS if flux[name].notnull()] == ["uu", "ww", "uw"]
