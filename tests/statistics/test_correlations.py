import numpy as np
import xarray as xr

import tomo
from tests.statistics import skies

TABLE = {"learn": False, "reference": (60, 0, 90), "u_std": 18.0, "v_std": 10.0}


def test_a_sky_drawn_from_a_prior_matches_it(cli, tmp_path, assert_cf):
    random = np.random.default_rng(0)
    rows = skies.echoes(random, 0.5, 230, skies.tides, sites=skies.NETWORK[:1])
    table = skies.save(skies.drawn_from_prior(random, TABLE, rows, 4), tmp_path / "sky.csv")
    (tmp_path / "run.toml").write_text(
        "[prior]\nlearn = false\nreference = [60, 0, 90]\nu_std = 18\nv_std = 10\n"
    )
    out, figure = tmp_path / "found.nc", tmp_path / "found.png"
    done = cli(
        "correlations", table, "--config", tmp_path / "run.toml", "--out", out, "--figure", figure
    )
    assert done.code == 0 and figure.exists()
    assert_cf(out)
    found = xr.load_dataset(out)
    names = [name for name in found if f"{name}_prior" in found]
    scores = np.array([(found[n] - found[f"{n}_prior"]) / found[f"{n}_error"] for n in names])
    assert len(names) == 18 and np.sqrt(np.nanmean(scores**2)) < 1.6
    assert found["uu_vertical"][:3].mean() > 1.8 * found["vv_vertical"][:3].mean() > 0


def test_a_plane_wave_gives_its_cosine():
    def wave(place, time):
        return np.outer(np.cos(place[:, 2] * np.pi / 5 + time * np.pi / 3600), [20, 0, 0])

    rows = skies.echoes(
        np.random.default_rng(1), 1, 500, skies.tides, wave, sites=skies.NETWORK[:1]
    )
    found = tomo.wind_correlations(rows, prior=False)
    cosine = 200 * np.cos(found["vertical_lag"][:9] * np.pi / 5)
    np.testing.assert_allclose(found["uu_vertical"][:9], cosine, atol=45)
    np.testing.assert_allclose(found["uu_vertical_structure"][:9], 2 * (200 - cosine), atol=90)
    np.testing.assert_allclose(found["vv_vertical"][:9], 0, atol=30)
