"""The command line. Each command's module loads only when it is used, to keep help quick."""

import sys
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any

from tomo._core.console import complain, progress_bars, say
from tomo._core.errors import TomoError, TomoWarning
from tomo._version import __version__

# Each command is the function, or the cyclopts App, of the same name in the module of that name.
_COMMANDS = {
    "Getting started": {
        "demo": "Simulate six hours, retrieve them and draw the result.",
        "inspect": "Say what files are, what they hold and what is wrong.",
        "init": "Write a commented run file from your detections.",
    },
    "Winds": {
        "retrieve": "Turn detections into a 3-D wind field.",
        "plot": "Draw wind maps.",
        "profile": "Fit wind profiles, and optionally their gradients.",
        "qc": "Check each link, and estimate range, pointing and sign errors.",
        "validate": "Score each method on held-out detections.",
        "simulate": "Simulate a network's detections and the true wind.",
        "design": "Predict a network's errors, and place new stations.",
        "bench": "Measure the wind solver on this hardware.",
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
        "report": "Write a self-contained HTML report of a wind field.",
        "animate": "Animate wind maps.",
    },
    "Echoes, trends and the D region": {
        "pmse": "Detect polar mesosphere summer echoes and build climatologies.",
        "trend": "Fit trends, with solar and geomagnetic proxies.",
        "dregion": "Calibrate, analyse and model D-region electron density.",
    },
}
COMMANDS = tuple(name for group in _COMMANDS.values() for name in group)


def _overview() -> str:
    lines = [
        "Usage: tomo COMMAND [OPTIONS]",
        "",
        "3-D winds from meteor radar networks, and other mesospheric radar science.",
    ]
    for heading, group in _COMMANDS.items():
        lines += ["", f"{heading}:", *(f"  {name:<12}{text}" for name, text in group.items())]
    lines += ["", "Example: tomo demo --out demo", "More: tomo COMMAND --help, tomo --version"]
    return "\n".join(lines)


def _dispatch(name: str = "--help", *arguments: str) -> object:
    if name in ("--help", "-h", "--version"):
        say(__version__ if name == "--version" else _overview())
        return 0
    if name not in COMMANDS:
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
    return code if isinstance(code, int) else 0


def main() -> None:
    """The console script."""
    sys.exit(run(sys.argv[1:]))
