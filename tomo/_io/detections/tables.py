"""Detections tables, as text or netCDF: ours, and others' through the [columns] table."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from tomo._config.columns import ColumnsSection
from tomo._core.errors import TomoError
from tomo._core.units import factor_to
from tomo._io.arrays import ArrayTable
from tomo._io.binary import reading
from tomo._io.detections.geometry import from_north
from tomo._io.detections.records import (
    CHUNK_ROWS,
    ECHO,
    ERROR,
    LOCATED,
    MEASURED,
    VELOCITY,
    Records,
    fills_in,
    one_link,
)
from tomo._io.epochs import is_count
from tomo._io.product import open_product
from tomo._io.remarks import offer_columns, warn_once
from tomo._io.streams import check_size
from tomo._io.text import TIME_NAMES, Table, normalise
from tomo._io.zones import to_utc, zone_in

NAMES = ("time", "link", *MEASURED, VELOCITY, ERROR, *LOCATED, *ECHO, "elevation_deg", "date")
_OF_STATIONS = [
    f"{word}{ending}"
    for word in ("link", "receiver", "rx", "station", "site", "radar", "stn", "instrument")
    for ending in ("", "_name", "name", "_id", "id", "_code", "_no", "_number")
]
_OF_TRANSMITTERS = ("transmitter", "tx", "transmitter_name", "tx_name", "tx_site", "tx_station")
_AMBIGUITIES = ("ambig", "ambiguity", "ambiguities", "ambiguous")
_BARE_TIME_UNITS = ("h", "hours", "min", "minutes", "s", "seconds", "ms", "days", "hhmm", "hhmmss")
_ANGLES = ("azimuth_deg", "zenith_deg", "elevation_deg")
# Each column's unit, and the setting that names another.
_UNITS = {
    "range_km": ("km", "range_unit"),
    "altitude_km": ("km", "altitude_unit"),
    **dict.fromkeys(_ANGLES, ("deg", "angle_unit")),
    **dict.fromkeys(("latitude", "longitude"), ("deg", "")),
    **dict.fromkeys((VELOCITY, ERROR), ("m/s", "velocity_unit")),
}
_ECHO_HEADINGS = {
    "amplitude": ("amplitude", "amax"),
    "snr_db": ("snr_db", "snrdb", "snr"),
    "decay_time_s": ("decay_time_s", "decay_time", "tau"),
}
# The units that each may state, and what they are worth.
_ECHO_UNITS = {
    "snr_db": {"db": 1.0},
    "decay_time_s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3},
}


class MissingColumnError(TomoError):
    """A table lacks a column that detections need. `names` are those that it has."""

    names: tuple[str, ...] = ()


def expected_names(columns: ColumnsSection) -> list[str]:
    """The headings by which a table's header line is found."""
    return [*filter(None, (getattr(columns, name) for name in NAMES)), *NAMES]


def netcdf_records(path: Path, columns: ColumnsSection) -> Iterator[Records]:
    """A netCDF file or Zarr store with one variable for each column, in pieces."""
    with open_product(path, lazy=True) as dataset, reading(path, "netCDF"):
        whole = ArrayTable(path, dataset.variables)
        _headings(whole, _applicable(whole, columns))
        wanted = {VELOCITY, normalise(columns.radial_velocity or "")}
        dims = next(v.dims for n, v in dataset.variables.items() if normalise(str(n)) in wanted)
        if len(dims) != 1:
            raise TomoError(f"{path}: the velocities must lie along one dimension, not {dims}.")
        along = {name: v for name, v in dataset.variables.items() if v.dims == dims}
        offer_columns((normalise(str(n)), str(n)) for n in along if n != dims[0])
        # Space that was never written takes no room on disk, so a small file may claim any size.
        check_size(path, 8 * dataset.sizes[dims[0]])
        for start in range(0, dataset.sizes[dims[0]], CHUNK_ROWS):
            piece = {name: v[start : start + CHUNK_ROWS] for name, v in along.items()}
            yield table_records(ArrayTable(path, piece), columns)


