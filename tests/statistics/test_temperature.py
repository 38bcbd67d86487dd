import numpy as np
import pytest
import xarray as xr

import tomo
from tests.statistics import skies
from tomo.forward._ambipolar import usual_gradient

RADAR = {"links": {"A": {"frequency_mhz": 32.5}}}


def sky(seed=0, rate=400, **options):
    random = np.random.default_rng(seed)
    rows = skies.echoes(random, 1, rate, skies.tides, sites=skies.NETWORK[:1], pointing_deg=0.7)
    return skies.with_decay(random, rows, **options)


@pytest.mark.parametrize(
    ("temperature", "gradient", "decay", "range_km"), [(190, -1.5, 0.4, 0.5), (140, 2.0, 0.1, 2.0)]
)
def test_no_bias_whichever_error_is_the_larger(temperature, gradient, decay, range_km):
    rows = sky(temperature=temperature, gradient=gradient, decay=decay, range_km=range_km)
    found = tomo.meteor_temperature(rows, RADAR, gradient=gradient).isel(time=0)
    assert float(found["temperature"]) == pytest.approx(temperature, rel=0.025)
    assert found["greatest_temperature"] > 1.1 * found["least_temperature"]
    assert float(found["decay_error"]) == pytest.approx(decay, rel=0.1)
    assert float(found["diffusion"].sel(altitude=90)) == pytest.approx(4.0, rel=0.07)


def test_the_reader_keeps_what_merged_trails_measured(cli, tmp_path, assert_cf):
    table = skies.save(rows := sky(rate=100), tmp_path / "echoes.csv")
    out, figure = tmp_path / "t.nc", tmp_path / "t.png"
    assert cli("temperature", table, "--out", out, "--figure", figure).code == 0
    assert_cf(out)
    merged = tomo.meteor_temperature(tomo.read_detections(table))
    assert merged.attrs["error_ratio"] == "measured"
    for other in (xr.load_dataset(out), tomo.meteor_temperature(rows)):
        np.testing.assert_allclose(other["temperature"], merged["temperature"], rtol=2e-3)


def test_forward_scatter_decays_more_slowly():
    simulation = tomo.simulate(network="condor", hours=2, rate=1500)
    rows, stations = simulation.detections, simulation.config.stations
    from pyproj import Transformer

    fixed = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    sites = {n: np.array(fixed(s.latitude, s.longitude, s.altitude_m)) for n, s in stations.items()}
    meteor = np.column_stack(fixed(rows["latitude"], rows["longitude"], 1e3 * rows["altitude_km"]))
    rays = meteor - sites["ALO"], meteor - [sites[name] for name in rows["link"].values]
    cosine = np.linalg.norm(sum(r / np.linalg.norm(r, axis=1)[:, None] for r in rays), axis=1) / 2
    diffusion = 4 * np.exp((rows["true_altitude_km"] - 90) / 6)
    rows["decay_time_s"] = (299.792 / 35.1 / cosine) ** 2 * np.log(2) / (16 * np.pi**2 * diffusion)
    with pytest.warns(tomo.TomoWarning, match="No repeated echoes"):
        found = tomo.meteor_temperature(rows, simulation.config, gradient=0).isel(time=0)
    assert float(found["scale_height"]) == pytest.approx(6, rel=0.02)
    assert float(found["diffusion"].sel(altitude=90)) == pytest.approx(4, rel=0.03)


def test_the_usual_gradient_is_that_of_nrlmsis(x64):
    import pymsis

    heights = np.arange(68.0, 113.0)
    layer = np.exp(-(((heights - 90) / 4.5) ** 2) / 2)
    for latitude, day in ((-67.6, 185), (69.0, 185), (10.0, 40), (45.0, 300)):
        times = np.datetime64("2015-01-01T00") + 24 * day + np.arange(0, 24, 3)
        indices = [120] * 8, [120] * 8, [[7] * 7] * 8
        kelvin = pymsis.calculate(times, 0, latitude, heights, *indices)[..., -1].reshape(8, -1)
        expected = np.average(np.gradient(kelvin.mean(axis=0)), weights=layer)
        found = 1e3 * usual_gradient(np.radians(latitude), day / 365, 90e3)
        assert float(found) == pytest.approx(expected, abs=0.6)


def test_mistakes_say_what_is_needed():
    rows = sky(rate=40)
    for wrong, message in (
        (rows.drop_vars("decay_time_s"), "column decay_time_s"),
        (rows.isel(detection=slice(100)), "needs 200"),
        (rows.assign(decay_time_s=1 / rows["decay_time_s"]), "not a rate"),
    ):
        with pytest.raises(tomo.TomoError, match=message):
            tomo.meteor_temperature(wrong)


@pytest.mark.filterwarnings("ignore::tomo.TomoWarning")
def test_rothera_is_near_nrlmsis_and_steady(real_data):
    folder = real_data / "rothera"
    kelvin = tomo.meteor_temperature(folder / "*.gz", folder / "run.toml")["temperature"]
    assert kelvin.size == 10 and abs(kelvin.mean() - 191) < 25 and kelvin.std() < 20
