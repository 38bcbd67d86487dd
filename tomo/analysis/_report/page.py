"""Assembling the report. Every piece of text is escaped where it enters the page."""

import base64
import hashlib
import io
import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tomo._core.console import progress
from tomo._core.errors import TomoError, TomoWarning, warn
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import stations_of
from tomo._version import __version__
from tomo._wind.field.summary import summary_lines
from tomo.analysis._figures.quality import plot_quality
from tomo.analysis._plot import plot
from tomo.analysis._report.maps import map_data, map_overlay, thinned
from tomo.analysis._sections import altitude_time, keogram, node_positions
from tomo.analysis._tides import tides

FORMAT_VERSION = 1


def page(winds: xr.Dataset, title: str) -> str:
    """The report of a checked field."""
    shown, thinning = thinned(winds)
    if thinning:
        warn(thinning)
    frame, stations = MapFrame(shown), stations_of(winds)
    middle = dict(
        zip(
            ("latitude", "longitude"),
            map(float, np.median(node_positions(winds), (1, 2))),
            strict=True,
        )
    )
    median = altitude_time(winds)
    figures: dict[str, list[tuple[str, Callable[[], Figure]]]] = {
        "keograms": [("Domain median wind against time and altitude", lambda: plot(median))]
        + [
            (f"Keogram along one {name}", partial(_keogram, winds, {name: value}))
            for name, value in reversed(middle.items())
        ],
        "tides": [("Tides of the domain median wind", lambda: plot(tides(median)))],
        "quality": [("Quality of the run", lambda: plot_quality(winds))],
    }
    parts = dict.fromkeys(figures, "")
    with progress("Writing the report", 1 + sum(map(len, figures.values()))) as advance:
        data = json.dumps(map_data(shown, frame), allow_nan=False).replace("<", "\\u003c")
        advance()
        for section, entries in figures.items():
            for description, draw in entries:
                parts[section] += _figure(description, draw)
                advance()
    script, start, end = _asset("maps.js"), *winds["time"].values[[0, -1]].astype("datetime64[m]")
    sites = ((name, f"{place[0]:.4f}", f"{place[1]:.4f}") for name, place in stations.items())
    return Template(_asset("page.html")).substitute(
        parts,
        title=escape(title),
        span=f"{start} to {end} UTC".replace("T", " ", 2),
        version=__version__,
        format_version=FORMAT_VERSION,
        thinning=_note(thinning) if thinning else "",
        overlay=map_overlay(frame, stations),
        summary=escape(_summary(winds)),
        stations=_table(("Station", "Latitude (°N)", "Longitude (°E)"), sites) if stations else "",
        settings=escape(_settings(winds)),
        style=_asset("page.css"),
        data=data,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _keogram(winds: xr.Dataset, line: dict) -> Figure:
    return plot(keogram(winds, anomaly=True, **line))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _figure(description: str, draw: Callable[[], Figure]) -> str:
    """A figure with its warnings, or the reason why there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TomoWarning)
        try:
            figure = draw()
        except TomoError as error:
            return _note(f"{description}: not shown. {error}")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    notes = dict.fromkeys(str(w.message) for w in caught if w.category is TomoWarning)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return "".join(map(_note, notes)) + f'<img alt="{escape(description)}" src="{source}">\n'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>\n'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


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