def table_records(table: Table | ArrayTable, columns: ColumnsSection) -> Records:
    """A table's rows in our names, units and conventions."""
    columns = _applicable(table, columns)
    headings = _headings(table, columns)
    unit = (table.unit(headings[VELOCITY]) or columns.velocity_unit or "").lower()
    in_hertz = unit == "hz" and columns.velocity_unit in (None, "Hz")
    values, stated, stored = {}, set(), {}
    for name in (name for name in headings if name != "link"):
        numbers = table.numbers(headings[name])
        if columns.missing:
            numbers[np.isin(numbers, columns.missing)] = np.nan
        convertible = name in _UNITS and not (in_hertz and name in (VELOCITY, ERROR))
        values[name] = stored[name] = numbers
        if convertible and (factor := _factor(table, headings[name], name, columns)):
            stated.add(name)
            values[name] = numbers * factor
    fills = fills_in(stored[VELOCITY], stored.get(ERROR))
    _refuse_other_units(table, {name: values[name] for name in values.keys() - stated})
    if "elevation_deg" in values:
        values["zenith_deg"] = 90 - values.pop("elevation_deg")
    if "azimuth_deg" in values:
        values["azimuth_deg"] = from_north(values["azimuth_deg"], columns.azimuth_convention)
    values[VELOCITY] *= columns.doppler_sign
    values |= _echo_properties(table, columns)
    count = len(values[VELOCITY])
    values.setdefault(ERROR, np.full(count, np.nan))
    link, ends = (
        (table.labels(headings["link"]), None) if "link" in headings else _stations(table, count)
    )
    _warn_of_ambiguities(table)
    _warn_of_midnights(table, time := _times(table, columns), headings.values())
    used = {*headings, *values, "time", "time_unit", "date_order", "missing"}
    used |= {"date"} if isinstance(table, Table) else set()
    used |= {_UNITS[name][1] for name in headings if name in _UNITS} | {"doppler_sign"}
    used |= {"azimuth_convention"} if "azimuth_deg" in headings else set()
    return Records(
        str(table.path),
        time,
        link,
        values,
        table.dropped,
        in_hertz,
        lines=table.lines if isinstance(table, Table) else None,
        fills=fills,
        ends=ends,
        settings_used=frozenset(used & columns.model_fields_set),
    )


def _stations(
    table: Table | ArrayTable, count: int
) -> tuple[pd.Categorical, dict[str, tuple[str, str]] | None]:
    """The links of a table that names its stations instead, and the ends of each "TX-RX"."""
    heading, source = table.find(*_OF_STATIONS), table.find(*_OF_TRANSMITTERS)
    if not (heading or source):
        return one_link("", count), None
    link, ends = table.labels(heading or str(source)), {}
    if heading and source and count:
        codes, pairs = pd.MultiIndex.from_arrays([table.labels(source), link]).factorize()
        names = [f"{tx}-{rx}" if tx and rx and tx != rx else rx for tx, rx in pairs]
        link = pd.Categorical(np.array(names, object)[codes])
        ends = {name: pair for name, pair in zip(names, pairs, strict=True) if name != pair[1]}
    return link, ends


def _warn_of_ambiguities(table: Table | ArrayTable) -> None:
    with suppress(TomoError):
        heading = table.find(*_AMBIGUITIES)
        if heading and np.unique(table.numbers(heading), equal_nan=True).size > 1:
            warn_once(
                heading,
                f"{table.path}: the column {heading} is not applied, so each possible position of "
                "an ambiguous echo counts as a meteor. Keep only the unambiguous rows.",
            )


