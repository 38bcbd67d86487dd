"""What the report shows below its maps."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tomo._config import ConfigLike, load_config
from tomo._core.errors import TomoError
from tomo._io.identify import DETECTIONS, files_holding
from tomo._plots.link_health import plot_link_health
from tomo._plots.selection import select_time
from tomo._wind.links.health import health_findings
from tomo._wind.statistics import meteor_temperature, momentum_flux, wind_correlations
from tomo._wind.statistics.plot import plot_correlations, plot_flux, plot_temperature
from tomo.analysis._figures.quality import plot_quality
from tomo.analysis._plot import plot
from tomo.analysis._prior import prior_of
from tomo.analysis._report.markup import image, note, paragraph, table
from tomo.analysis._sections import altitude_time, keogram, node_positions
from tomo.analysis._tides import tides
from tomo.analysis._vertical_section import vertical_section
from tomo.analysis._wave_table import wave_summary, wave_table
from tomo.analysis._waves import find_waves
from tomo.analysis._winds import settings_of

_SEARCHED = np.timedelta64(3, "D")
_MOST_WAVES = 12


class Part(NamedTuple):
    section: str
    description: str
    make: Callable[[], Figure | str]


def parts_of(winds: xr.Dataset, detections: Any, config: ConfigLike) -> list[Part]:
    """In the order in which each section shows them."""
    latitude, longitude = map(float, np.median(node_positions(winds), (1, 2)))
    median, busiest = altitude_time(winds), select_time(winds)["time"].values
    cut = partial(keogram, winds, anomaly=True)
    return [
        Part("keograms", "Domain median wind against time and altitude", lambda: plot(median)),
        Part("keograms", "Keogram along one longitude", lambda: plot(cut(longitude=longitude))),
        Part("keograms", "Keogram along one latitude", lambda: plot(cut(latitude=latitude))),
        Part("section", "Vertical section", lambda: plot(vertical_section(winds, time=busiest))),
        Part("tides", "Tides of the domain median wind", lambda: plot(tides(median))),
        Part("waves", "Waves", partial(_waves, winds, busiest)),
        *_statistics(winds, detections, config),
        Part("links", "Health of each link", partial(_links, winds)),
        Part("quality", "Quality of the run", lambda: plot_quality(winds)),
    ]


def _waves(winds: xr.Dataset, busiest: np.ndarray) -> str:
    time, text = winds["time"].values, ""
    if time[-1] - time[0] > _SEARCHED:
        first = np.clip(busiest - _SEARCHED / 2, time[0], time[-1] - _SEARCHED)
        winds = winds.isel(time=slice(*np.searchsorted(time, [first, first + _SEARCHED])))
        since = str(first.astype("datetime64[m]")).replace("T", " ")
        text = note(f"Only three days from {since} UTC are searched. For all, run tomo waves.")
    waves = find_waves(winds)
    text += paragraph(wave_summary(waves, _MOST_WAVES))
    if waves.sizes["wave"]:
        text += table(*wave_table(waves, _MOST_WAVES)) + image("Wave parameters", plot(waves))
    return text


def _links(winds: xr.Dataset) -> str:
    if "link_count" not in winds or not winds["link_count"].sum():
        raise TomoError("The file does not record it.")
    picture = image("Health of each link", plot_link_health(winds))
    return "".join(map(note, health_findings(winds))) + picture


def _statistics(winds: xr.Dataset, detections: Any, config: ConfigLike) -> list[Part]:
    if detections is None:
        text = "These come from the detections themselves. Give their files with --detections."
        return [Part("statistics", "", lambda: paragraph(text))]
    if not isinstance(detections, xr.Dataset):
        detections = list(files_holding(detections, DETECTIONS))
    given = detections, load_config(settings_of(winds) if config is None else config)
    prior = prior_of(winds) is not None and winds
    figures: dict[str, Callable[[], Figure]] = {
        "Momentum flux": lambda: plot_flux(momentum_flux(*given)),
        "Correlation functions": lambda: plot_correlations(wind_correlations(*given, prior=prior)),
        "Temperature": lambda: plot_temperature(meteor_temperature(*given)),
    }
    return [Part("statistics", *entry) for entry in figures.items()]
