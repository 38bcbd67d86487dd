"""How many rows were read, and why some were left out."""

import json
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from tomo._config import Config, ConfigLike, load_config
from tomo._core.errors import warn


@dataclass
class Account:
    """The rows of a run's files. Every row that was read is either kept or dropped."""

    files: int = 0
    links: Counter[str] = field(default_factory=Counter)
    """The rows kept, by link."""
    dropped: Counter[str] = field(default_factory=Counter)
    """The rows left out, by reason."""
    network: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The run file's tables for the stations and links that only file headers describe."""
    _said: set[object] = field(default_factory=set, repr=False, compare=False)

    @property
    def kept(self) -> int:
        return self.links.total()

    @property
    def read(self) -> int:
        return self.kept + self.dropped.total()

    def lines(self) -> list[str]:
        """The summary that commands print."""
        files = f" from {self.files:,} file{'s' * (self.files != 1)}" if self.files else ""
        dropped = self.dropped.total()
        return [
            f"Rows read: {self.read:,}{files}; kept {self.kept:,}, dropped {dropped:,}",
            *(f"  {count:,} dropped: {why}" for why, count in self.dropped.most_common() if count),
        ]

    def to_json(self) -> str:
        """What `account_of` reads back."""
        totals = {"files": self.files, "read": self.read, "kept": self.kept}
        parts = {"links": self.links, "dropped": +self.dropped, "network": self.network}
        return json.dumps(totals | parts, sort_keys=True)

    def branch(self) -> "Account":
        """An empty account for a piece that another thread works on. `add` takes it back."""
        return Account(network=self.network, _said=self._said)

    def add(self, branch: "Account") -> None:
        self.links.update(branch.links)
        self.dropped.update(branch.dropped)

    def warn_once(self, topic: object, message: str) -> None:
        """Warn, unless this topic has come up in an earlier file or chunk."""
        if topic not in self._said:
            self._said.add(topic)
            warn(message)


def account_of(detections: xr.Dataset) -> Account:
    """The account of the reading that gave these detections. Others count as all kept."""
    if "account" not in detections.attrs:
        return Account(links=Counter({"": detections.sizes.get("detection", 0)}))
    saved = json.loads(detections.attrs["account"])
    return Account(
        saved["files"], Counter(saved["links"]), Counter(saved["dropped"]), saved["network"]
    )


def config_of(read: xr.Dataset | Account, config: ConfigLike = None) -> Config:
    """The settings, with the stations and links that the files' headers supplied."""
    network = (read if isinstance(read, Account) else account_of(read)).network
    config = load_config(config)
    links = {
        name: link
        for name, link in network.get("links", {}).items()
        if name not in config.links or config.links[name].receiver is None
    }
    used = {link["receiver"] for link in links.values()} - set(config.stations)
    stations = {name: network["stations"][name] for name in sorted(used)}
    return load_config(config, stations=stations, links=links) if links else config
