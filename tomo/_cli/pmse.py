"""tomo pmse: polar mesosphere summer echoes."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

from tomo._core.console import say

pmse = App(
    name="pmse",
    version_flags=(),
    help="""Detect polar mesosphere summer echoes, and build climatologies and trends.

Example: tomo pmse climatology radar/ --radars andoya --out climatology.nc --figure climatology.png
""",
)

Files = Annotated[list[str] | None, Parameter(consume_multiple=True)]


@Parameter(name="*", group="Reading")
@dataclass(frozen=True, kw_only=True)
class _Reading:
    variable: str | None = None
    """The variable or column, unless it is called reflectivity, power or electron_density."""
    scale: Literal["linear", "log10", "db"] | None = None
    """How the numbers are stored."""
    exclude: Path | None = None
    """A table of intervals to leave out, such as heating, with the columns start and end."""
    altitudes: tuple[float, float] | None = None
    """The lowest and highest in km: 70 100 for reflectivity and 80 90 for density by default."""
    start: str | None = None
    """The first year or ISO time to use."""
    end: str | None = None
    """The last year to use, or the ISO time at which to stop."""
    blanks_are_quiet: bool = False
    """Take missing values in a stored profile to mean no echo, rather than not observed."""


@Parameter(name="*", group="Reading")
@dataclass(frozen=True, kw_only=True)
class _RadarReading(_Reading):
    radars: str | None = None
    """The radar of each period: andoya, a built-in name such as MAARSY, or a table."""
    step: str = "5min"
    """The averaging time of power or reflectivity."""


_PLAIN, _RADAR = _Reading(), _RadarReading()


@pmse.command
def detect(
    files: list[str],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    threshold: float | None = None,
    min_duration: str | None = None,
    prominence: float | None = None,
    keep_meteors: bool = False,
    reading: _RadarReading = _RADAR,
) -> None:
    """Flag the echoes in a record, and count their layers.

    Example: tomo pmse detect july.nc --start 2020-07-01 --end 2020-07-03 --figure echoes.png

    Parameters
    ----------
    files
        Power, reflectivity or electron density: files, folders or patterns.
    out
        A netCDF file for the averaged record and its flags.
    figure
        A PNG, PDF or SVG file.
    threshold
        By default 1e-15 per metre at 85 km, or 2.6e11 per cubic metre.
    min_duration
        By default 20min for reflectivity and 1min for density.
    prominence
        In density, count peaks that stand out by this many decades, rather than runs of gates.
    keep_meteors
        In density, leave short flashes in.
    """
    from tomo._cli import _pmse_report as _report
    from tomo.pmse import detect

    outputs = _report.Outputs(files, out, figure)
    criteria: dict[str, Any] = {"threshold": threshold, "min_duration": min_duration}
    criteria |= {"prominence": prominence, "remove_meteors": not keep_meteors}
    _report.deliver(outputs, detect(files, **criteria, **asdict(reading)))


@pmse.command
def climatology(
    files: list[str],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    table: Path | None = None,
    threshold: float = 1e-15,
    min_duration: str = "20min",
    latitude: float | None = None,
    longitude: float | None = None,
    months: Annotated[list[int] | None, Parameter(consume_multiple=True)] = None,
    reading: _RadarReading = _RADAR,
) -> None:
    """Sum up a record of any length by season, local time and altitude.

    Example: tomo pmse climatology radar/ --radars andoya --longitude 16 --out climatology.nc

    Parameters
    ----------
    files
        Power or reflectivity: files, folders or patterns.
    out
        A netCDF file for the whole result, which tomo pmse trends reads.
    figure
        A PNG, PDF or SVG file.
    table
        A CSV file with a row for each season.
    threshold
        Reflectivity per metre at 85 km. It grows with the square of altitude.
    min_duration
        How long an echo must last in one gate.
    latitude
        Of the radar. Its sign sets the hemisphere.
    longitude
        Of the radar, for local time.
    months
        The core of the season: 6 7 by default, or 12 1 in the south.
    """
    from tomo._cli import _pmse_report as _report
    from tomo.pmse import climatology

    outputs = _report.Outputs([*files, reading.exclude, reading.radars], out, figure, table)
    options = asdict(reading)
    options |= {"latitude": latitude, "longitude": longitude, "months": months}
    _report.deliver(
        outputs, climatology(files, threshold=threshold, min_duration=min_duration, **options)
    )


@pmse.command
def layers(
    files: list[str],
    /,
    *,
    indices: Files = None,
    out: Path | None = None,
    figure: Path | None = None,
    table: Path | None = None,
    threshold: float = 2.6e11,
    sweep: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    min_duration: str = "1min",
    prominence: float | None = None,
    keep_meteors: bool = False,
    latitude: float | None = None,
    reading: _Reading = _PLAIN,
) -> None:
    """Find how often EISCAT's echoes have one, two or three layers.

    Example: tomo pmse layers eiscat/ --indices SW-All.csv --exclude heating.csv --out layers.nc

    Parameters
    ----------
    files
        Electron density: files, folders or patterns.
    indices
        Files of F10.7 and K or Kp, to correlate with.
    out
        A netCDF file for the whole result.
    figure
        A PNG, PDF or SVG file.
    table
        A CSV file with a row for each threshold, class and year.
    threshold
        Electron density per cubic metre.
    sweep
        Other thresholds: 1e11 1.5e11 2.6e11 3e11 3.5e11 by default.
    min_duration
        How long an echo must last in one gate.
    prominence
        Count peaks that stand out by this many decades, rather than runs of gates.
    keep_meteors
        Leave short flashes in.
    latitude
        Of the radar. Its sign sets the hemisphere.
    """
    from tomo._cli import _pmse_report as _report
    from tomo.pmse import layer_statistics

    outputs = _report.Outputs([*files, *(indices or ()), reading.exclude], out, figure, table)
    options = asdict(reading)
    options |= {"threshold": threshold, "min_duration": min_duration}
    options |= {"prominence": prominence, "remove_meteors": not keep_meteors, "latitude": latitude}
    options |= {"sweep": sweep} if sweep else {}
    _report.deliver(outputs, layer_statistics(files, indices, **options))


@pmse.command
def trends(
    climatology: Path,
    /,
    *,
    indices: Files = None,
    out: Path | None = None,
    figure: Path | None = None,
    table: Path | None = None,
    proxies: Files = None,
    radar_steps: bool = False,
    steps: Files = None,
    altitude: float | None = None,
    min_coverage: float = 50.0,
) -> None:
    """Fit trends in occurrence, season dates and reflectivity.

    Example: tomo pmse trends climatology.nc --indices SW-All.csv lyman.nc --figure trends.png

    Parameters
    ----------
    climatology
        The output of tomo pmse climatology.
    indices
        Files of solar and geomagnetic indices.
    out
        A netCDF file for the whole result.
    figure
        A PNG, PDF or SVG file.
    table
        A CSV file with a row for each quantity and method.
    proxies
        The indices to regress on: ap and lyman_alpha (or f107) by default.
    radar_steps
        Let the level jump at each change of radar.
    steps
        Other years from which the level may differ.
    altitude
        Where to follow the reflectivity, in km. By default where it is strongest.
    min_coverage
        Leave out seasons whose core months were observed for less than this percentage.
    """
    from tomo._cli import _pmse_report as _report
    from tomo.pmse import trends

    outputs = _report.Outputs([climatology, *(indices or ())], out, figure, table)
    options: dict[str, Any] = {"proxies": proxies, "radar_steps": radar_steps, "steps": steps or ()}
    options |= {"altitude": altitude, "min_coverage": min_coverage}
    _report.deliver(outputs, trends(climatology, indices, **options))


@pmse.command
def simulate(
    *,
    out: Path,
    start: int | None = None,
    end: int | None = None,
    density: bool = False,
    indices: Files = None,
    trend: float = 0.3,
    latitude: float = 69.3,
    longitude: float = 16.04,
    seed: int = 0,
) -> None:
    """Simulate a record with a known season, daily cycle, peak altitude and trend.

    Example: tomo pmse simulate --start 2015 --end 2024 --out record.nc

    Parameters
    ----------
    out
        The netCDF file to write: about 7 MB for each season of reflectivity.
    start
        The first season: 1999 by default, or 2004 for density.
    end
        The last season: 2024 by default, or 2015 for density.
    density
        Simulate EISCAT campaigns of electron density, rather than reflectivity.
    indices
        Files of indices for the echoes to respond to.
    trend
        In the occurrence of reflectivity echoes, in percentage points a year.
    latitude
        Of the radar that measures reflectivity.
    longitude
        Of that radar.
    seed
        Of the random numbers.
    """
    from tomo._core.output import check_destination, stamp, write_netcdf
    from tomo.pmse import simulate, simulate_density

    check_destination(out, [".nc"], indices or ())
    options: dict[str, Any] = {"indices": indices, "seed": seed}
    options |= {name: year for name, year in (("first", start), ("last", end)) if year is not None}
    if density:
        record = simulate_density(**options)
    else:
        record = simulate(trend=trend, latitude=latitude, longitude=longitude, **options)
    dataset = record.to_dataset().assign_attrs(simulated="true")
    write_netcdf(stamp(dataset, "pmse_record", "Simulated PMSE record"), out)
    say(f"Wrote {len(record):,} simulated profiles of {record.attrs['long_name']} to {out}.")
