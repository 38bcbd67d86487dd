"""The D-region commands that work on measurements."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from tomo._cli._dregion_shared import Kind, chosen_record, given
from tomo._cli._outputs import Outputs
from tomo._core.console import say, say_table
from tomo._core.errors import TomoError
from tomo._core.output import FIGURE_SUFFIXES

Altitudes = Annotated[list[float] | None, Parameter(consume_multiple=True)]


def calibrate(
    files: list[Path],
    /,
    *,
    plasma_line: Path,
    latitude: float,
    longitude: float,
    frequency_mhz: float,
    out: Path,
    gain: Path | None = None,
    figure: Path | None = None,
    integration_s: float = 40.0,
    cross_field_nt: float = 0.0,
    elevation: float = 90.0,
    azimuth: float = 0.0,
    site_altitude_km: float = 0.0,
) -> None:
    """Turn power profiles into electron density, scaled by the plasma line.

    Example: tomo dregion calibrate power.csv --plasma-line lines.csv --frequency-mhz 430
    --latitude 18.3 --longitude -66.8 --out density.nc

    Parameters
    ----------
    files
        Tables or netCDF files of time, range_km, power and noise.
    plasma_line
        A table of time, range_km and frequency_mhz.
    latitude
        Of the radar, in degrees north.
    longitude
        Of the radar, in degrees east.
    frequency_mhz
        The radar's frequency.
    out
        The electron density, as .nc.
    gain
        A table of the near-field gain: range_km, and gain or gain_db.
    figure
        Also draw the density, as .png, .pdf or .svg.
    integration_s
        The time over which profiles are averaged. 0 keeps each.
    cross_field_nt
        The magnetic field across the beam, at the plasma line's height.
    elevation
        Of the beam, in degrees.
    azimuth
        Of the beam, in degrees clockwise from north.
    site_altitude_km
        The radar's height above the sea.
    """
    from tomo import dregion

    outputs = Outputs([*files, plasma_line, gain], out, figure)
    density = dregion.calibrate(
        list(files),
        plasma_line,
        latitude,
        longitude,
        frequency_mhz=frequency_mhz,
        gain=gain,
        integration_s=integration_s,
        cross_field_nt=cross_field_nt,
        elevation=elevation,
        azimuth=azimuth,
        site_altitude_km=site_altitude_km,
    )
    say(f"{density.sizes['time']:,} profiles of {density.sizes['altitude']:,} gates.")
    names = ["calibration_constant", "calibration_error", "plasma_line_count"]
    fits = density[names].to_dataframe()[names].drop_duplicates()
    say_table(
        ("From (UTC)", "Constant", "Error", "Plasma lines"),
        ((f"{at:%Y-%m-%d %H:%M}", f"{c:.5g}", f"{e:.2%}", n) for at, c, e, n in fits.itertuples()),
    )
    shares = [float((density["flag"] & bit > 0).mean()) for bit in (1, 2, 4)]
    say("Flagged: {:.1%} clutter, {:.1%} sporadic E, {:.1%} at the noise floor.".format(*shares))
    outputs.write(density, lambda: dregion.plot(density))


def asymmetry(
    files: list[Path],
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    altitude: Altitudes = None,
    latitude: float | None = None,
    longitude: float | None = None,
    window: int = 20,
    trim: float = 0.25,
    alpha: float = 0.05,
    test: Literal["days", "noise"] = "days",
    kind: Kind = "auto",
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Find the zenith angles at which sunset and sunrise differ.

    Example: tomo dregion asymmetry density.nc --altitude 80 85 90 --figure asymmetry.png

    Parameters
    ----------
    files
        Electron density: calibrated, simulated, EISCAT, Madrigal or tables.
    out
        The curves as .nc, or the significant ranges as .csv.
    figure
        Draw the curves, as .png, .pdf or .svg.
    altitude
        The heights in km. By default, every 5 km from 70 to 95.
    latitude
        In degrees north, if the files do not hold it.
    longitude
        In degrees east, if the files do not hold it.
    window
        The points, 0.15° apart, in the running mean and deviation.
    trim
        The share of the days dropped at each end before their mean is taken.
    alpha
        The level of the test.
    test
        Whether a difference must exceed the scatter between days, or the noise alone.
    kind
        A radar's fitted density, or its power profile, which starts lower.
    start
        Leave out profiles before this time (UTC).
    end
        Leave out profiles from this time on.
    """
    from tomo import dregion

    outputs = Outputs(files, out, figure, csv=True)
    options = given(altitude=altitude, window=window, trim=trim, alpha=alpha, test=test)
    result = dregion.asymmetry(
        chosen_record(files, kind, start, end), latitude, longitude, **options
    )
    rises, sets = (int(result[f"{side}_count"].max()) for side in ("sunrise", "sunset"))
    say(f"Sunrises: {rises}. Sunsets: {sets}.")
    ranges = dregion.asymmetry_ranges(result)
    rows: list[tuple[str, ...]] = []
    for height, tested in result["p_value"].notnull().any("zenith_angle").to_series()[::-1].items():
        found = [
            (f"{height:g} km", f"{run.start:.1f}–{run.end:.1f}°", run.higher, f"{run.ratio:.2f}")
            for run in ranges[ranges["altitude"] == height].itertuples()
        ]
        rows += found or [(f"{height:g} km", "none" if tested else "too few values", "", "")]
    say_table(("Altitude", "Significant at", "Higher", "Sunset/sunrise"), rows)
    outputs.write(
        result,
        lambda: dregion.plot(result),
        lambda: ranges.rename(columns={"altitude": "altitude_km"}),
    )


