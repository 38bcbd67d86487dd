"""Assembling the report. Text is escaped where it enters the page."""

import base64
import hashlib
import json
from collections.abc import Iterator
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import xarray as xr

from tomo._config import ConfigLike
from tomo._core import pieces
from tomo._core.errors import warn
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import stations_of
from tomo._version import __version__
from tomo._wind.field.summary import summary_lines
from tomo.analysis._report.maps import map_data, map_overlay, packed_fields, thinned
from tomo.analysis._report.markup import attempt, note, table
from tomo.analysis._report.parts import parts_of

FORMAT_VERSION = 1


def page(winds: xr.Dataset, title: str, detections: Any, config: ConfigLike) -> Iterator[str]:
    """The report of a checked field, in pieces."""
    shown, thinning = thinned(winds)
    if thinning:
        warn(thinning)
    frame, stations = MapFrame(shown), stations_of(winds)
    parts = parts_of(winds, detections, config)
    sections = dict.fromkeys((part.section for part in parts), "")
    said: set[str] = set()
    with pieces.shown("Writing the report", parts) as each:
        for part in each:
            sections[part.section] += attempt(part.description, part.make, said)
    script, start, end = _asset("maps.js"), *winds["time"].values[[0, -1]].astype("datetime64[m]")
    sites = ((name, f"{place[0]:.4f}", f"{place[1]:.4f}") for name, place in stations.items())
    values = sections | {
        "title": escape(title),
        "span": f"{start} to {end} UTC".replace("T", " ", 2),
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "thinning": note(thinning) if thinning else "",
        "overlay": map_overlay(frame, stations),
        "summary": escape(_summary(winds)),
        "stations": table(("Station", "Latitude (°N)", "Longitude (°E)"), sites) * bool(stations),
        "settings": escape(_settings(winds)),
        "style": _asset("page.css"),
        "data": json.dumps(map_data(shown, frame), allow_nan=False).replace("<", "\\u003c"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    head, tail = _asset("page.html").split("$fields")
    yield Template(head).substitute(values) + "{"
    for number, (name, field) in enumerate(packed_fields(shown)):
        yield f'{"," * bool(number)}"{name}": {json.dumps(field)}'
    yield "}" + Template(tail).substitute(values)


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _summary(winds: xr.Dataset) -> str:
    try:
        return "\n".join(summary_lines(winds))
    except (KeyError, ValueError):
        return "This file does not record how its winds were retrieved."


def _settings(winds: xr.Dataset) -> str:
    text = str(winds.attrs.get("settings", "None are recorded."))
    try:
        return json.dumps(json.loads(text), indent=2, ensure_ascii=False)
    except ValueError:
        return text
