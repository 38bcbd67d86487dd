"""The whole run file."""

import re
from typing import Any, Self

from pydantic import model_validator

from tomo._config.apriori import AprioriSection
from tomo._config.base import Section
from tomo._config.columns import ColumnsSection
from tomo._config.design import DesignSection
from tomo._config.detections import DetectionsSection
from tomo._config.domain import GridSection, TimeSection
from tomo._config.network import NETWORKS, Link, Station
from tomo._config.profile import ProfileSection
from tomo._config.simulation import SimulationSection
from tomo._config.solver import PriorSection, RetrievalSection
from tomo._config.voxel import VoxelSection


class Config(Section):
    """A loaded run file. Each attribute is the table of that name; make one with `load_config`."""

    network: str | None = None
    stations: dict[str, Station] = {}  # noqa: RUF012 (pydantic copies defaults)
    links: dict[str, Link] = {}  # noqa: RUF012
    columns: ColumnsSection = ColumnsSection()
    detections: DetectionsSection = DetectionsSection()
    grid: GridSection = GridSection()
    time: TimeSection = TimeSection()
    prior: PriorSection = PriorSection()
    apriori: AprioriSection = AprioriSection()
    retrieval: RetrievalSection = RetrievalSection()
    voxel: VoxelSection = VoxelSection()
    profile: ProfileSection = ProfileSection()
    simulation: SimulationSection = SimulationSection()
    design: DesignSection = DesignSection()

    @model_validator(mode="before")
    @classmethod
    def _expand_network(cls, tables: Any) -> Any:
        """Fill in a built-in network. The file's own stations and links amend or extend it."""
        if not isinstance(tables, dict) or tables.get("network") is None:
            return tables
        words = re.findall(r"[a-z]+", str(tables["network"]).lower())
        name = next((n for n in NETWORKS if sorted(n.split("-")) == sorted(words)), None)
        if name is None:
            raise ValueError(
                f"network {tables['network']!r} is not built in; choose from {', '.join(NETWORKS)}"
            )
        expanded = {**tables, "network": name}
        for part, built_in in NETWORKS[name].items():
            own = tables.get(part, {})
            if isinstance(own, dict):
                # A table in another letter case amends the built-in one, unless both are there.
                spelled = {str(key).upper(): key for key in own if str(key).upper() not in own}
                names = {key: upper for upper, key in spelled.items() if upper in built_in}
                if part == "stations":
                    ends = _ends_of(tables.get("links"))
                    names = {key: upper for key, upper in names.items() if key not in ends}
                own = {names.get(key, key): entry for key, entry in own.items()}
                expanded[part] = built_in | {
                    key: built_in.get(key, {}) | entry if isinstance(entry, dict) else entry
                    for key, entry in own.items()
                }
        return expanded

    @model_validator(mode="after")
    def _links_name_stations(self) -> Self:
        for name, link in self.links.items():
            if (link.transmitter is None) != (link.receiver is None):
                raise ValueError(f"link {name!r} needs both a transmitter and a receiver")
            for station in (link.transmitter, link.receiver):
                if station is not None and station not in self.stations:
                    raise ValueError(
                        f"link {name!r} names the station {station!r}, which is not among the "
                        f"stations ({', '.join(self.stations) or 'none'}); add [stations.{station}]"
                    )
        return self


def _ends_of(links: object) -> list[object]:
    """The stations that these unchecked [links] tables name."""
    tables = links.values() if isinstance(links, dict) else ()
    return [
        t.get(end) for t in tables if isinstance(t, dict) for end in ("transmitter", "receiver")
    ]