def _echo_properties(table: Table | ArrayTable, columns: ColumnsSection) -> dict[str, np.ndarray]:
    """Those of `ECHO` that the table has in a known unit. Winds need none, so none refuses it."""
    found = {}
    for name, headings in _ECHO_HEADINGS.items():
        named = getattr(columns, name)
        for heading in (h for h in ([named] if named else headings) if h in table):
            unit = (table.unit(heading) or "").lower()
            implied = not unit and (named or heading in (name, "snrdb"))
            factor = 1.0 if implied or name == "amplitude" else _ECHO_UNITS[name].get(unit)
            if factor is None:
                continue
            with suppress(TomoError):
                lenient = {"lenient": True} if isinstance(table, Table) else {}
                numbers = table.numbers(heading, **lenient)
                numbers[np.isin(numbers, columns.missing)] = np.nan
                in_db = name == "amplitude" and unit == "db"
                found[name] = 10 ** (numbers.clip(max=999) / 20) if in_db else numbers * factor
                break
    return found


def _applicable(table: Table | ArrayTable, columns: ColumnsSection) -> ColumnsSection:
    """The section, unless it describes another of the run's tables and this one is in our form."""
    renamed = {
        name: heading
        for name in NAMES
        if (heading := getattr(columns, name)) and normalise(heading) != name
    }
    ours = renamed and not any(heading in table for heading in renamed.values())
    if ours and VELOCITY in table and renamed.keys() & {VELOCITY, *MEASURED, *LOCATED}:
        return ColumnsSection(date_order=columns.date_order)
    for name in NAMES:
        if (heading := getattr(columns, name)) and heading not in table:
            raise TomoError(
                f"{table.path} has no column {heading!r}, which the run file gives as "
                f"columns.{name}. Its columns are {', '.join(table.names[:40])}."
            )
    return columns


def _headings(table: Table | ArrayTable, columns: ColumnsSection) -> dict[str, str]:
    """The table's name for each column that will be read, other than the time."""
    found = {}
    for name in NAMES[1:-1]:
        bare = name.removesuffix("_km").removesuffix("_deg")
        if heading := getattr(columns, name) or (name if name in table else None):
            found[name] = heading
        elif bare in table and table.unit(bare):  # As in "Range (km)".
            found[name] = bare
    by_elevation = "elevation_deg" in found and ("zenith_deg" not in found or columns.elevation_deg)
    measured = (*MEASURED[:2], "elevation_deg") if by_elevation else MEASURED
    geometry = max(LOCATED, measured, key=lambda kind: np.mean([name in found for name in kind]))
    if not found.keys() & set(geometry):
        geometry = measured
    if missing := [name for name in (*geometry, VELOCITY) if name not in found]:
        spare = set(table.names) - set(NAMES)
        near = get_close_matches(missing[0], spare, 1, cutoff=0.5) or ["its heading"]
        error = MissingColumnError(
            f"{table.path} has no column {', '.join(missing)}. Its columns are "
            f"{', '.join(table.names[:40]) or 'none'}. If one has another name, say so under "
            f'[columns] in the run file, as in {missing[0]} = "{near[0]}".'
        )
        error.names = table.names
        raise error
    spare = set(table.names).difference(NAMES, map(normalise, found.values()))
    velocity = f"{normalise(found[VELOCITY])}_error"
    near = [n for own in (ERROR, velocity) for n in get_close_matches(own, spare, 1, cutoff=0.8)]
    if ERROR not in found and near:
        warn_once(
            "unused error",
            f"{table.path}: {near[0]} is not used. To use it, "
            f'set {ERROR} = "{near[0]}" under [columns] in the run file.',
        )
    return {name: found[name] for name in (*geometry, VELOCITY, ERROR, "link") if name in found}