def compare(
    files: list[Path],
    /,
    *,
    model: list[str],
    out: Path | None = None,
    figure: Path | None = None,
    terms: Path | None = None,
    altitude: Altitudes = None,
    latitude: float | None = None,
    longitude: float | None = None,
    density_unit: Literal["m-3", "cm-3"] | None = None,
    window: int = 20,
    trim: float = 0.25,
    kind: Kind = "auto",
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Compare measured twilights with SIC, WACCM-D or our own chemistry.

    Example: tomo dregion compare density.nc --model SIC=sic.csv --model waccm.nc --figure both.png

    Parameters
    ----------
    files
        Electron density: calibrated, simulated, EISCAT, Madrigal or tables.
    model
        A model's file, folder or pattern, optionally as NAME=PATH. May be repeated.
    out
        The curves, as .nc.
    figure
        Draw the curves, as .png, .pdf or .svg.
    terms
        Draw the continuity terms of the first model that has them, as .png, .pdf or .svg.
    altitude
        The heights in km. By default 77, 80, 85 and 91.
    latitude
        In degrees north, if the files do not hold it.
    longitude
        In degrees east, if the files do not hold it.
    density_unit
        Of a model's columns that state none.
    window
        The points, 0.15° apart, in the running mean and deviation.
    trim
        The share of the days dropped at each end before their mean is taken.
    kind
        A radar's fitted density, or its power profile, which starts lower.
    start
        Leave out profiles before this time (UTC).
    end
        Leave out profiles from this time on.
    """
    from tomo import dregion
    from tomo._plots.style import save_figure
    from tomo.dregion._labels import TERMS
    from tomo.dregion._models import read_near
    from tomo.dregion._site import site_of

    paths = _named(model)
    outputs = Outputs([*files, *paths.values()], out, figure, others=[(terms, FIGURE_SUFFIXES)])
    record = chosen_record(files, kind, start, end)
    site = site_of(record, latitude, longitude)
    models = {name: read_near(path, site, density_unit) for name, path in paths.items()}
    with_terms = [each for each in models.values() if any(term in each for term in TERMS)]
    if terms and not with_terms:
        raise TomoError(f"--terms needs a model with any of {', '.join(TERMS)}.")
    options = given(altitude=altitude, window=window, trim=trim)
    result = dregion.compare_models(record, models, *site, **options)
    scores = result[["median_ratio", "share_within_deviation"]].to_dataframe().reset_index()
    say_table(
        ("Model", "Altitude", "Model/measured", "Within deviation"),
        (
            (
                row.model_name,
                f"{row.altitude:g} km",
                f"{row.median_ratio:.2f}",
                f"{row.share_within_deviation:.0%}",
            )
            for row in scores.dropna(subset="share_within_deviation").itertuples()
        ),
    )
    if terms:
        save_figure(dregion.plot_continuity(with_terms[0], **given(altitude=altitude)), terms)
    outputs.write(result, lambda: dregion.plot(result))


def _named(models: list[str]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for text in models:
        name, sign, path = text.partition("=")
        if not sign or Path(text).exists():
            name, path = Path(text).stem, text
        if name in paths:
            raise TomoError(f"Two models are called {name}. Name them, as in --model SIC={path}.")
        paths[name] = Path(path)
    return paths
