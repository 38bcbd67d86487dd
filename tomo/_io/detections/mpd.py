"""SKiYMET meteor position data."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tomo._config.network import Link, Station
from tomo._core.errors import warn
from tomo._io.detections.merging import WEAKER
from tomo._io.detections.records import CHUNK_ROWS, ERROR, VELOCITY, Records, fills_in, one_link
from tomo._io.text import first_lines, read_table
from tomo._io.text.rows import BROKEN

AMBIGUOUS = "ambiguous position (Ambig is not 1)"

_COLUMNS = {
    "range_km": "rge",
    "azimuth_deg": "phi0",
    "zenith_deg": "theta",
    VELOCITY: "vrad",
    ERROR: "delvr",
}
_ECHO_COLUMNS = {"amplitude": "amax", "snr_db": "snrdb", "decay_time_s": "tau"}
# With merge_trails = "mpd", echoes this close in time, range and direction are one trail.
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


def mpd_records(path: Path, as_first_stores: bool) -> Iterator[Records]:
    """The unambiguous echoes. `as_first_stores` is the reading of merge_trails = "mpd"."""
    table = read_table(path, ("date", "time", *_COLUMNS.values()), repair=_mend, skip_broken=True)
    table.require("date", "time", "ambig", *_COLUMNS.values())
    header = _header(path, with_units=not as_first_stores)
    time = table.times(lenient=True)
    values = {name: table.numbers(column, lenient=True) for name, column in _COLUMNS.items()}
    # Phi0 runs anticlockwise from east.
    phi = values["azimuth_deg"]
    values["azimuth_deg"] = np.where(abs(phi) <= 360, (90 - phi) % 360, phi)
    values |= {n: table.numbers(c, lenient=True) for n, c in _ECHO_COLUMNS.items() if c in table}

    dropped, undated = table.dropped, np.flatnonzero(np.isnat(time))
    if undated.size:
        warn(
            f"{table.where(undated[0])}: the date or time is damaged. Such lines are left out "
            f"({undated.size:,} in this file)."
        )
    kept = np.flatnonzero((table.numbers("ambig", lenient=True) == 1) & ~np.isnat(time))
    dropped.update({BROKEN: undated.size, AMBIGUOUS: len(table) - len(kept) - undated.size})
    if as_first_stores:
        weaker = _weaker(time[kept], {name: column[kept] for name, column in values.items()})
        kept, dropped[WEAKER] = kept[~weaker], int(weaker.sum())
    in_name = re.fullmatch(r"mp\d{8}\.(.+)\.mpd.*", path.name, re.IGNORECASE)
    name = header.get("SITENAME") or (in_name[1] if in_name else "radar")
    site = (_station(path, header, refined=not as_first_stores), _radar(header))
    for start in range(0, max(len(kept), 1), CHUNK_ROWS):
        rows = kept[start : start + CHUNK_ROWS]
        piece = {column: value[rows] for column, value in values.items()}
        yield Records(
            str(path),
            time[rows],
            one_link(name, len(rows)),
            piece,
            +dropped,
            site=site,
            lines=table.lines[rows],
            fills=fills_in(piece[VELOCITY], piece[ERROR]),
        )
        dropped.clear()


def _mend(text: bytes) -> bytes:
    """A plain table: without the header, and with blanks between all columns."""
    text = text.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if columns := _COLUMN_LINE.search(text):
        names = re.sub(rb"(?i)ant pair", b"ant-pair", columns[0])
        text = b"\n" * text.count(b"\n", 0, columns.start()) + names + text[columns.end() :]
    for pattern in _RUN_TOGETHER:
        text = pattern.sub(rb"\1 \2", text)
    return text


def _header(path: Path, with_units: bool) -> dict[str, str]:
    header = {}
    for line in first_lines(path):
        if _COLUMN_LINE.match(line.encode()):
            break
        if with_units:  # As in FREQUENCY(MHz). The size of a value tells its unit.
            line = re.sub(r"(?<=\w) ?[(\[][A-Za-z]+[)\]]", " ", line, count=1)
        if entry := re.match(r'[\s"#]*(\w+)[\s,;:="]+(.*)', line):
            header[entry[1].upper()] = entry[2].strip(' \t,;"')
    return header


def _station(path: Path, header: dict[str, str], refined: bool) -> Station | None:
    """LOCATION or, if `refined` and that is missing or only the GPS fix rounded, the fix."""
    stated = _place(_PLACE.fullmatch(header.get("LOCATION", "")))
    fix = _place(_PLACE.search(header.get("GPS_STATUS", "")))
    if stated and fix and abs(stated.longitude + fix.longitude) < 0.5 < abs(fix.longitude):
        warn(
            f"{path}: the longitude is {stated.longitude:g} in LOCATION, but {fix.longitude:g} in "
            "GPS_STATUS. Give the right one in the run file, which overrides the header."
        )
    if not (refined and fix):
        return stated
    if stated is None:
        return fix
    place, precise = (np.array([site.latitude, site.longitude]) for site in (stated, fix))
    offset = np.abs((place - precise + 180) % 360 - 180).max()
    # Some headers cut the decimals off, so a whole unit of the last one is allowed.
    rounded = any(offset < 10.0**-n and (place.round(n) == place).all() for n in range(3))
    return fix if rounded else stated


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


def _weaker(time: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
    """Which echoes have a stronger one of the same trail. Of equal ones, the first is kept."""
    amplitude = values.get("amplitude", values.get("snr_db", np.zeros(len(time))))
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
