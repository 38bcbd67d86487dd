"""Whether a run's settings are those of the store that it would add to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel

from tomo._config import Config
from tomo._config.network import Link
from tomo._core.errors import TomoError
from tomo._domain.catalogue import Catalogue
from tomo._domain.grid import Grid
from tomo._wind.field.seasons import sampled_steps
from tomo._wind.pipeline.store import Store

_TABLES = ("columns", "detections", "prior", "apriori", "retrieval")


def check_settings(store: Store, config: Config) -> None:
    """Refuse settings that would give other winds. Tables for other commands may change."""
    names = [*_TABLES, *(["voxel"] if config.retrieval.method == "voxel" else [])]
    pairs = {name: (getattr(store.config, name), getattr(config, name)) for name in names}
    for name in ("grid", "time"):  # These may be as first given, or as the data filled them in.
        if getattr(config, name) != getattr(store.config, name):
            pairs[name] = getattr(store.requested, name), getattr(config, name)
    _refuse_differences(store, pairs)


def joint_settings(store: Store, config: Config, links: set[str]) -> Config:
    """The store's settings, with any stations and links that have joined the network.

    `links` are those of the detections given now. One that the store has seen must be unchanged.
    """
    old = store.config
    seen = store.seen_links
    pairs: dict[str, tuple[BaseModel, BaseModel]] = {
        f"links.{name}": (old.links.get(name, Link()), config.links.get(name, Link()))
        for name in sorted(seen & (links | set(config.links)))
    }
    used = [link for name, link in old.links.items() if name in seen]
    sites = {site for link in used for site in (link.transmitter, link.receiver)}
    for name, station in config.stations.items():
        if name in sites:
            pairs[f"stations.{name}"] = old.stations[name], station
    _refuse_differences(store, pairs)
    network = {"stations": old.stations | config.stations, "links": old.links | config.links}
    return old.model_copy(update=network)


def check_place(store: Store, grid: Grid, catalogue: Catalogue) -> None:
    """Refuse another site's detections, which a grid chosen from the first data would miss."""
    for number in sampled_steps(catalogue.counts):
        rows = catalogue.between(*store.steps.period_of(number))
        places = grid.place(rows.latitude, rows.longitude)
        near = [
            (place >= 2 * first - last - step) & (place <= 2 * last - first + step)
            for place, (first, last, step) in zip(places, grid.axes[1:], strict=True)
        ]
        if np.all(near, axis=0).any():
            return
    raise TomoError(
        f"These detections lie far from the grid of {store.path}, which was chosen from its first "
        "data. Give --out another name."
    )


def _refuse_differences(store: Store, pairs: dict[str, tuple[BaseModel, BaseModel]]) -> None:
    if found := [line for table, pair in pairs.items() for line in _differences(table, *pair)]:
        raise TomoError(
            f"{store.path} was written with different settings, and one store cannot mix them:\n  "
            + "\n  ".join(found[:8])
            + "\nUse the earlier settings, or give --out another name."
        )


def _differences(table: str, old: BaseModel, new: BaseModel) -> Iterator[str]:
    before, now = old.model_dump(mode="json"), new.model_dump(mode="json")
    for key, value in now.items():
        if value != before[key]:
            yield f"{table}.{key} was {_spell(before[key])}, and is now {_spell(value)}"


def _spell(value: Any) -> str:
    return "not set" if value is None else str(value)
