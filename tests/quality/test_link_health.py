import numpy as np
import pytest
import xarray as xr

import tomo
from tomo._domain.steps import Steps
from tomo._plots.link_health import plot_link_health
from tomo._plots.style import save_figure
from tomo._wind.links.health import health_findings, warn_of_link_health


def health(seed=0, steps=240, rate=40):
    """Four sound links, with the statistics of heavy-tailed residuals of 10 m/s."""
    random = np.random.default_rng(seed)
    count = random.poisson(rate, (4, steps))
    residual = random.standard_t(5, (*count.shape, 2 * rate + 20)) / 1.08
    residual[np.arange(residual.shape[-1]) >= count[..., None]] = np.nan
    values = {
        "count": count,
        "bias": 10 * np.nanmedian(residual, axis=-1),
        "spread": 1.48 * np.nanmedian(abs(residual), axis=-1),
        "outliers": np.sum(abs(residual) > 4, axis=-1),
        "vertical_bias": random.normal(size=count.shape),
    }
    return xr.Dataset(
        {f"link_{name}": (("link", "time"), array) for name, array in values.items()}
        | {"status": ("time", np.zeros(steps, np.int8))},
        Steps(3600, 3600).coordinates(range(steps)) | {"link": ["A", "B", "$C{$", "D"]},
    )


@pytest.mark.parametrize("rate", [12, 40, 400])
def test_sound_links_have_no_findings_even_under_a_rough_sky(rate):
    winds = health(rate, rate=rate)
    winds["link_spread"][:, 100:130] *= 2.5
    assert health_findings(winds) == []


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("spread", 3, "scatters 3.0 times"),
        ("outliers", 20, "% outliers"),
        ("bias", 25, r"shifted by \+25 m/s"),
        ("vertical_bias", -9, "false vertical wind"),
        ("count", 0, "no detections"),
    ],
)
def test_a_link_that_goes_bad_is_reported_with_its_dates(variable, value, words):
    winds = health()
    winds[f"link_{variable}"][1, 48:72] = value
    dates = "from 1970-01-03 00:00 to 1970-01-04 00:00 UTC"
    with pytest.warns(tomo.TomoWarning, match=f"Link B .*{words}.*{dates}") as caught:
        warn_of_link_health(winds)
    assert len(caught) == 1


def test_the_figure_shows_every_link_and_old_files_are_told_apart(tmp_path):
    winds = health(steps=24)
    figure = plot_link_health(winds)
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), winds["link_count"])
    save_figure(figure, tmp_path / "health.png")
    assert health_findings(winds.drop_dims("link")) == []
    with pytest.raises(tomo.TomoError, match="does not record"):
        plot_link_health(winds.drop_dims("link"))
