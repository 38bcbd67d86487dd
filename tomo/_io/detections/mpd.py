"""SKiYMET meteor position data."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tomo._config.network import Link, Station
from tomo._core.errors import warn
from tomo._io.detections.records import CHUNK_ROWS, ERROR, VELOCITY, Records, one_link
from tomo._io.text import first_lines, read_table

AMBIGUOUS = "ambiguous position (Ambig is not 1)"
REPEATED = "weaker echo of the same trail"

_COLUMNS = {
    "range_km": "rge",
    "azimuth_deg": "phi0",
    "zenith_deg": "theta",
    VELOCITY: "vrad",
    ERROR: "delvr",
}
# Echoes this close in time, range and direction are one trail.
_SAME_SECONDS, _SAME_KM, _SAME_DEGREES = 1.0, 3.0, 2.0
_MOST_REPEATS = 100
_COLUMN_LINE = re.compile(rb"(?im)^.*\brge\b.*\bvrad\b.*$")
# Wide numbers leave no blank between the file's five-letter name, the range, height and velocity.
_RUN_TOGETHER = (
    re.compile(rb"(?m)^( *\S+ +\S+ +\w{5})(\d{3,}\.\d)"),
    re.compile(rb"(?m)^( *\S+ +\S+ +\S+ +\d+\.\d)(-?\d+\.\d)"),
    re.compile(rb"(\.\d{1,3})(-\d+\.)"),
)
_NUMBER = r"[-+]?\d+(?:\.\d*)?"
_PLACE = re.compile(rf"({_NUMBER}) ?([NS]?)[,;\s]+({_NUMBER}) ?([EW]?)", re.IGNORECASE)


def mpd_records(path: Path) -> Iterator[Records]:
    """The unambiguous echoes, one for each trail."""
    table = read_table(path, ("date", "time", *_COLUMNS.values()), repair=_mend, skip_broken=True)
    table.require("date", "time", "ambig", *_COLUMNS.values())
    header = _header(path)
    time = table.times()
    values = {name: table.numbers(column, lenient=True) for name, column in _COLUMNS.items()}
    # Phi0 runs anticlockwise from east.
    phi = values["azimuth_deg"]
    values["azimuth_deg"] = np.where(abs(phi) <= 360, (90 - phi) % 360, phi)
    strength = table.find("amax", "snrdb")
    amplitude = table.numbers(strength, lenient=True) if strength else np.zeros(len(table))

    unique = np.flatnonzero(table.numbers("ambig", lenient=True) == 1)
    weaker = _weaker(time[unique], {n: v[unique] for n, v in values.items()}, amplitude[unique])
    kept, dropped = unique[~weaker], table.dropped
    dropped.update({AMBIGUOUS: len(table) - len(unique), REPEATED: int(weaker.sum())})
    in_name = re.fullmatch(r"mp\d{8}\.(.+)\.mpd.*", path.name, re.IGNORECASE)
    name = header.get("SITENAME") or (in_name[1] if in_name else "radar")
    site = (_station(path, header), _radar(header))
    for start in range(0, max(len(kept), 1), CHUNK_ROWS):
        rows = kept[start : start + CHUNK_ROWS]
        piece = {column: value[rows] for column, value in values.items()}
        yield Records(str(path), time[rows], one_link(name, len(rows)), piece, +dropped, site=site)
        dropped.clear()


def _mend(text: bytes) -> bytes:
    """A plain table: without the header, and with blanks between all columns."""
    if columns := _COLUMN_LINE.search(text):
        names = re.sub(rb"(?i)ant pair", b"ant-pair", columns[0])
        text = b"\n" * text.count(b"\n", 0, columns.start()) + names + text[columns.end() :]
    for pattern in _RUN_TOGETHER:
        text = pattern.sub(rb"\1 \2", text)
    return text


def _header(path: Path) -> dict[str, str]:
    header = {}
    for line in first_lines(path):
        if _COLUMN_LINE.match(line.encode()):
            break
        if entry := re.match(r'[\s"#]*(\w+)[\s,;:="]+(.*)', line):
            header[entry[1].upper()] = entry[2].strip(' \t,;"')
    return header


def _station(path: Path, header: dict[str, str]) -> Station | None:
    stated = _place(_PLACE.fullmatch(header.get("LOCATION", "")))
    fix = _place(_PLACE.search(header.get("GPS_STATUS", "")))
    if stated and fix and abs(stated.longitude + fix.longitude) < 0.5 < abs(fix.longitude):
        warn(
            f"{path}: the longitude is {stated.longitude:g} in LOCATION, but {fix.longitude:g} in "
            "GPS_STATUS. Give the right one in the run file, which overrides the header."
        )
    return stated


def _place(match: re.Match[str] | None) -> Station | None:
    if match is None:
        return None
    latitude, longitude = (
        -abs(float(number)) if side.upper() in ("S", "W") else float(number)
        for number, side in (match.group(1, 2), match.group(3, 4))
    )
    possible = abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)
    return Station(latitude=latitude, longitude=longitude) if possible else None


def _radar(header: dict[str, str]) -> Link:
    numbers = (re.match(r"\d+(\.\d*)?(e\+?\d)?", header.get(n, "")) for n in ("FREQUENCY", "PRF"))
    frequency, prf = (float(match[0]) if match else 0.0 for match in numbers)
    megahertz = next(
        (f for f in (frequency / 1e6, frequency / 1e3, frequency) if 1 < f < 1e3), None
    )
    return Link(frequency_mhz=megahertz, prf_hz=prf if 0 < prf <= 1e5 else None)


def _weaker(time: np.ndarray, values: dict[str, np.ndarray], amplitude: np.ndarray) -> np.ndarray:
    """Which echoes have a stronger one of the same trail. Of equal ones, the first is kept."""
    order = np.argsort(time, kind="stable")
    seconds = (time[order] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    reach, amplitude = values["range_km"][order], np.nan_to_num(amplitude[order])
    azimuth, zenith = (np.radians(values[name][order]) for name in ("azimuth_deg", "zenith_deg"))
    weaker, one = np.zeros(len(order), bool), np.arange(len(order))
    for lag in range(1, _MOST_REPEATS):
        one = one[one + lag < len(order)]
        one = one[seconds[one + lag] - seconds[one] <= _SAME_SECONDS]
        other = one + lag
        cosine = np.cos(zenith[one]) * np.cos(zenith[other])
        cosine += (
            np.sin(zenith[one]) * np.sin(zenith[other]) * np.cos(azimuth[one] - azimuth[other])
        )
        same = (abs(reach[one] - reach[other]) <= _SAME_KM) & (
            cosine >= np.cos(np.radians(_SAME_DEGREES))
        )
        weaker[order[np.where(amplitude[one] < amplitude[other], one, other)[same]]] = True
    return weaker
