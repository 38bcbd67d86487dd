"""Any file that tomo reads or writes, in a few lines."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from tomo._config import Config
from tomo._io.binary import load_mat, reading
from tomo._io.identify import DENSITY, DETECTIONS, INDICES, RESULTS, WINDS, Format, identify
from tomo._io.product import open_product
from tomo._io.remarks import collecting
from tomo._io.text import read_table

Facts = list[tuple[str, str]]
"""Each fact's label and text."""


def describe(paths: Sequence[Path], config: Config, alone: bool = True) -> Facts:
    """The facts of one file, or of several GUISDAP files together.

    Only if it is `alone` are the settings that it has no use for reported.
    """
    with collecting() as remarks:
        facts = _facts(paths, config, alone)
    if remarks.unused and "Columns" not in dict(facts):
        facts += [("Not used", ", ".join(remarks.unused))]
    return facts + [("Note", note) for note in remarks.notes.values()]


def _facts(paths: Sequence[Path], config: Config, alone: bool) -> Facts:
    layout, holds = identify(paths[0])
    if layout is Format.NETCDF:
        with open_product(paths[0], lazy=True, newest=10**9) as stored:
            kind = stored.attrs.get("format_name")
            if (
                kind not in (None, "detections", "wind_profile")
                or holds in (None, RESULTS)
                or (holds != DETECTIONS and "time" not in stored)
            ):
                return _product(stored, paths[0])
    if layout is Format.GUISDAP and not load_mat(paths[0], ["r_time"]):
        arrays = (f"{name} {array.shape}" for name, array in load_mat(paths[0]).items())
        return [("Format", "MATLAB file, not a GUISDAP result"), ("Arrays", ", ".join(arrays))]
    if holds is None and layout is Format.TABLE and config.columns.model_fields_set:
        holds = DETECTIONS
    facts = [("Format", layout.title + (f", holding {holds}" if holds else ""))]
    if holds == DETECTIONS:
        return facts + _detections(paths[0], layout, config, alone)
    if holds is not None:
        return facts + {WINDS: _winds, DENSITY: _density, INDICES: _indices}[holds](paths)
    if layout is Format.TABLE:
        table = read_table(paths[0])
        facts += [("Rows", f"{len(table):,}"), ("Columns", ", ".join(table.names))]
        facts += [
            ("Note", "If these are detections, name the columns under [columns] in a run file.")
        ]
    return facts


def spell_span(times: np.ndarray, unit: str = "s") -> str:
    """The first and last of these times."""
    times = times[~np.isnat(times)].astype(f"datetime64[{unit}]")
    if not times.size:
        return "no times"
    return f"{times.min()} to {times.max()} UTC".replace("T", " ", 2 if unit != "D" else 0)


def _detections(path: Path, layout: Format, config: Config, alone: bool) -> Facts:
    from tomo._io.detections import config_of
    from tomo._io.detections.survey import survey

    found = survey({path: layout}, config, whole_run=alone)
    counts = found.rows
    links = ", ".join(f"{name or '(unnamed)'} {count:,}" for name, count in sorted(counts.items()))
    facts = [("Span", spell_span(found.span)), ("Links", links or "none")]
    if found.undescribed:
        reason = found.undescribed.removeprefix(f"{path}: ")
        return [*facts, ("Rows", f"{found.rows.total():,}, not located"), ("Problem", reason)]
    config = config_of(found.account, config)
    used = [config.links[name] for name in counts if name in config.links]
    for name, site in config.stations.items():
        if any(name in (link.transmitter, link.receiver) for link in used):
            facts += [("Station", f"{name} at {site.latitude:g}° N, {site.longitude:g}° E")]
    first, *reasons = found.account.lines()
    facts += [("Rows", first.removeprefix("Rows read: ").replace(" from 1 file", " read"))]
    facts += [
        ("", reason.strip()) for reason in reasons if reason.strip() not in found.account.notes
    ]
    if not found.account.kept:
        return [*facts, ("Problem", "no usable rows")]
    labels = (("Latitude", "° N"), ("Longitude", "° E"), ("Altitude", " km"))
    return facts + [
        (label, _extent(values, unit))
        for (label, unit), values in zip(labels, found.positions.T, strict=True)
    ]


