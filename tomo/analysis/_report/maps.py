"""The numbers and outlines that the report's script draws its maps from."""

import base64
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tomo._core import pieces
from tomo._core.measured import map_limit
from tomo._plots.map_frame import MapFrame
from tomo._plots.map_panel import MAGNITUDE, RESPONSE_COLOURS, WIND_COLOURS, Sites, reference_speed
from tomo._plots.selection import describe, select_altitude
from tomo._plots.style import centred_norm
from tomo.analysis._sections import map_medians, node_positions
from tomo.analysis._winds import horizontal_dims

MOST_NODES = 2_000_000
"""Over all steps. At 15 bytes each, in base64, this makes a page of 40 MB."""
_MOST_ACROSS = 80
_SAMPLED_NODES = 200_000
_PIXELS = 360
_ARROWS = 18
_VIEW = 360


def thinned(winds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The steps and columns that fit on a page, and a sentence if that is not all of them."""
    stride = math.ceil(max(winds["u"].shape[2:]) / _MOST_ACROSS)
    winds = winds.isel(dict.fromkeys(horizontal_dims(winds), slice(None, None, stride)))
    every = math.ceil(winds["u"].size / MOST_NODES)
    parts = [
        f"one {what} in {n}" for what, n in (("step", every), ("row and column", stride)) if n > 1
    ]
    sentence = f"To keep the page small, the maps show {' and '.join(parts)}." if parts else ""
    return winds.isel(time=slice(None, None, every)), sentence


def map_data(winds: xr.Dataset, frame: MapFrame) -> dict[str, Any]:
    """What maps.js reads, but for the `packed_fields`. Scales come from a sample of the nodes."""
    limit, components = map_limit(winds), [c for c in "uvw" if c in winds]
    stride = 1 + winds["u"].size // _SAMPLED_NODES
    parts: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for cut in pieces.time_cuts(winds["u"]):
        own = winds.isel(time=cut)
        for c in components:
            wind = np.asarray(own[c], float)
            parts["filled", c].append(np.isfinite(wind).any(axis=(1, 2, 3)))
            wind = wind if c == "w" else np.where(limit.mask(own, c), wind, np.nan)
            parts["median", c].append(median := np.nan_to_num(map_medians(wind)))
            maps = {"seen": wind, "anomaly": wind - median[..., None, None]}
            for kind, values in (maps | {"error": own.get(f"{c}_error", 1.0)}).items():
                parts[kind, c].append(np.ravel(values)[::stride].copy())
    filled, medians, seen, anomalies, errors = (
        {c: np.concatenate(parts[kind, c]) for c in components}
        for kind in ("filled", "median", "seen", "anomaly", "error")
    )

    def scales(maps: dict[str, np.ndarray]) -> dict[str, float]:
        pairs = {c: [maps[k] for k in ("w" if c == "w" else "uv")] for c in maps}
        ends = {c: _round_up(*pair) for c, pair in pairs.items()}
        return ends | {"arrow": reference_speed(np.hypot(maps["u"], maps["v"]))}

    x, y = frame.lattice(_PIXELS)
    arrows = frame.lattice(_ARROWS)
    at = frame.locate(*arrows)
    east = frame.resample(frame.east.real, at) + 1j * frame.resample(frame.east.imag, at)
    inside = np.isfinite(east)
    columns = (*_on_page(frame, *arrows), *at, east.real, east.imag)
    colours = {"wind": WIND_COLOURS, "error": MAGNITUDE, "response": RESPONSE_COLOURS}
    best = select_altitude(winds)["altitude"].values
    steps = winds[["time_bounds"] if "time_bounds" in winds else ["time"]]
    return {
        "shape": winds["u"].shape,
        "times": [describe(steps.isel(time=n)) for n in range(winds.sizes["time"])],
        "altitudes": winds["altitude"].values.tolist(),
        "first": [int(filled["u"].argmax()), int(np.argmax(winds["altitude"].values == best))],
        "medians": {c: values.round(2).ravel().tolist() for c, values in medians.items()},
        "scales": {"full": scales(seen), "anomaly": scales(anomalies)},
        "errorScales": {c: _round_up(errors[c]) for c in components},
        "threshold": limit.least,
        "measure": limit.quantity,
        "pixels": {
            "shape": x.shape,
            "places": _packed(lambda: [frame.locate(x, y)[:, ::-1]], "int16"),
        },
        "view": _view(frame),
        "arrowLength": _VIEW / _ARROWS,
        "arrows": np.stack([c[inside] for c in columns], axis=1).round(3).tolist(),
        "places": [part.round(3).ravel().tolist() for part in node_positions(winds)],
        "colours": {
            n: c(np.linspace(0, 1, 129), bytes=True)[:, :3].tolist() for n, c in colours.items()
        },
    }


def packed_fields(winds: xr.Dataset) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each wind, its error, and as `_response` the quantity by which its map turns grey."""
    limit, cuts = map_limit(winds), pieces.time_cuts(winds["u"])

    def parts(c: str, end: str) -> Iterator[np.ndarray]:
        for steps in cuts:
            own = winds.isel(time=steps)
            yield np.asarray(limit.values(own, c) if end == "_response" else own[c + end], float)

    for c, end in product("uvw", ("", "_error", "_response")):
        if c + end in winds:
            yield c + end, _packed(partial(parts, c, end), "int8" if "resp" in end else "int16")


def map_overlay(frame: MapFrame, stations: Sites) -> str:
    """SVG of the graticule, coastlines and stations."""
    width, height = _view(frame)

    def path(kind: str, lines: list[np.ndarray]) -> str:
        runs = []
        for line in lines:
            points = np.stack(_on_page(frame, *line.T), axis=1).round(1)
            points = points[np.isfinite(points).all(axis=1)]
            if np.any((points >= 0).all(axis=1) & (points <= (width, height)).all(axis=1)):
                runs.append("M" + " ".join(f"{x:g},{y:g}" for x, y in points))
        return f'<path class="{kind}" d="{"".join(runs)}"/>'

    graticule = list(frame.graticule())
    parts = [path("graticule", [line for _, line in graticule])]
    parts += [
        path(kind, lines) for kind, lines in zip(("coast", "border"), frame.outlines, strict=True)
    ]
    for label, line in graticule:
        x, y = _on_page(frame, *line.T)
        inside = np.flatnonzero((x > 2) & (x < width - 28) & (y > 10) & (y < height - 3))
        if inside.size:
            n = inside[np.argmin(x[inside]) if label[-1] in "NS" else np.argmax(y[inside])]
            if label[-1] in "NS" or y[n] > height - 15:
                parts.append(f'<text class="degrees" x="{x[n]:.0f}" y="{y[n]:.0f}">{label}</text>')
    for name, site in stations.items():
        x, y = _on_page(frame, *frame.project(*site))
        if 0 <= x <= width and 0 <= y <= height:
            parts.append(f'<path class="site" d="M{x:.1f},{y:.1f}m0,-5l4.5,8h-9z"/>')
            parts.append(
                f'<text class="name" x="{x + 5:.1f}" y="{y - 4:.1f}">{escape(name)}</text>'
            )
    return f'<svg viewBox="0 0 {width:.1f} {height:.1f}" aria-hidden="true">{"".join(parts)}</svg>'


def _view(frame: MapFrame) -> tuple[float, float]:
    scale = _VIEW / max(frame.width, frame.height)
    return frame.width * scale, frame.height * scale


def _on_page(frame: MapFrame, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = _VIEW / max(frame.width, frame.height)
    return (x - frame.extent[0]) * scale, (frame.extent[3] - y) * scale


def _round_up(*fields: Any) -> float:
    end = centred_norm(*fields).vmax or 1.0
    unit = 10 ** math.floor(math.log10(end)) / 2
    return round(math.ceil(end / unit) * unit, 6)


def _packed(parts: Callable[[], Iterable[np.ndarray]], dtype: str) -> dict[str, Any]:
    """Little-endian integers in base64, of which the lowest means missing."""
    limits, reach = np.iinfo(dtype), 2.0
    if dtype != "int8":
        reach = min(max(float(np.abs(p[np.isfinite(p)]).max(initial=1e-6)) for p in parts()), 1000)
    scale, raw = reach / limits.max, bytearray()
    for values in parts():
        numbers = np.clip(np.round(values / scale), -limits.max, limits.max)
        numbers = np.where(np.isfinite(values), numbers, limits.min)
        raw += numbers.astype(np.dtype(dtype).newbyteorder("<")).tobytes()
    return {"bytes": limits.bits // 8, "scale": scale, "base64": base64.b64encode(raw).decode()}
