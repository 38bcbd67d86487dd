"""The command line. Each command's module loads only when it is used, to keep help quick."""

import gc
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from tomo._core.console import complain, progress_bars, reader_may_leave, say
from tomo._core.errors import TomoError, TomoWarning
from tomo._version import __version__

# Each command is the function, or the cyclopts App, of the same name in the module of that name.
_COMMANDS = {
    "Detections to winds": {
        "retrieve": "Turn detections into a 3-D wind field.",
        "plot": "Draw wind maps.",
        "inspect": "Say what files are, what they hold and what is wrong.",
        "init": "Write a commented run file from your detections.",
        "demo": "Simulate six hours, retrieve them and draw the result.",
    },
    "Checking the winds": {
        "qc": "Check each link, and estimate range, pointing and sign errors.",
        "validate": "Score each method on held-out detections.",
        "report": "Write a self-contained HTML report of a wind field.",
    },
    "More from detections": {
        "profile": "Fit wind profiles, and optionally their gradients.",
        "flux": "Estimate momentum flux and wind variances.",
        "correlations": "Measure the wind's correlation and structure functions.",
        "temperature": "Estimate the temperature near 90 km from decay times.",
    },
    "Wind analysis": {
        "tides": "Split winds into mean, tides and gravity waves.",
        "keogram": "Draw altitude-time plots and keograms.",
        "section": "Cut a wind field from top to bottom along any line.",
        "waves": "List waves, with their wavelengths, directions and periods.",
        "spectra": "Compute horizontal wavelength spectra.",
        "kinematics": "Find divergence, vorticity and vortices.",
        "compare": "Compare the winds of two instruments.",
        "merge": "Correct MF radar winds and merge them with meteor winds.",
        "animate": "Animate wind maps.",
    },
    "Planning a network": {
        "simulate": "Simulate a network's detections and the true wind.",
        "design": "Predict a network's errors, and place new stations.",
        "bench": "Measure the wind solver on this hardware.",
    },
    "Echoes, trends and the D region": {
        "pmse": "Detect polar mesosphere summer echoes and build climatologies.",
        "trend": "Fit trends, with solar and geomagnetic proxies.",
        "dregion": "Calibrate, analyse and model D-region electron density.",
    },
}
COMMANDS = tuple(name for group in _COMMANDS.values() for name in group)
_SELDOM = (5000, 10, 100)
"""At its usual pace, the garbage collector spends a second on the objects of imports and JAX."""


def _overview() -> str:
    lines = [
        "Usage: tomo COMMAND [OPTIONS]",
        "",
        "3-D winds from meteor radar networks, and other mesospheric radar science.",
        "",
        "Start here:",
        "  tomo retrieve mp*.mpd --out winds.nc    from your detections to a wind field",
        "  tomo plot winds.nc --out map.png        and a map of it",
        "  tomo demo --out demo                    both, on simulated data",
    ]
    for heading, group in _COMMANDS.items():
        lines += ["", f"{heading}:", *(f"  {name:<14}{text}" for name, text in group.items())]
    lines += ["", "tomo COMMAND --help gives its options and an example. Also: tomo --version"]
    return "\n".join(lines)


def _dispatch(name: str = "--help", *arguments: str) -> object:
    if name in ("--help", "-h", "help", "--version"):
        say(__version__ if name == "--version" else _overview())
        return 0
    if name not in COMMANDS:
        from difflib import get_close_matches

        hint = "".join(f"Did you mean {near}? " for near in get_close_matches(name, COMMANDS, 1))
        raise TomoError(f"There is no command {name!r}. {hint}See tomo --help.")

    from cyclopts import App, CycloptsError, Parameter

    app = App(
        name="tomo",
        version_flags=(),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    app.command(getattr(import_module(f"tomo._cli.{name}"), name), name=name)
    try:
        return app([name, *arguments], exit_on_error=False, print_error=False)
    except CycloptsError as error:
        raise TomoError(f"{error}\nSee tomo {name} --help.") from error


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit code: 2 for a user's mistake."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, TomoWarning):
            complain(f"Warning: {message}")
        else:
            show_others(message, category, *where, **more)

    usual = gc.get_threshold()
    gc.set_threshold(*_SELDOM)
    try:
        with warnings.catch_warnings(), progress_bars():
            warnings.showwarning = show
            code = _dispatch(*arguments)
    except TomoError as error:
        complain(f"Error: {error}")
        return 2
    except KeyboardInterrupt:
        complain("Interrupted.")
        return 130
    finally:
        gc.set_threshold(*usual)
    return code if isinstance(code, int) else 0


def main() -> None:
    """The console script."""
    code = run(sys.argv[1:])
    with reader_may_leave(sys.stdout):
        print(end="", flush=True)
    gc.freeze()  # Otherwise Python searches every loaded library for garbage as it leaves.
    sys.exit(code)
