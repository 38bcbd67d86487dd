"""tomo demo"""

from pathlib import Path
from threading import Thread

from tomo._core.console import say, say_table

_GRID = {
    "centre": [68.7, 22.6],
    "x_km": [-320, 320, 20],
    "y_km": [-320, 320, 20],
    "altitude_km": [78, 102, 2],
}


def demo(*, out: Path = Path("demo"), seed: int = 0) -> None:
    """Simulate six hours of the Nordic network, retrieve them, and compare with the truth.

    Example: tomo demo --out demo

    Parameters
    ----------
    out
        The folder for the detections, run file, truth, winds and figure.
    seed
        Chooses the waves and the echoes.
    """
    from tomo._core.output import check_destination, write_netcdf
    from tomo._core.runtime import double_precision
    from tomo._wind.simulation import simulate
    from tomo.retrieval._wind.learn import compile_learning

    check_destination(out / "winds.nc", [".nc"])
    _spare_users_files(out)
    say("Simulating six hours of the Nordic network.")
    Thread(target=double_precision()(compile_learning)).start()  # The simulator leaves a core idle.
    simulation = simulate({"grid": _GRID}, network="nordic", hours=6, seed=seed)
    simulation.write(out)

    from tomo._io.detections import account_of, read_detections
    from tomo._plots.style import save_figure
    from tomo._wind.field.summary import summary_lines
    from tomo._wind.pipeline.retrieve import retrieve
    from tomo._wind.quality.against_truth import plot_against_truth
    from tomo._wind.quality.scores import score

    detections = read_detections(out / "detections.csv", out / "run.toml")
    winds = retrieve(detections, out / "run.toml")
    write_netcdf(winds, out / "winds.nc")
    for line in (*account_of(detections).lines(), *summary_lines(winds)):
        say(line)

    result = score(winds, simulation.truth, detections)
    say(f"\nAgainst the simulated truth, for u and v at {result.nodes:,} well-covered nodes:")
    rows = [
        ("This retrieval", f"{result.error:.1f} m/s"),
        ("One wind per level", f"{result.level_error:.1f} m/s"),
    ]
    say_table(("Method", "RMS error"), rows)
    say(
        f"The truth lies within one standard error {result.within_one:.0%} of the time, "
        f"and within 1.96 of them {result.within_two:.0%}.\n"
    )
    save_figure(plot_against_truth(winds, simulation.truth, altitude=90), out / "demo.png")
    say(f"Wrote {out / 'demo.png'}, and winds.nc, truth.nc, detections.csv and run.toml beside it.")
    say(f"Next: tomo report {out / 'winds.nc'} --out {out / 'report.html'}")


def _spare_users_files(out: Path) -> None:
    """The demo's file names are those that a user's own run would have."""
    from tomo._core.errors import TomoError

    own = [name for name in ("detections.csv", "run.toml", "winds.nc") if (out / name).exists()]
    if own and not (out / "truth.nc").exists():
        raise TomoError(f"{out / own[0]} would be overwritten. Give --out another folder.")
