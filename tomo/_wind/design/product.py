"""The design Dataset, and the run file of the enlarged network."""

from typing import Any

import numpy as np
import xarray as xr

from tomo._config import Config, load_config
from tomo._core import cf
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps
from tomo._wind.design.network import Network, count_of
from tomo._wind.design.predict import Prediction
from tomo._wind.design.search import Placement, Search
from tomo._wind.simulation.network import coverage_of, links_of

FORMAT_NAME = "network design"
_NUMBERS = {
    "mean_error": ("mean standard error of u and v over the region", "m s-1"),
    "information_content": ("Shannon information content of a step in nats", "1"),
    "degrees_of_freedom": ("degrees of freedom for signal", "1"),
}


def _variable(dims: Any, values: Any, long_name: str, units: str = "", of: str = "") -> xr.Variable:
    return xr.Variable(dims, values, cf.attributes(of, long_name, units))


def _rates(config: Config, network: Network) -> np.ndarray:
    return np.array([*map(count_of, network.values())]) * 3600 / Steps.of(config.time).window


def prediction_variables(
    grid: Grid, prediction: Prediction, suffix: str = "", when: str = ""
) -> dict[str, xr.Variable]:
    mapping = {"grid_mapping": "crs"} if grid.cartesian else {}
    variables = {}
    for index, component in enumerate("uvw"):
        for name, words, units in (
            ("error", "standard error", "m s-1"),
            ("response", "measurement response", "1"),
        ):
            values = getattr(prediction, name)[index].astype(np.float32)
            variables[f"{component}_{name}{suffix}"] = _variable(
                grid.dims, values, f"predicted {words} of {component}{when}", units, **mapping
            )
    for name, (words, units) in _NUMBERS.items():
        variables[name + suffix] = _variable((), getattr(prediction, name), words + when, units)
    return variables


def link_variables(config: Config, network: Network) -> dict[str, xr.Variable]:
    return {
        "link_name": _variable("link", list(network), "name of the link"),
        "link_rate": _variable("link", _rates(config, network), "expected detections", "h-1"),
    }


def loss_variables(whole: Prediction, without: dict[str, Prediction]) -> dict[str, xr.Variable]:
    rise = [rest.mean_error - whole.mean_error for rest in without.values()]
    lost = [whole.information_content - rest.information_content for rest in without.values()]
    return {
        "station_name": _variable("station", list(without), "name of the station"),
        "loss_error": _variable("station", rise, "rise in mean error without it", "m s-1"),
        "loss_information": _variable("station", lost, "nats of information lost without it", "1"),
    }


def placement_variables(search: Search, placement: Placement) -> dict[str, xr.Variable]:
    sites, config = placement.sites, search.config
    latitude, longitude, transmitter = zip(*sites.values(), strict=True)
    sources = [source or name for name, source in zip(sites, transmitter, strict=True)]
    rates = _rates(config, {name: placement.network[name] for name in sites})
    gain = {
        "error": ("drop in mean error from a station at this site", "m s-1"),
        "information": ("nats of information from a station at this site", "1"),
    }[config.design.objective]
    survey, (rows, columns) = ("site_row", "site_column"), search.lattice.columns
    allowed = search.area.allows(rows, columns).astype(np.int8)
    return {
        "new_name": _variable("new_site", list(sites), "name of the new station and its link"),
        "new_latitude": _variable(
            "new_site", list(latitude), "new station's latitude", of="latitude"
        ),
        "new_longitude": _variable(
            "new_site", list(longitude), "new station's longitude", of="longitude"
        ),
        "new_transmitter": _variable("new_site", sources, "station that it listens to"),
        "new_rate": _variable("new_site", rates, "its expected detections", "h-1"),
        "gain": _variable(("new_site", *survey), placement.gain, *gain),
        "site_latitude": _variable(survey, rows, "surveyed site's latitude", of="latitude"),
        "site_longitude": _variable(survey, columns, "surveyed site's longitude", of="longitude"),
        "site_allowed": _variable(survey, allowed, "1 where the site is allowed", "1"),
    }


def enlarged(config: Config, placement: Placement) -> Config:
    """The settings with the new stations, and with rates that make `simulate` agree."""
    stations, links = {}, {}
    for name, site in placement.sites.items():
        height = round(float(placement.network[name].receiver[2]))
        place = {"latitude": round(site.latitude, 5), "longitude": round(site.longitude, 5)}
        stations[name] = place | {"altitude_m": height}
        links[name] = {
            "transmitter": site.transmitter or name,
            "receiver": name,
            "max_zenith_deg": config.design.max_zenith_deg,
        }
        for link in config.links.values():
            if site.transmitter and link.transmitter == site.transmitter:
                links[name] |= link.model_dump(include={"frequency_mhz", "prf_hz"})
    config = load_config(config, stations=stations, links=links)
    arrays = links_of(config)
    rates = _rates(config, {name: placement.network[name] for name in arrays.names})
    seen = coverage_of(arrays, config.simulation.peak_altitude_km, {}).weight.sum(axis=(1, 2))
    shares = rates / np.maximum(seen, 1e-300)
    shares = dict(zip(arrays.names, np.round(shares / shares.max(), 4).tolist(), strict=True))
    simulation = {"rate": round(float(rates.sum()), 1), "link_shares": shares}
    return load_config(config, simulation=simulation, design={"add": 0})
