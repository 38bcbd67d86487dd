"""tomo design"""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from tomo._core.console import say, say_table
from tomo._core.errors import TomoError

if TYPE_CHECKING:
    import xarray as xr


def design(
    *,
    out: Path,
    config: Path | None = None,
    network: str | None = None,
    add: int | None = None,
    kind: Literal["receiver", "radar"] | None = None,
    objective: Literal["error", "information"] | None = None,
    rate: float | None = None,
    seed: int | None = None,
    prior: Path | None = None,
    losses: bool = False,
    figure: Path | None = None,
    altitude: float | None = None,
    run_file: Path | None = None,
) -> None:
    """Predict a network's errors, place new stations, and price the loss of each station.

    Example: tomo design --network condor --add 1 --out design.nc --figure design.png

    Parameters
    ----------
    out
        The netCDF file to write.
    config
        A run file: its grid is the region, and its design table limits the new sites.
    network
        A built-in network: nordic, nordic-extended or condor.
    add
        The number of new stations (default 0).
    kind
        What to add: a receiver for a present transmitter (the default), or a whole radar.
    objective
        Lower the region's mean error (the default), or raise the information content.
    rate
        Detections an hour from the present network (default 2000).
    seed
        Chooses the sample of echoes (default 0).
    prior
        A wind field from tomo retrieve, whose learned prior is used.
    losses
        Work out what losing each station would cost even with --add.
    figure
        Also draw the maps (.png, .pdf or .svg).
    altitude
        The height in km of those maps (default: the level with the highest response).
    run_file
        Also write the run file of the network with its new stations (.toml).
    """
    from tomo._cli._outputs import Outputs
    from tomo._config import load_config
    from tomo._core.output import write_text
    from tomo._wind import design as _design
    from tomo._wind.design.plot import plot_design

    outputs = Outputs([config, prior], out, figure, others=[(run_file, [".toml"])])
    tables: dict[str, dict[str, object]] = {
        "design": {"add": add, "kind": kind, "objective": objective},
        "simulation": {"rate": rate, "seed": seed},
    }
    given = {t: {k: v for k, v in keys.items() if v is not None} for t, keys in tables.items()}
    settings = load_config(config, **given, **({"network": network} if network else {}))
    if run_file and not settings.design.add:
        raise TomoError("--run-file writes the network with its new stations, so it needs --add.")
    result = _design.design(settings, prior=prior, losses=losses or None)
    if run_file:
        write_text(result.attrs["run_file"], run_file)
    _summarise(result)
    outputs.write(result, lambda: plot_design(result, altitude))


def _summarise(result: "xr.Dataset") -> None:
    stages = {"": "Now"} | ({"_after": "After"} if "new_name" in result else {})
    numbers = (
        ("Mean error of u and v (m/s)", "mean_error", ".2f"),
        ("Information content (nats)", "information_content", ".0f"),
        ("Degrees of freedom", "degrees_of_freedom", ".0f"),
    )
    say_table(
        (f"Predicted for {float(result['link_rate'].sum()):,.0f} an hour", *stages.values()),
        (
            (words, *(format(float(result[name + suffix]), form) for suffix in stages))
            for words, name, form in numbers
        ),
    )
    tables = (
        {
            "New station": ("new_name", ""),
            "Latitude": ("new_latitude", ".3f"),
            "Longitude": ("new_longitude", ".3f"),
            "Transmitter": ("new_transmitter", ""),
            "Detections an hour": ("new_rate", ",.0f"),
        },
        {
            "Without": ("station_name", ""),
            "Mean error rises (m/s)": ("loss_error", ".2f"),
            "Information falls (nats)": ("loss_information", ".0f"),
        },
    )
    for table in tables:
        if all(name in result for name, _ in table.values()):
            columns = ([format(x, form) for x in result[n].values] for n, form in table.values())
            say()
            say_table(list(table), zip(*columns, strict=True))
