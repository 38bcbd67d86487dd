"""Telling what a file is from its content."""

import re
from collections.abc import Collection, Iterator
from enum import Enum
from pathlib import Path

from tomo._core.errors import TomoError, warn
from tomo._io.archives import plain_name, stored_size
from tomo._io.binary import container_of, open_hdf5
from tomo._io.madrigal import table_name
from tomo._io.paths import Paths, and_more, find_files
from tomo._io.product import open_product
from tomo._io.text import first_lines, header_names, normalise
from tomo._io.text.source import NotTextError

DETECTIONS, WINDS, DENSITY, INDICES = "detections", "winds", "electron density", "indices"
RESULTS = "other results"

DENSITY_NAMES = ("electron_density", "ne", "nel", "pop", "popl")
WIND_NAMES = {
    "u": ("u", "zonal_wind", "zonal", "eastward_wind", "uwind", "vn1", "vne"),
    "v": ("v", "meridional_wind", "meridional", "northward_wind", "vwind", "vn2", "vnn"),
    "w": ("w", "vertical_wind", "vertical", "upward_air_velocity", "wwind", "vn3", "vnu"),
}
INDEX_NAMES = {
    "ap": ("ap_avg", "ap", "ap_index", "ap3"),
    "kp": ("kp", "kp_index"),
    **{name: (name,) for name in ("hp30", "ap30", "hp60", "ap60")},
    "k": ("k", "k_index"),
    "f107": (
        *("f107", "f10_7", "f10_7_obs", "f10_7obs", "f107_obs", "f107obs", "f107_observed"),
        *("observed_flux", "fluxobsflux"),
    ),
    "f107_adjusted": (
        *("f107_adjusted", "f10_7_adj", "f10_7adj", "f107_adj", "f107adj"),
        *("adjusted_flux", "fluxadjflux"),
    ),
    "sunspot_number": ("sunspot_number", "isn", "ssn", "sn"),
    "lyman_alpha": ("lyman_alpha", "lyman_α", "ly_alpha", "lya", "irr_121", "irradiance"),
}
_TELLING = {
    DETECTIONS: {"radial_velocity", "los_up", "zenith_deg"},
    DENSITY: set(DENSITY_NAMES),
    WINDS: {*WIND_NAMES["u"], *WIND_NAMES["v"]},
    INDICES: {"kp1", "k1", *(name for names in INDEX_NAMES.values() for name in names)},
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".h5", ".hdf5", ".hdf", ".nc", ".zarr")
SUFFIXES = (*_SUFFIXES, ".mpd", ".met", ".mat")
"""The files that are looked at in a folder."""


class Format(Enum):
    """A file's layout: its name for users, and what it holds if the layout alone says so."""

    MPD = "SKiYMET meteor position data (MPD)", DETECTIONS
    SIMONE = "SIMONe or MMARIA multilink HDF5", DETECTIONS
    ATRAD = "ATRAD meteor file", DETECTIONS
    COLLM = "Collm wind HDF5", WINDS
    IAP = "IAP wind HDF5", WINDS
    GUISDAP = "MATLAB file", DENSITY
    EISCAT = "EISCAT level-3 HDF5", DENSITY
    MADRIGAL = "Madrigal HDF5", None
    CELESTRAK = "CelesTrak space weather text", INDICES
    GFZ = "GFZ Kp text", INDICES
    OMNI = "OMNI2 text", INDICES
    NETCDF = "netCDF, HDF5 or Zarr", None
    TABLE = "text table", None
    PROSE = "text without a table", None

    @property
    def title(self) -> str:
        return self.value[0]


def identify(path: Path) -> tuple[Format, str | None]:
    """A file's format, and what it appears to hold, if that can be told."""
    return _identify(path)[:2]


