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
    corrections: dict[str, dict[str, Any]] | None = None
    """Those that the run file gave for each link that has any, if the rows came from files."""
    whole_run: bool = True
    """Whether these are all the files that the run file is for."""
    unstated: Counter[str] = field(default_factory=Counter)
    """The rows whose error was a fill value, by link."""
    settings_used: set[str] = field(default_factory=set)
    """The keys of [columns] that bore on any file."""
    stand_ins: dict[str, str] = field(default_factory=dict)
    """The station that the run file's only link was taken to be."""
    notes: list[str] = field(default_factory=list)
    """What the readers assumed."""
    repeats: Counter[str] = field(default_factory=Counter, compare=False)
    """How the echoes of one trail differed before they were merged: see `repeat_sums`."""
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
            *(f"  {note}" for note in self.notes),
        ]

    def fill_warnings(self) -> list[str]:
        """What to say of the errors that were fill values, if any were."""
        links = ", ".join(f"{name or 'rows'} {n:,}" for name, n in sorted((+self.unstated).items()))
        said = f"Some velocity errors are fill values ({links})."
        return [f"{said} Those rows are kept, with no stated error."] if links else []

    def to_json(self) -> str:
        """What `account_of` reads back."""
        totals = {"files": self.files, "read": self.read, "kept": self.kept}
        parts: dict[str, Any] = {
            "links": self.links,
            "dropped": +self.dropped,
            "network": self.network,
        }
        parts |= {} if self.corrections is None else {"corrections": self.corrections}
        parts |= {"repeats": self.repeats} if self.repeats else {}
        return json.dumps(totals | parts, sort_keys=True)

    def branch(self) -> "Account":
        """An empty account for a piece that another thread works on. `add` takes it back."""
        return Account(network=self.network, stand_ins=self.stand_ins, _said=self._said)

    def add(self, branch: "Account") -> None:
        self.links.update(branch.links)
        self.dropped.update(branch.dropped)
        self.unstated.update(branch.unstated)
        self.settings_used |= branch.settings_used

    def warn_once(self, topic: object, message: str) -> None:
        """Warn, unless this topic has come up in an earlier file or chunk."""
        if topic not in self._said:
            self._said.add(topic)
            warn(message)


def corrections_in(config: Config) -> dict[str, dict[str, Any]]:
    """The settings that change a link's rows as they are read, for each link that has any."""
    others = {"transmitter", "receiver", "frequency_mhz", "prf_hz", "max_zenith_deg"}
    links = config.links.items()
    found = {name: link.model_dump(exclude_defaults=True, exclude=others) for name, link in links}
    return {name: settings for name, settings in found.items() if settings}


def account_of(detections: xr.Dataset) -> Account:
    """The account of the reading that gave these detections. Others count as all kept."""
    if "account" not in detections.attrs:
        return Account(links=Counter({"": detections.sizes.get("detection", 0)}))
    saved = json.loads(detections.attrs["account"])
    return Account(
        saved["files"],
        Counter(saved["links"]),
        Counter(saved["dropped"]),
        saved["network"],
        corrections=saved.get("corrections"),
        repeats=Counter(saved.get("repeats")),
    )


def config_of(read: xr.Dataset | Account, config: ConfigLike = None) -> Config:
    """The settings, with the stations and links that the files' headers supplied."""
    account, config = read if isinstance(read, Account) else account_of(read), load_config(config)
    network, applied = account.network, account.corrections
    for name, wanted in corrections_in(config).items() if applied is not None else ():
        idle = [key for key in wanted if wanted[key] != (applied or {}).get(name, {}).get(key)]
        if idle and name in account.links:
            warn(
                f"[links.{name}] {', '.join(idle)} has no effect here, since the detections were "
                "read without it. Give the same run file to read_detections."
            )
    links = {
        name: link
        for name, link in network.get("links", {}).items()
        if name not in config.links or config.links[name].receiver is None
    }
    used = {link["receiver"] for link in links.values()} - set(config.stations)
    stations = {name: network["stations"][name] for name in sorted(used)}
    return load_config(config, stations=stations, links=links) if links else config
