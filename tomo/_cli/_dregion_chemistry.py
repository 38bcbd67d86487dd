"""The D-region commands that run the ion chemistry."""

from pathlib import Path

from tomo._cli._dregion_records import Altitudes
from tomo._cli._dregion_shared import Kind, chosen_record, given
from tomo._cli._outputs import Outputs
from tomo._core.console import progress, say, say_table
from tomo._core.output import FIGURE_SUFFIXES


def simulate(
    *,
    latitude: float,
    longitude: float,
    date: str,
    out: Path,
    figure: Path | None = None,
    terms: Path | None = None,
    f107: float = 100.0,
    ap: float = 4.0,
    lyman_alpha: float | None = None,
    smoke: bool = False,
    atmosphere: Path | None = None,
    altitude: Altitudes = None,
    step_minutes: float = 2.0,
) -> None:
    """Simulate one day of the D region with a reduced ion chemistry.

    Example: tomo dregion simulate --latitude 18.3 --longitude -66.8 --date 2016-08-29 --out day.nc

    Parameters
    ----------
    latitude
        In degrees north.
    longitude
        In degrees east.
    date
        The local day, as in 2016-08-29.
    out
        The densities and the continuity terms, as .nc.
    figure
        Also draw the electron density, as .png, .pdf or .svg.
    terms
        Also draw the continuity terms at twilight, as .png, .pdf or .svg.
    f107
        The observed 10.7 cm flux, in solar flux units.
    ap
        The daily geomagnetic index, for NRLMSIS.
    lyman_alpha
        In W/m² at 1 AU. By default it follows the 10.7 cm flux.
    smoke
        Let meteoric smoke capture electrons.
    atmosphere
        A table or netCDF file of your own profiles, such as temperature or nitric_oxide.
    altitude
        The levels in km. By default, each kilometre from 60 to 95.
    step_minutes
        The spacing of the output.
    """
    from tomo import dregion
    from tomo._plots.style import save_figure
    from tomo.dregion._site import missing_twilight, site_of

    outputs = Outputs([atmosphere], out, figure, others=[(terms, FIGURE_SUFFIXES)])
    options = given(lyman_alpha=lyman_alpha, altitude=altitude, atmosphere=atmosphere)
    with progress("Solving the chemistry", 1) as advance:
        day = dregion.simulate_dregion(
            latitude, longitude, date, f107, smoke, ap=ap, step_minutes=step_minutes, **options
        )
        advance()
    angle, stride = day["solar_zenith_angle"].values, -(-day.sizes["altitude"] // 8)
    say(f"Simulated {date}, with solar zenith angles of {angle.min():.1f}° to {angle.max():.1f}°.")
    if reason := missing_twilight(day["time"].values[[angle.argmin()]], site_of(day, None, None)):
        say(f"There is no twilight: {reason}.")
    density = day["electron_density"].to_pandas().iloc[[angle.argmin(), -1], ::-stride].T
    say_table(
        ("Altitude", "Noon (m⁻³)", "Midnight (m⁻³)"),
        ((f"{z:g} km", f"{noon:.2e}", f"{night:.2e}") for z, noon, night in density.itertuples()),
    )
    if terms:
        save_figure(
            dregion.plot_continuity(day, **given(altitude=altitude and altitude[-8:])), terms
        )
    outputs.write(day, lambda: dregion.plot(day))


def retrieve(
    files: list[Path],
    /,
    *,
    out: Path,
    figure: Path | None = None,
    date: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    f107: float = 100.0,
    ap: float = 4.0,
    lyman_alpha: float | None = None,
    smoke: bool = False,
    atmosphere: Path | None = None,
    altitude: Altitudes = None,
    max_zenith: float = 100.0,
    model_error: float = 0.1,
    calibration_error: float | None = None,
    kind: Kind = "auto",
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Retrieve nitric oxide and the recombination rate from a day of electron density.

    Example: tomo dregion retrieve density.nc --f107 90 --out nitric_oxide.nc --figure kernels.png

    Parameters
    ----------
    files
        Electron density: calibrated, simulated, EISCAT, Madrigal or tables.
    out
        The profiles with their errors and kernels, as .nc.
    figure
        Also draw them, as .png, .pdf or .svg.
    date
        The local day to use. By default, the one with the most values.
    latitude
        In degrees north, if the files do not hold it.
    longitude
        In degrees east, if the files do not hold it.
    f107
        The observed 10.7 cm flux, in solar flux units.
    ap
        The daily geomagnetic index, for NRLMSIS.
    lyman_alpha
        In W/m² at 1 AU. By default it follows the 10.7 cm flux.
    smoke
        Let meteoric smoke capture electrons.
    atmosphere
        A table or netCDF file of your own a priori profiles.
    altitude
        The levels in km. By default, each kilometre from 70 to 90.
    max_zenith
        Leave out samples at a larger solar zenith angle.
    model_error
        The relative error of the chemistry, added to each binned value's noise.
    calibration_error
        Relative, and shared by all values. By default the record's own, or else 0.1.
    kind
        A radar's fitted density, or its power profile, which starts lower.
    start
        Leave out profiles before this time (UTC).
    end
        Leave out profiles from this time on.
    """
    from tomo import dregion

    outputs = Outputs([*files, atmosphere], out, figure)
    record = chosen_record(files, kind, start, end)
    options = given(date=date, f107=f107, ap=ap, lyman_alpha=lyman_alpha, smoke=smoke)
    options |= given(atmosphere=atmosphere, altitude=altitude, max_zenith=max_zenith)
    options |= given(model_error=model_error, calibration_error=calibration_error)
    with progress("Retrieving", 1) as advance:
        result = dregion.retrieve_chemistry(record, latitude, longitude, **options)
        advance()
    say(
        f"{result.attrs['date']}: χ² {float(result['chi_square']):.2f} per value, "
        f"{float(result['degrees_of_freedom']):.1f} degrees of freedom."
    )
    names = [
        f"{n}{end}" for n in ("nitric_oxide", "recombination_factor") for end in ("", "_error")
    ]
    rows = result[names].to_dataframe()[names].iloc[:: -max(1, result.sizes["altitude"] // 10)]
    say_table(
        ("Altitude", "NO (m⁻³)", "Error", "Recombination factor", "Error"),
        (
            (f"{z:g} km", f"{a:.2e}", f"{b:.0%}", f"{c:.2f}", f"{d:.0%}")
            for z, a, b, c, d in rows.itertuples()
        ),
    )
    outputs.write(result, lambda: dregion.plot(result))


def smoke(
    *,
    latitude: float,
    longitude: float,
    date: str,
    noise_floor: float,
    out: Path | None = None,
    figure: Path | None = None,
    f107: float = 100.0,
    days: int = 1,
    integration_s: float = 40.0,
    gate_km: float = 0.3,
    zenith_range: tuple[float, float] = (90.0, 110.0),
    altitude: Altitudes = None,
    atmosphere: Path | None = None,
    radius_nm: float | None = None,
    abundance: float | None = None,
    photodetachment: float | None = None,
    model_error: float = 0.1,
) -> None:
    """Say whether a radar with this noise could tell meteoric smoke from none.

    Example: tomo dregion smoke --latitude 18.3 --longitude -66.8 --date 2016-08-29
    --noise-floor 3e8

    Parameters
    ----------
    latitude
        In degrees north.
    longitude
        In degrees east.
    date
        The local day, as in 2016-08-29.
    noise_floor
        The standard deviation of electron density in one gate and integration, in m⁻³.
    out
        The significance against the noise floor, as .nc.
    figure
        Draw it, as .png, .pdf or .svg.
    f107
        The observed 10.7 cm flux, in solar flux units.
    days
        The number of days that are averaged.
    integration_s
        The integration time to which the noise floor refers.
    gate_km
        The gate length to which the noise floor refers.
    zenith_range
        The first and last solar zenith angle observed, at both sunrise and sunset.
    altitude
        The levels in km. By default, each kilometre from 70 to 90.
    atmosphere
        A table or netCDF file of your own profiles, such as smoke_density.
    radius_nm
        Of the smoke particles. 0.8 by default.
    abundance
        A factor on their number density.
    photodetachment
        The rate at which sunlight frees their electrons, per second. 0.05 by default.
    model_error
        The relative error of the chemistry in each 4 minutes and level.
    """
    from tomo import dregion
    from tomo.dregion._detectability import DECISIVE

    outputs = Outputs([atmosphere], out, figure)
    particles = given(radius_nm=radius_nm, abundance=abundance, photodetachment=photodetachment)
    options = given(f107=f107, smoke=dregion.Smoke(**particles), atmosphere=atmosphere, days=days)
    options |= given(altitude=altitude, zenith_range=zenith_range, model_error=model_error)
    options |= given(integration_s=integration_s, gate_km=gate_km)
    with progress("Solving the chemistry", 1) as advance:
        result = dregion.smoke_detectability(latitude, longitude, date, noise_floor, **options)
        advance()
    significance, limit = float(result["significance"]), float(result["limiting_noise_floor"])
    say(
        f"A noise floor of {noise_floor:.2g} m⁻³ could{'' if significance >= DECISIVE else ' not'} "
        f"tell this simulated smoke from none: {significance:.1f}σ, or "
        f"{float(result['significance_if_known']):.1f}σ if the rest of the chemistry were known."
    )
    if limit > 0:
        best = float(result["level_significance"].idxmax())
        say(f"{DECISIVE:g}σ needs {limit:.2g} m⁻³ or less. The best single level is {best:g} km.")
    else:
        say(f"No noise floor would give {DECISIVE:g}σ.")
    outputs.write(result, lambda: dregion.plot(result))
