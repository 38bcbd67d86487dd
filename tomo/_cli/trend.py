"""tomo trend: trends of any yearly or monthly series."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tomo._core.errors import TomoError

Several = Annotated[list[str] | None, Parameter(consume_multiple=True)]


def trend(
    files: list[str],
    /,
    *,
    variable: Several = None,
    indices: Several = None,
    proxies: Several = None,
    months: Annotated[list[int] | None, Parameter(consume_multiple=True)] = None,
    steps: Several = None,
    log: bool = False,
    detect: float | None = None,
    keep_spikes: bool = False,
    altitude: float | None = None,
    start: int | None = None,
    end: int | None = None,
    out: Path | None = None,
    table: Path | None = None,
    figure: Path | None = None,
) -> None:
    """Fit trends, with solar and geomagnetic proxies and errors that allow for autocorrelation.

    Example: tomo trend rates.csv --indices SW-All.csv --months 6 7 --figure trend.png

    Parameters
    ----------
    files
        Tables with a year, date or time column, or netCDF files of winds, tides or anything else.
    variable
        The columns or the variable to fit. By default every column of numbers.
    indices
        Files of solar and geomagnetic indices.
    proxies
        The indices to regress on (ap and lyman_alpha, or f107, by default). Without --indices,
        columns of the table itself.
    months
        Average the series and the indices over these months of each year, such as 6 7 or 12 1.
    steps
        Years or dates from which the level may differ, as after a change of radar.
    log
        Fit the base-10 logarithm.
    detect
        Give the years needed to detect this trend per year, rather than the fitted one.
    keep_spikes
        Fit every value. By default those far beyond the scatter are left out, with a warning.
    altitude
        Fit only the level nearest to this, in km.
    start
        The first year to use.
    end
        The last year to use.
    out
        A netCDF file for the whole result.
    table
        A CSV file with a row for each series and method.
    figure
        A PNG, PDF or SVG file.
    """
    from tomo._cli._outputs import Outputs
    from tomo._cli._pmse_report import deliver
    from tomo._trends.correlation import with_correlations
    from tomo._trends.files import Selection, read_series
    from tomo._trends.fit import fit_array
    from tomo._trends.indices import chosen_proxies, load_indices, usual_proxies

    outputs = Outputs([*files, *(indices or ())], out, figure, table, csv=True)
    part = Selection(altitude, start, end, months)
    series, regressors = read_series(files, variable or (), proxies or (), not indices, part)
    if (daily := load_indices(indices)) is not None:
        regressors = chosen_proxies(daily, proxies or usual_proxies(daily))
    elif proxies and regressors is None:
        raise TomoError("Proxies were named, but there are no indices. Give --indices.")
    options = {"steps": steps or (), "log": log, "detect": detect, "keep_spikes": keep_spikes}
    result = fit_array(series, regressors, months=months, **options)
    deliver(outputs, with_correlations(result))
