"""tomo simulate"""

from pathlib import Path

from tomo._core.console import say, say_table
from tomo._core.errors import TomoError


def simulate(
    *,
    out: Path,
    config: Path | None = None,
    network: str | None = None,
    start: str | None = None,
    hours: float | None = None,
    rate: float | None = None,
    seed: int | None = None,
    vortex: bool = False,
    daily: bool = False,
) -> None:
    """Simulate a network's detections and the true wind.

    Example: tomo simulate --network condor --hours 3 --out sky

    Parameters
    ----------
    out
        The folder for detections.csv, truth.nc and run.toml.
    config
        A run file with the network, the grid and a simulation table.
    network
        A built-in network: nordic (the default), nordic-extended or condor.
    start
        The first moment, in UTC (default 2020-01-15T00:00).
    hours
        The length of the period (default 6).
    rate
        Detections an hour from the whole network (default 2000).
    seed
        Chooses the waves and the echoes (default 0).
    vortex
        Add a vortex pair over the middle of the network.
    daily
        Write one file a day, in the folders detections and truth.
    """
    from tomo._config import load_config
    from tomo._wind import simulation as _simulation

    if config and config.resolve() == (out / "run.toml").resolve():
        raise TomoError(f"{config} would be overwritten by the output. Give --out another folder.")
    settings = load_config(config, simulation={"vortex": {}}) if vortex else config
    simulation = _simulation.simulate(
        settings, network=network, start=start, hours=hours, rate=rate, seed=seed
    )
    counts = simulation.write(out, daily=daily)
    section = simulation.config.simulation
    total = sum(counts.values())
    say(f"Simulated {total:,} detections in {section.hours:g} h from {section.start} UTC.")
    say_table(("Link", "Detections"), ((name, f"{count:,}") for name, count in counts.items()))
    detections, truth = ("detections", "truth") if daily else ("detections.csv", "truth.nc")
    say(f"Wrote {out / detections}, {out / truth} and {out / 'run.toml'}.")
    files = out / detections / "*.csv" if daily else out / detections
    say(f"Next: tomo retrieve {files} --config {out / 'run.toml'} --out {out / 'winds.nc'}")
