"""Settings of the run file that the files gave no occasion to use."""

from collections.abc import Iterator
from difflib import get_close_matches

from tomo._config import Config
from tomo._config.network import NETWORKS, Link
from tomo._config.toml_text import toml_key
from tomo._io.detections.account import Account

_DESCRIBING = {"transmitter", "receiver", "frequency_mhz", "prf_hz"}


def idle_settings(config: Config, account: Account) -> Iterator[str]:
    """A warning for each. A described radar that happens to have no rows is none of them."""
    seen = sorted(account.links)
    undescribed = [name for name in seen if name not in config.links]
    for name, link in config.links.items():
        amended = _changes(name, link, config) - _DESCRIBING
        if name not in seen and (link.receiver is None or (amended and undescribed)):
            yield (
                f"[links.{toml_key(name)}] matches no rows, so it has no effect. The files' links "
                f"are {', '.join(n or '(unnamed)' for n in seen[:20])}.{_hint(name, seen)}"
            )
    in_headers = list(account.network.get("stations", {}))
    ends = {end for link in config.links.values() for end in (link.transmitter, link.receiver)}
    used = sorted({*filter(None, ends), *in_headers})
    unplaced = set(in_headers) - set(config.stations)
    for name in config.stations:
        if name not in used and (unplaced or _hint(name, used)):
            yield (
                f"[stations.{toml_key(name)}] belongs to no link or header, so it has no effect."
                f"{_hint(name, used)}"
            )
    given = config.columns.model_dump(exclude_defaults=True)
    if idle := [key for key in given if key not in account.settings_used]:
        yield (
            f"Under [columns], {', '.join(idle)} had no effect: no table has use for that. "
            "Corrections for MPD and multilink files go under [links.NAME]."
        )


def _changes(name: str, link: Link, config: Config) -> set[str]:
    """The keys that differ from those of the built-in link, or else from the defaults."""
    usual = Link(**NETWORKS.get(config.network or "", {}).get("links", {}).get(name, {}))
    return {key for key, value in link if value != getattr(usual, key)}


def _hint(name: str, names: list[str]) -> str:
    by_lower = {other.casefold(): other for other in names}
    near = get_close_matches(name.casefold(), by_lower, 1, 0.66)
    return f" Did you mean {by_lower[near[0]]}?" if near else ""
