"""Which of the run file's links a file's rows belong to."""

import math
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from tomo._config import Config
from tomo._config.network import Link, Station
from tomo._config.toml_text import toml_key
from tomo._core.errors import TomoError
from tomo._io import limits
from tomo._io.detections.account import Account
from tomo._io.detections.records import Records

_SAME_SITE_KM = 15.0
_AGREEMENT_KM = 2.0
_GPS_SCATTER_KM = 0.2


class UndescribedLinkError(TomoError):
    """Rows cannot be located, since nothing says where their link's stations are."""


class KnownLink(NamedTuple):
    """A link's name and settings, and its stations where they are known."""

    name: str
    settings: Link
    transmitter: Station | None = None
    receiver: Station | None = None


def resolve_link(label: str, records: Records, config: Config, account: Account) -> KnownLink:
    """The link that the rows with this label belong to."""
    if len(label) > limits.MAX_LINK_NAME:
        raise TomoError(
            f"{records.source}: the link name {label[:20]!r}… is longer than "
            f"{limits.MAX_LINK_NAME} characters, which is the limit."
        )
    if records.site is not None:
        return _from_header(label, records, config, account)
    name = _spelled(label, config.links)
    if not label and len(config.links) == 1:
        name = next(iter(config.links))
    elif records.ends is not None:
        name = _link_of_station(label, name, records, config, account)
    link = KnownLink(label, Link()) if name is None else _known(name, config)
    if records.located or link.receiver is not None:
        return link
    if name is not None:
        problem = f"the link {name!r} needs a transmitter and a receiver in [links.{name}]"
    elif not config.links:
        problem = (
            f"ranges and angles need a run file that describes the link {label!r} and its "
            "stations. Write one with tomo init, and pass it with --config"
        )
    elif not label:
        problem = f"there is no column link to say which of {', '.join(config.links)} a row is from"
    else:
        problem = (
            f"the link {label!r} is unknown: the run file has {', '.join(config.links)}. "
            f"Add [links.{toml_key(label)}] to it"
        )
    raise UndescribedLinkError(f"{records.source}: {problem}.")


def _link_of_station(
    label: str, name: str | None, records: Records, config: Config, account: Account
) -> str | None:
    """The link of that name or with those ends, or the only link if this is the only station."""
    by_ends = [
        own
        for own, link in config.links.items()
        if link.receiver and _spelled(label, {link.receiver, f"{link.transmitter}-{link.receiver}"})
    ]
    name = name or (by_ends[0] if len(by_ends) == 1 else None)
    if len(config.links) != 1:
        return name
    only = next(iter(config.links))
    alone = len(records.link.categories.difference([""])) == 1
    if (name or alone) and account.stand_ins.setdefault(only, label.casefold()) == label.casefold():
        return only
    return name


def _known(name: str, config: Config) -> KnownLink:
    link = config.links[name]
    ends = (config.stations[end] for end in (link.transmitter, link.receiver) if end is not None)
    return KnownLink(name, link, *ends)


def _spelled(label: str, names: Collection[str]) -> str | None:
    """The one name that is this label, if need be in another letter case."""
    if label in names:
        return label
    alike = [n for n in names if unicodedata.normalize("NFC", n).casefold() == label.casefold()]
    return alike[0] if len(alike) == 1 else None


def _from_header(label: str, records: Records, config: Config, account: Account) -> KnownLink:
    """A radar that its file describes. The run file overrides it, by name or else by place."""
    assert records.site is not None
    stated, radar = records.site
    name = _spelled(label, config.links) or _link_at(stated, config)
    if name is not None and config.links[name].receiver is not None:
        link = _known(name, config)
    else:
        own = config.links[name].model_dump(exclude_none=True) if name else {}
        name, site = name or label, _spelled(label, config.stations) or label
        station = config.stations.get(site, stated)
        if station is None:
            raise TomoError(
                f"{records.source} has no usable LOCATION in its header. "
                f"Give the radar's place as [stations.{label}] in the run file."
            )
        header = radar.model_dump(exclude_none=True) | {"transmitter": site, "receiver": site}
        link = KnownLink(name, Link(**header | own), station, station)
        first = account.network.setdefault("stations", {}).setdefault(site, station.model_dump())
        if _distance_km(Station(**first), station) > _GPS_SCATTER_KM:
            account.warn_once(
                ("moved", site),
                f"{records.source}: the LOCATION of {label} differs from that in an earlier file, "
                f"and each file's own is used. To use one, give [stations.{site}] in the run file.",
            )
        additions = {key: value for key, value in header.items() if key not in own}
        account.network.setdefault("links", {}).setdefault(name, additions)
    assert link.receiver is not None
    if stated is not None and _distance_km(stated, link.receiver) > _AGREEMENT_KM:
        account.warn_once(
            ("header", label),
            f"{records.source}: the header puts {label} at latitude {stated.latitude:g}, longitude "
            f"{stated.longitude:g}, but the run file puts {link.name} at "
            f"{link.receiver.latitude:g}, {link.receiver.longitude:g}. The run file is used.",
        )
    return link


def _link_at(stated: Station | None, config: Config) -> str | None:
    """The one link that is received at this place, or there but for the longitude's sign."""
    if stated is None:
        return None
    receivers = {n: config.stations[k.receiver] for n, k in config.links.items() if k.receiver}
    for place in (stated, stated.model_copy(update={"longitude": -stated.longitude})):
        near = [n for n, site in receivers.items() if _distance_km(place, site) < _SAME_SITE_KM]
        if near:
            return near[0] if len(near) == 1 else None
    return None


def _distance_km(one: Station, other: Station) -> float:
    """Good for places that are close together."""
    east = (one.longitude - other.longitude + 180) % 360 - 180
    east *= math.cos(math.radians(one.latitude))
    return 111.2 * math.hypot(one.latitude - other.latitude, east)
