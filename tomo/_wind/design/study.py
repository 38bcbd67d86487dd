"""`design`: from a run file to a Dataset."""

import json
from itertools import count, islice
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tomo._config import Config, ConfigLike, load_config
from tomo._core.console import progress
from tomo._core.errors import TomoError
from tomo._core.output import PathLike, stamp
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.grid import centre_of, projection
from tomo._domain.steps import Steps
from tomo._io.product import open_product
from tomo._wind.design import product
from tomo._wind.design.area import Area
from tomo._wind.design.network import Network, network_of, sample_echoes, total_count
from tomo._wind.design.predict import predict
from tomo._wind.design.search import Search
from tomo._wind.methods.optimal import OptimalMethod
from tomo._wind.methods.prior import given_values, section_of
from tomo._wind.simulation.files import run_file_text
from tomo._wind.simulation.network import coverage_of, grid_over, links_of
from tomo.retrieval._wind.prior import Prior


@double_precision()
def design(
    config: ConfigLike = None,
    *,
    add: int | None = None,
    network: str | None = None,
    prior: xr.Dataset | PathLike | None = None,
    losses: bool | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Predict a network's errors with no data, and find where new stations would help most.

    Parameters
    ----------
    config
        A run file. Its grid is the region, and its [design] table limits where stations may go.
    add
        The number of new stations.
    network
        A built-in network: "nordic", "nordic-extended" or "condor".
    prior
        A retrieved wind field, or its file, whose learned prior replaces that of the run file.
    losses
        Whether to work out what losing each station would cost. By default, only if none is added.
    **settings
        Any other key of [design], such as ``kind="radar"`` or ``objective="information"``.

    Returns
    -------
    xarray.Dataset
        The predictions, with errors in m/s and rates in detections an hour:

        - `u_error`, `u_response`, and the same for v and w: predicted maps, on the grid.
        - `mean_error`: the mean of `u_error` and `v_error` over the region, by area.
        - `information_content`, `degrees_of_freedom`: of one step. Information is in nats, and
          covers all that the network sees, not only the region.
        - Each of those with `_after`: the same with the new stations.
        - `new_latitude`, `new_longitude`, `new_name`, `new_transmitter`, `new_rate`: the new
          stations.
        - `gain`, `site_latitude`, `site_longitude`, `site_allowed`: the gain by site for each new
          station, given those before it.
        - `loss_error`, `loss_information`, `station_name`: the cost of losing a station, and with
          it every link that uses it.
        - `link_rate`, `link_name`: the present links' detections an hour.

    References
    ----------
    Rodgers (2000), Inverse Methods for Atmospheric Sounding, chapter 2.

    Examples
    --------
    >>> import tomo
    >>> tomo.design(network="condor")["loss_error"].size  # doctest: +SKIP
    3
    """
    tables: dict[str, Any] = {"design": settings | ({} if add is None else {"add": add})}
    tables |= {"network": network} if network else {}
    tables |= {} if prior is None else {"prior": _learned_prior(prior)}
    config, method = prepare(load_config(config, **tables))
    present, wanted = network_of(config), config.design
    if not (wanted.add and wanted.kind == "radar"):
        _check_in_view(config, method, present)
    variables = product.link_variables(config, present)
    attributes = {"settings": config.model_dump_json(exclude_none=True), **method.attributes()}

    networks = {}
    if wanted.add:
        search = Search(config, method, present, Area(wanted, method.grid))
        names = (f"NEW{number}" for number in count(1))
        unused = (name for name in names if name not in {*config.stations, *config.links})
        with small_factorisations():
            placement = search.place(list(islice(unused, wanted.add)))
        _check_in_view(config, method, placement.network)
        variables |= product.placement_variables(search, placement)
        attributes["run_file"] = run_file_text(product.enlarged(config, placement))
    if losses or (losses is None and not wanted.add):
        ends = {n: (config.links[n].transmitter, config.links[n].receiver) for n in present}
        for station in sorted({str(end) for pair in ends.values() for end in pair}):
            networks[station] = {n: path for n, path in present.items() if station not in ends[n]}

    with progress("Predicting", wanted.draws * (1 + bool(wanted.add) + len(networks))) as advance:
        before = predict(config, method, present, advance)
        variables |= product.prediction_variables(method.grid, before)
        if wanted.add:
            after = predict(config, method, placement.network, advance)
            when = ", with the new stations"
            variables |= product.prediction_variables(method.grid, after, "_after", when)
        if networks:
            without = {s: predict(config, method, rest, advance) for s, rest in networks.items()}
            variables |= product.loss_variables(before, without)
    dataset = xr.Dataset(variables, method.grid.coordinates(), attributes)
    dataset = dataset.reset_coords("crs") if method.grid.cartesian else dataset
    labels = ("link_name", "station_name", "new_name", "site_latitude", "site_longitude")
    dataset = dataset.set_coords([name for name in labels if name in dataset])
    return stamp(dataset, product.FORMAT_NAME, "Predicted performance of a meteor radar network")


def prepare(config: Config) -> tuple[Config, OptimalMethod]:
    """Fill in the region and the prior, and set up the solver for them."""
    links, echoes = links_of(config), config.simulation
    if not config.grid.altitude_km:
        peak = 2 * round(echoes.peak_altitude_km / 2)
        config = load_config(config, grid={"altitude_km": (peak - 10, peak + 10, 2)})
    grid = grid_over(coverage_of(links, echoes.peak_altitude_km, echoes.link_shares), config)
    latitude, longitude = np.radians(links.centre)
    built_in = Prior(latitude, longitude, echoes.peak_altitude_km)
    table = section_of(built_in._replace(**given_values(config.prior)).with_groups())
    config = load_config(config, grid=grid.section.model_dump(exclude_none=True))
    return config, OptimalMethod(config.retrieval, table, grid, Steps.of(config.time).step)


def _learned_prior(winds: xr.Dataset | PathLike) -> dict[str, Any]:
    """The prior of a wind field, less the place where it was learned."""
    name = "The wind field" if isinstance(winds, xr.Dataset) else str(winds)
    if not isinstance(winds, xr.Dataset):
        with open_product(winds, lazy=True) as opened:
            winds = xr.Dataset(attrs=opened.attrs)
    try:
        values = json.loads(winds.attrs["prior"])
        del values["reference"]
        return dict(values)
    except (KeyError, TypeError, ValueError):
        raise TomoError(
            f"{name} holds no learned prior. Give a file from tomo retrieve, by the default method."
        ) from None


def _check_in_view(config: Config, method: OptimalMethod, network: Network) -> None:
    """Refuse a region none of whose nodes lies within a correlation length of the echoes."""
    echoes, _ = sample_echoes(config, network, 0, total_count(network) / 1000)
    latitude, longitude = method.grid.columns
    plane, prior = projection(centre_of(latitude, longitude)), method.prior
    columns = KDTree(np.c_[plane(longitude.ravel(), latitude.ravel())])
    across = columns.query(np.c_[plane(*np.degrees([echoes.longitude, echoes.latitude]))])[0]
    up = np.abs(np.asarray(echoes.altitude)[:, None] - method.grid.altitude_km).min(axis=1)
    if not np.any((across < prior.horizontal_scale) & (up < prior.vertical_scale)):
        raise TomoError(
            f"No station can see the region: the nearest echoes lie {across.min():,.0f} km to the "
            f"side of it and {up.min():.0f} km above or below it. Check [grid] against the "
            "stations' positions; meteors lie at 70–120 km, within about 250 km of a receiver."
        )
