"""The one error and the one warning that users see."""

import inspect
import warnings
from importlib import import_module
from types import ModuleType


class TomoError(ValueError):
    """Input that cannot be used. The message names the file, the place and the remedy."""


class TomoWarning(UserWarning):
    """Something that a user should know about a result that was still produced."""


def warn(message: str) -> None:
    """Issue a `TomoWarning`, which the command line prints as one plain line."""
    # The warning names the user's own line, however deep in the package it arose.
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("tomo", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, TomoWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise TomoError(
            f"This needs {module}, which is not installed. "
            f'In the tomo folder, run: pip install ".[{extra}]"'
        ) from error