def _identify(path: Path, expect: Collection[str] = ()) -> tuple[Format, str | None, set[str]]:
    container = container_of(path)
    names: set[str] = set()
    product = None
    if container == "mat":
        found = Format.GUISDAP
    elif container == "hdf5":
        with open_hdf5(path) as file:
            names = {normalise(name) for name in file}
            product = file.attrs.get("format_name")
            layouts = {
                Format.SIMONE: "braggs" in file or "dops" in file,
                Format.IAP: "wind" in file and "info/datenums" in file,
                Format.COLLM: "wind" in file and "info" in file,
                Format.EISCAT: "data" in file and "metadata" in file,
                Format.MADRIGAL: "Data" in file,
            }
            if layouts[Format.MADRIGAL]:
                names = set(map(normalise, file[table_name(file)].dtype.names or ()))
        found = next((layout for layout, fits in layouts.items() if fits), Format.NETCDF)
    elif container != "other":
        with open_product(path, lazy=True) as dataset:
            found, names = Format.NETCDF, {normalise(str(name)) for name in dataset.variables}
            product = dataset.attrs.get("format_name")
    elif plain_name(path).endswith(".met"):
        found = Format.ATRAD
    else:
        found, names = _identify_text(path, expect)
    holds = found.value[1] or next((k for k, own in _TELLING.items() if own & names), None)
    return found, holds or (None if product is None else RESULTS), names


def files_holding(paths: Paths, content: str, headings: Collection[str] = ()) -> dict[Path, Format]:
    """The files to read for this content. Others are refused, or passed over in a folder.

    `headings` are further names of columns that show a table to hold it.
    """
    chosen: dict[Path, Format] = {}
    unclear: dict[Path, set[str]] = {}
    damaged: list[Path] = []
    files, own = find_files(paths, SUFFIXES), set(map(normalise, headings))
    for path, asked_for in files.items():
        try:
            found, holds, names = _identify(path, own)
        except NotTextError:
            if asked_for:
                raise
            continue
        except TomoError as fault:
            if asked_for or content == DETECTIONS or len(files) == 1:
                raise
            warn(f"Passed over a file: {fault}")
            damaged.append(path)
            continue
        holds = content if own and own <= names and not found.value[1] else holds
        holds = content if found is Format.MADRIGAL and _TELLING[content] & names else holds
        other = holds not in (content, None)
        if asked_for and other and (found.value[1] or found is Format.MADRIGAL):
            raise TomoError(f"{path} holds {holds} ({found.title}), not {content}.")
        if asked_for or not (other or found is Format.PROSE):
            chosen[path] = found
            if not (asked_for or holds) and (found is Format.TABLE or content == DETECTIONS):
                unclear[path] = names
    # Such as a list of stations. If nothing else is there, the reader says what the largest lacks.
    likeliest = unclear[max(unclear, key=stored_size)] if 0 < len(unclear) == len(chosen) else None
    chosen = {p: found for p, found in chosen.items() if unclear.get(p, likeliest) == likeliest}
    if not chosen:
        raise TomoError(f"No file in {next(iter(files)).parent} holds {content}. See tomo inspect.")
    if passed := [path for path in files if path not in chosen and path not in damaged]:
        warn(f"Passed over {and_more(passed)}: no {content} there.")
    return chosen


def _identify_text(path: Path, expect: Collection[str]) -> tuple[Format, set[str]]:
    lines = first_lines(path)
    top = [line.strip().lower() for line in lines[:200]]

    def words(part: str = "") -> Iterator[list[str]]:
        return (re.split(r"[\s,;]+", line) for line in top if part in line)

    if any({"rge", "vrad", "phi0"} <= {word.strip('"') for word in line} for line in words("phi0")):
        return Format.MPD, set()
    if ["begin", "observed"] in words("begin"):
        return Format.CELESTRAK, set()
    plain = next((line.split() for line in top if line and line[0] != "#"), [])
    if re.fullmatch(r"(19|20)\d\d \d{1,3} \d\d?(\.\d)?( [-\d.]+)+", " ".join(plain)):
        three_hourly = len(plain) == 10 and any("hh._m" in line for line in words())
        if three_hourly or (len(plain) == 28 and plain[4].endswith(".5")):
            return Format.GFZ, set()
        if 55 <= len(plain) <= 57:
            return Format.OMNI, set()
    numeric = ([bool(re.match(r"""["']?[-+.]?\d""", word)) for word in line] for line in words())
    if not any(sum(line) >= len(line) / 2 for line in numeric):
        return Format.PROSE, set()
    return Format.TABLE, header_names(
        path, lines, {"time", "date", *expect}.union(*_TELLING.values())
    )
