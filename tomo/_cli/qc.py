"""tomo qc"""

from pathlib import Path
from typing import Any

from tomo._core.console import say, say_table

_SURVEY = {
    "Detections": "{detection_count:,}",
    "Altitude (km)": "{median_altitude:.1f} ± {altitude_spread:.1f}",
    "w (m/s)": "{vertical_wind_median:+.2f} ± {vertical_wind_spread:.2f}",
    "Bragg miss (km)": "{bragg_miss:.1f}",
    "Residual (m/s)": "{residual_median:+.1f} ± {residual_spread:.1f}",
    "Correlation": "{correlation:+.2f}",
}
_ESTIMATES = {
    "Range (km)": "{range_offset_km:+.2f} ± {range_offset_km_error:.2f}",
    "Azimuth (°)": "{azimuth_offset_deg:+.2f} ± {azimuth_offset_deg_error:.2f}",
    "Tilt east (°)": "{tilt_east_deg:+.2f} ± {tilt_east_deg_error:.2f}",
    "Tilt north (°)": "{tilt_north_deg:+.2f} ± {tilt_north_deg_error:.2f}",
    "Sign": "{doppler_sign:+d}",
}


def qc(
    files: list[Path],
    /,
    *,
    config: Path | None = None,
    out: Path | None = None,
    figure: Path | None = None,
    start: str | None = None,
    end: str | None = None,
    max_detections: int = 100_000,
) -> None:
    """Check each link, and estimate range, pointing and sign errors.

    Example: tomo qc day.csv --config run.toml --figure qc.png

    Parameters
    ----------
    files
        Detections: files or folders. A day or more is best.
    config
        The run file, with the stations and links.
    out
        Also save all the numbers and histograms, as .nc.
    figure
        Also draw each link's sky map and histograms, as .png, .pdf or .svg.
    start
        Leave out detections before this time (UTC).
    end
        Leave out detections from this time on.
    max_detections
        The most that are compared. More take longer and find smaller errors.
    """
    from tomo._cli._detections import chosen_detections
    from tomo._cli._outputs import Outputs
    from tomo._wind.quality.control import quality_control
    from tomo._wind.quality.plot import plot_quality
    from tomo._wind.quality.variables import with_label_variable

    outputs = Outputs(files, out, figure)
    detections, settings = chosen_detections(files, config, start, end)
    report = quality_control(detections, settings, max_detections=max_detections)
    _say_links("Each link (median ± spread):", _SURVEY, report)
    if report.sizes["link"] > 1:
        _say_links(
            "Corrections that would fit the other links (± standard error):", _ESTIMATES, report
        )
    say(f"\n{report.findings or 'No alarms.'}")
    if report.notes:
        say(report.notes)
    if report.run_file_lines:
        say("\nSet these in the run file, inside each link's table if it has one:\n")
        say(report.run_file_lines)
    outputs.write(with_label_variable(report, "link"), lambda: plot_quality(report))


def _say_links(title: str, columns: dict[str, str], report: Any) -> None:
    table = report[[name for name in report.data_vars if report[name].dims == ("link",)]]
    rows = [
        (name, *(cell.format(**values) for cell in columns.values()))
        for name, values in table.to_dataframe().to_dict("index").items()
    ]
    say(f"\n{title}")
    say_table(
        ("Link", *columns), ((n, *("-" if "nan" in c else c for c in row)) for n, *row in rows)
    )
