"""A list of waves in words, for the command line and the report."""

import numpy as np
import xarray as xr

_COLUMNS = {
    "horizontal_wavelength": ("Length (km)", 0),
    "vertical_wavelength": ("Depth (km)", 1),
    "direction": ("Towards (°)", 0),
    "period": ("Period (h)", 2),
    "intrinsic_period": ("Intrinsic (h)", 1),
    "phase_speed": ("Speed (m/s)", 1),
    "amplitude": ("Amplitude (m/s)", 1),
}


def cell(value: object, decimals: int = 1, error: object = None) -> str:
    """A number for a table, with its error if given, or a dash if it is missing."""
    number = float(np.asarray(value))
    if not np.isfinite(number):
        return "–"
    return f"{number:.{decimals}f}" + ("" if error is None else f" ± {cell(error, decimals)}")


def wave_table(waves: xr.Dataset, most: int) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each of the most significant waves in order of time."""
    table = waves.to_dataframe().nlargest(most, "significance").sort_index()
    rows = [
        [
            f"{wave['time']:%Y-%m-%d %H:%M}" + " *" * wave["may_be_aliased"],
            *(cell(wave[n], digits, wave[f"{n}_error"]) for n, (_, digits) in _COLUMNS.items()),
        ]
        for wave in table.to_dict("records")
    ]
    return ["Time (UTC)", *(text for text, _ in _COLUMNS.values())], rows


def wave_summary(waves: xr.Dataset, most: int) -> str:
    """What was searched and found, and how to read the table."""
    count = waves.sizes["wave"]
    text = (
        "Waves longer than {shortest_wavelength_km:.0f} km that stand out, in {windows:,} × "
        "{window_h:.3g} h: ".format_map(waves.attrs)
    ) + (f"{count:,}." if count else "none.")
    if count > most:
        text += f" The table has the {most} most significant."
    if waves["may_be_aliased"].any():
        text += (
            " A * marks a wave whose wavelengths suit a period too short for the step, so that its "
            "period and direction may be an alias's. Retrieve with a shorter step to tell."
        )
    return text
