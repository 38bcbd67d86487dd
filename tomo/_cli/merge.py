"""tomo merge"""

from pathlib import Path

from tomo._core.console import say, say_table

_PRESET = "wilhelm2017"
_FITTED = (None, "matching", "regression")


def merge(
    meteor: Path,
    mf: Path,
    /,
    *,
    out: Path | None = None,
    figure: Path | None = None,
    factors: str | None = None,
    factors_out: Path | None = None,
    factors_figure: Path | None = None,
    fit_range: tuple[float, float] | None = None,
    extrapolate: bool = False,
    shared_range: tuple[float, float] = (78, 92),
    altitude: tuple[float, float] = (60, 110),
    beam_zenith: float = 6.8,
    start: str | None = None,
    end: str | None = None,
) -> None:
    """Correct MF radar winds and merge them with meteor radar winds.

    Example: tomo merge meteor.nc mf.csv --out merged.nc --factors-figure factors.png

    Parameters
    ----------
    meteor
        The meteor radar's profiles: a file, a folder or a quoted pattern.
    mf
        The MF radar's.
    out
        The merged record (.nc), with each value's source.
    figure
        Its figure (.png, .pdf or .svg).
    factors
        "wilhelm2017" for the published factors of the Saura radar, or a file from --factors-out.
        By default they are fitted to these records by "matching", as in that paper; "regression"
        suits an MF radar that is much the noisier.
    factors_out
        Write the factors and the equivalent pointing error (.nc).
    factors_figure
        Draw them.
    fit_range
        The lowest and highest km at which the factors hold (default: 78 100).
    extrapolate
        Let --fit-range take the published factors beyond 78 to 100 km.
    shared_range
        The km in which MF winds fill gaps. Below, they come first; above, they are not used.
    altitude
        The lowest and highest km of the merged record.
    beam_zenith
        The nominal zenith angle of the MF radar's beams, in degrees.
    start
        Leave out the steps before this time (UTC).
    end
        Leave out the steps from this time on.
    """
    import numpy as np

    from tomo import analysis
    from tomo._cli._analysis import cell, deliver, opened_winds, typical
    from tomo._cli._outputs import Outputs
    from tomo._core.errors import TomoError
    from tomo._io.product import open_product
    from tomo.analysis._merge import Source
    from tomo.analysis._mf import PUBLISHED_RANGE_KM

    inputs = [meteor, mf, factors]
    factor_outputs = Outputs(inputs, factors_out, factors_figure)
    outputs = Outputs(inputs, out, figure, required=not (factors_out or factors_figure))
    outputs.check_apart_from(factor_outputs)
    if extrapolate and not (factors == _PRESET and fit_range):
        raise TomoError(f"--extrapolate goes with --factors {_PRESET} and --fit-range.")
    if factors not in (*_FITTED, _PRESET) and (fit_range or not Path(factors or "").exists()):
        raise TomoError(
            f"--factors takes matching, regression or {_PRESET}, or else a file from "
            "--factors-out and no --fit-range."
        )
    low, high = fit_range or PUBLISHED_RANGE_KM
    with opened_winds([meteor], start, end) as first, opened_winds([mf], start, end) as second:
        if factors in _FITTED:
            table = analysis.mf_factors(
                first,
                second,
                altitude_km=(low, high),
                beam_zenith_deg=beam_zenith,
                method="regression" if factors == "regression" else "matching",
            )
        elif factors == _PRESET:
            table = analysis.published_mf_factors(
                np.linspace(low, high, 12), extrapolate=extrapolate, beam_zenith_deg=beam_zenith
            )
        else:
            table = open_product(str(factors), "mf_factors")
        merged = analysis.merge(
            first, second, factors=table, altitude_km=altitude, shared_km=shared_range
        )

    rows = []
    for season in table["season"].values:
        own = table.sel(season=season)
        span = f"{cell(own['u_lowest'], 0)} to {cell(own['u_highest'], 0)}"
        if own["u_lowest"].notnull():
            rows.append(
                (season, span, *(cell(typical(own[f"{c}_fitted_factor"]), 2) for c in "uv"))
            )
    say_table(("Season", "Holds at (km)", "Median u factor", "Median v factor"), rows)
    names = {kind: kind.name.lower().replace("mf_", "MF ") for kind in Source}
    shares = (f"{float((merged['u_source'] == k).mean()):.0%} {name}" for k, name in names.items())
    say(f"The merged u is {', '.join(shares)}.")
    deliver(factor_outputs, table)
    deliver(outputs, merged)