def _factor(
    table: Table | ArrayTable, heading: str, name: str, columns: ColumnsSection
) -> float | None:
    """What converts a column to our unit, or None if its unit is stated nowhere."""
    target, setting = _UNITS[name]
    place = f"{table.path}: the column {heading}"
    own, given = table.unit(heading), getattr(columns, setting, None)
    if given in (None, "Hz"):
        if own and given:
            raise TomoError(f"{place} is in {own}, but columns.{setting} is {given}. Mend one.")
        return factor_to(target, own, place) if own else None
    factor = factor_to(target, given, place)
    try:
        agree = not own or factor_to(target, own, place) == factor
    except TomoError:
        agree = True  # The setting stands in for a spelling that we do not know.
    if not agree:
        raise TomoError(f"{place} is in {own}, but columns.{setting} is {given}. Mend one.")
    return factor


def _refuse_other_units(table: Table | ArrayTable, values: dict[str, np.ndarray]) -> None:
    """Stop at columns of unstated unit whose values are not what that unit would give."""
    samples = {name: column[:: len(column) // 2_000 + 1] for name, column in values.items()}
    known = {name: sample[np.isfinite(sample)] for name, sample in samples.items()}
    for name, most in (("range_km", 5_000), ("altitude_km", 1_000)):
        if len(column := known.get(name, ())) and np.mean(np.greater(column, most)) > 0.5:
            raise TomoError(
                f"{table.path}: {name} is typically {np.median(column):,.0f}, which looks like "
                f'metres. If so, set {_UNITS[name][1]} = "m" under [columns] in the run file.'
            )
    if (
        len(speeds := np.unique(abs(known.get(VELOCITY, np.empty(0))[:1000]))) > 5
        and np.median(speeds) > 998
    ):
        raise TomoError(
            f"{table.path}: {VELOCITY} is typically {np.median(speeds):,.0f}, too fast for m/s. "
            'Set velocity_unit, such as "cm/s", under [columns] in the run file.'
        )
    small = {
        name: column
        for name, most in zip(_ANGLES, (6.3, 1.6, 1.6), strict=True)
        if (column := known.get(name, np.empty(0))).size
        and np.mean(abs(column) <= most) > 0.9
        and (column % 1).any()
    }
    # One angle alone may be small by chance in a few rows, or belong to a fixed beam.
    if len(small) > 1 or any(c.size >= 10 and c.std() > 0.1 for c in small.values()):
        raise TomoError(
            f"{table.path}: the values of {' and '.join(small)} are so small that they look like "
            'radians. Set angle_unit = "rad" or "deg" under [columns] in the run file.'
        )


def _times(table: Table | ArrayTable, columns: ColumnsSection) -> np.ndarray:
    order, unit = columns.date_order, columns.time_unit
    if unit and not (is_count(unit) or zone_in(unit) or unit.lower() in _BARE_TIME_UNITS):
        raise TomoError(
            f"columns.time_unit = {unit!r} is neither a zone nor a count that tomo knows. Write "
            'it as in "UTC+1", "Europe/Oslo", "mjd", "gps" or "hours since 2020-01-01".'
        )
    if isinstance(table, ArrayTable):
        times = table.times(columns.time, unit=unit if unit and is_count(unit) else None)
        try:
            return to_utc(times, zone_in(unit))
        except ValueError as error:
            raise TomoError(f"{table.path}: the time {error}, or in columns.time_unit.") from None
    return table.times(columns.time, date=columns.date, date_order=order, unit=unit)


def _warn_of_midnights(table: Table | ArrayTable, time: np.ndarray, taken: Iterable[str]) -> None:
    """Where the times are only dates, and some other column might hold the rest."""
    spare = [name for name in table.names if name not in {*NAMES, *map(normalise, taken)}]
    if isinstance(table, Table):
        spare = [] if table.has_clock else [name for name in spare if name not in TIME_NAMES]
    elif spare := [name for name in spare if name in TIME_NAMES]:
        spare = spare if (time == time.astype("datetime64[D]")).all() else []
    if spare and len(time) > 1:
        warn_once(
            "no clock",
            f"{table.path} gives dates only, so every row is at midnight. If one of "
            f"{', '.join(spare[:40])} has the time of day, add it to the time or, in a text "
            "table, set it as time under [columns] in the run file.",
        )
