"""A first run file, with comments, from a user's detections."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from tomo._config import Config, load_config
from tomo._config.domain import GridSection
from tomo._config.network import NETWORKS
from tomo._config.toml_text import toml_key, toml_value
from tomo._core.console import printable
from tomo._core.errors import TomoError
from tomo._domain.grid import build_grid
from tomo._io.describe import spell_span
from tomo._io.detections import config_of, detection_files
from tomo._io.detections.guesses import guess_columns
from tomo._io.detections.screen import DEFAULT_MAX_ZENITH_DEG
from tomo._io.detections.survey import Survey, survey
from tomo._io.detections.tables import MissingColumnError
from tomo._io.identify import Format
from tomo._io.paths import Paths
from tomo._io.remarks import collecting

_COLUMN_CHOICES = """\
# range_unit = "km"                       # or "m"
# angle_unit = "deg"                      # or "rad"
# azimuth_convention = "north-clockwise"  # or "east-anticlockwise"
# doppler_sign = 1                        # -1 if velocities are positive towards the radar
# date_order = "dmy"                      # or "mdy", for dates such as 03/04/2020"""
_DEFAULTS = {
    "time": (
        'step = "1h"  # steps count from 00:00 UTC\n'
        '# window = "1h"  # the data used, centred on the step; by default as long as waves last'
    ),
    "prior": "learn = true  # the wind's variances and scales are learned from the data",
    "retrieval": 'method = "optimal"  # or "voxel", the published 3D-Var',
}


@collecting()
def starter_run_file(paths: Paths, config: Config) -> tuple[str, str | None]:
    """The run file's text, and what the user still has to fill in. `config`'s settings are kept."""
    files = detection_files(paths, config)
    try:
        found = survey(files, config)
    except MissingColumnError as error:
        if config.columns.model_fields_set:
            raise
        guesses = guess_columns(error.names).items()
        listed = ", ".join(f"{ours} = {' or '.join(own) or '?'}" for ours, own in guesses)
        advice = (
            f"check the guesses under [columns] ({listed}), remove their #, and pass the file to "
            "tomo init as --config"
        )
        return "\n".join([*_columns(error.names), ""]), advice
    if found.undescribed and not config.links and (network := _network_of(found)):
        config = load_config(config, network=network)
        found = survey(files, config)
    if not found.rows.total():
        raise TomoError(f"{_first(files)}: no usable rows. " + " ".join(found.account.lines()))
    config = config_of(found.account, config)
    given = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    hours = max(np.ptp(found.span) / np.timedelta64(1, "h"), 1) if found.span.size else 1
    rows = found.rows.total()
    lines = [
        _comment(f"A run file for {_first(files)}."),
        f"# {rows:,} rows, {spell_span(found.span)}, about {rows / hours:,.0f} an hour.",
        "# Every table is optional. A line that starts with # is not in force.",
    ]
    if given.pop("network", None):
        lines += [f"# The stations are those of the built-in network {config.network}: check them."]
    lines += _network(found, config, given.pop("stations", {}), given.pop("links", {}))
    lines += _grid(found, config.grid)
    given.pop("grid", None)
    for name, text in _DEFAULTS.items():
        lines += _table(name, given.pop(name)) if name in given else ["", f"[{name}]", text]
    for name, settings in given.items():
        lines += _table(name, settings)
    todo = "fill in each station's latitude and longitude" if found.undescribed else None
    return "\n".join([*lines, ""]), todo


def _first(files: dict[Path, Format]) -> str:
    return next(iter(files)).name + (f" and {len(files) - 1:,} more files" * (len(files) > 1))


def _network_of(found: Survey) -> str | None:
    """The built-in network that has all these links."""
    names = {name.upper() for name in found.measured}
    return next(
        (name for name, network in NETWORKS.items() if names <= set(network["links"])), None
    )


def _columns(names: tuple[str, ...]) -> Iterator[str]:
    yield _comment(f"The table's columns are {', '.join(names)}.")
    yield "# Below are guesses. Remove the # from each line that is right, and mend the others."
    yield "[columns]"
    guesses = guess_columns(names)
    for ours, candidates in guesses.items():
        line = f"{ours} = {toml_value(candidates[0] if len(candidates) == 1 else '')}"
        doubt = f"one of {', '.join(candidates)}" if candidates else "no likely column"
        yield _comment(line if len(candidates) == 1 else f"{line}  # {doubt}")
    if {"phi", "phi0"} & set(guesses.get("azimuth_deg", ())):
        yield "# An angle called phi often runs anticlockwise from east: set azimuth_convention."
    yield _COLUMN_CHOICES


def _network(found: Survey, config: Config, stations: dict, links: dict) -> Iterator[str]:
    known = {name.casefold(): name for name in links}
    for label in sorted(found.rows):
        if not label and (len(links) == 1 or label not in found.measured):
            continue
        name = known.get(label.casefold(), label or "radar")
        link = links.setdefault(name, {})
        if label in found.measured and "receiver" not in link:
            source, site = found.ends.get(label, (name, name))
            link |= {"transmitter": source, "receiver": site}
            stations |= {end: {} for end in (source, site) if end not in stations}
    for name, station in stations.items():
        yield from _table(f"stations.{toml_key(name)}", station)
        if not station:
            yield "# latitude =   # degrees north: fill this in"
            yield "# longitude =  # degrees east: fill this in"
        if not station.get("altitude_m"):
            yield "# Give altitude_m, the site's height in metres, if it is not near sea level."
    for name, link in links.items():
        yield from _table(f"links.{toml_key(name)}", link)
        hints = {
            "max_zenith_deg": f"{DEFAULT_MAX_ZENITH_DEG:g}  # drop echoes further from the zenith",
            "max_speed": "200  # drop faster radial velocities, in m/s",
        }
        if name not in config.links and "receiver" in link:
            yield "# For a remote receiver, name the transmitting station above, and give prf_hz."
            hints["prf_hz"] = (
                "430  # the pulse repetition frequency, with which ranges are unfolded"
            )
        yield from (f"# {key} = {text}" for key, text in hints.items() if key not in link)


def _grid(found: Survey, section: GridSection) -> Iterator[str]:
    if not found.undescribed:
        section = build_grid(section, *found.positions.T).section
    yield from _table("grid", section.model_dump(mode="json", exclude_none=True))
    yield "# Each axis is [first, last, step]. Whatever is left out is chosen from the data."


def _table(name: str, settings: Mapping[str, object]) -> list[str]:
    return ["", f"[{name}]", *(f"{toml_key(key)} = {toml_value(v)}" for key, v in settings.items())]


def _comment(text: str) -> str:
    return "# " + printable(text).replace("\n", " ").encode(errors="replace").decode()