def _winds(paths: Sequence[Path]) -> Facts:
    from tomo._io.winds import read_winds

    winds = read_winds(paths)
    return [
        ("Span", f"{spell_span(winds['time'].values)}, {winds.sizes['time']:,} times"),
        (
            "Altitude",
            f"{_extent(winds['altitude'].values, ' km')}, {winds.sizes['altitude']} levels",
        ),
        *((part, _filled(winds[part])) for part in ("u", "v", "w") if part in winds),
    ]


def _density(paths: Sequence[Path]) -> Facts:
    from tomo._io.electron_density import read_electron_density
    from tomo._io.electron_density.profiles import STATUSES

    density = read_electron_density(paths)
    counts = np.bincount(density["status"].values.ravel() + 1, minlength=len(STATUSES))
    gates = (
        f"{n:,} {name.replace('_', ' ')}"
        for name, n in zip(STATUSES, counts, strict=True)
        if n and name != "no_gate"
    )
    facts = [
        ("Kind", density.attrs["title"].lower()),
        ("Span", f"{spell_span(density['time_bounds'].values)}, {density.sizes['time']:,} records"),
        ("Altitude", _extent(density["altitude"].values, " km")),
        ("Elevation", _extent(density["elevation"].values, "°")),
        ("Gates", ", ".join(gates)),
    ]
    if "station_latitude" in density.attrs:
        place = (density.attrs[f"station_{axis}"] for axis in ("latitude", "longitude"))
        facts += [("Station", "{:g}° N, {:g}° E".format(*place))]
    return facts


def _indices(paths: Sequence[Path]) -> Facts:
    from tomo._io.indices import read_indices

    indices = read_indices(paths)
    facts = [("Span", f"{spell_span(indices['time'].values, 'D')}, {indices.sizes['time']:,} days")]
    facts += [(str(name), _filled(v)) for name, v in indices.items() if name != "f107_burst"]
    if bursts := int(np.sum(indices.get("f107_burst", 0))):
        facts += [("Note", f"f107 looks like a radio burst on {bursts:,} days: see f107_burst.")]
    return facts


def _product(stored: xr.Dataset, path: Path) -> Facts:
    about = stored.attrs
    facts = [("Format", Format.NETCDF.title)]
    if "tomo_version" in about:
        version = f"format {about.get('format_version')}, from tomo {about['tomo_version']}"
        facts = [("Format", f"{about.get('title')} ({about.get('format_name')}, {version})")]
    if "time" in stored and stored["time"].dtype.kind == "M":
        facts += [("Span", spell_span(stored["time"].values))]
    facts += [("Size", ", ".join(f"{dim} {size:,}" for dim, size in stored.sizes.items()))]
    facts += [("Variables", ", ".join(map(str, stored.data_vars)) or "none")]
    with reading(path, "netCDF"):
        if "status" in stored and stored["status"].ndim == 1:
            status = stored["status"]
            meanings = status.attrs.get("flag_meanings", "").replace("_", "-").split()
            pairs = zip(status.attrs.get("flag_values", ()), meanings, strict=False)
            counts = {meaning: int((status == value).sum()) for value, meaning in pairs}
            facts += [("Status", ", ".join(f"{n:,} {name}" for name, n in counts.items() if n))]
    return facts


def _extent(values: np.ndarray, unit: str) -> str:
    known = values[np.isfinite(values)]
    return f"{known.min():.5g} to {known.max():.5g}{unit}" if known.size else "unknown"


def _filled(variable: xr.DataArray) -> str:
    missing = int(variable.isnull().sum())
    return f"{_extent(variable.values, '')}; {missing:,} of {variable.size:,} missing"
