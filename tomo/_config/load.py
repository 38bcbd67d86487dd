"""Reading a run file, and saying what is wrong with it."""

import codecs
import json
import os
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from tomo._config.model import Config
from tomo._core.errors import TomoError

ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str] | None

_MAX_BYTES = 1_000_000


def load_config(config: ConfigLike = None, **tables: Any) -> Config:
    """Load and check a run file.

    Parameters
    ----------
    config
        The file's path, its tables as a dictionary, a loaded `Config`, or None for the defaults.
    **tables
        Settings that replace those of `config`, key by key.

    Returns
    -------
    Config
        The checked settings, with a built-in network's stations and links filled in.

    Examples
    --------
    >>> sorted(load_config(network="condor", time={"step": "30min"}).links)
    ['ALO', 'LCO', 'SCO']
    """
    if isinstance(config, Config) and not tables:
        return config
    source, folder = "The settings", None
    if isinstance(config, Config):
        settings = config.model_dump(exclude_unset=True)
    elif config is None or isinstance(config, Mapping):
        settings = dict(config or {})
    elif isinstance(config, str | os.PathLike):
        source, folder = str(config), Path(config).resolve().parent
        settings = _read_toml(Path(config))
    else:
        raise TomoError(f"config must be a run file's path or a Config, not {type(config)}.")
    try:
        # Tables that name other files find them relative to `folder`.
        return Config.model_validate(_merged(settings, tables), context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise TomoError(f"{source}: " + "\n  ".join(list(problems)[:10])) from None


def saved_config(settings: str) -> Config:
    """From an output's attribute `settings`. Those without [detections] had the first reading."""
    first = {"detections": {"merge_trails": "mpd"}}
    return Config.model_validate_json(json.dumps(first | json.loads(settings)))


def reading_as(config: Config, saved: Config) -> Config:
    """`config`, which reads files as an earlier output did unless it says how to read them."""
    if config.detections.model_fields_set:
        return config
    return config.model_copy(update={"detections": saved.detections})


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if nested else value
    return merged


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise TomoError(f"Cannot read the run file {path}: {error.strerror}.") from None
    if len(raw) > _MAX_BYTES:
        raise TomoError(f"{path} is over 1 MB, too large for a run file. Is it a data file?")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Bytes from a legacy code page are harmless in comments; anywhere else they would be a guess.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    try:
        settings = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise TomoError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, as in "
            'step = "1h", and numbers a decimal point.'
        ) from None
    if "\ufffd" in str(settings):
        raise TomoError(f"{path} has letters that are not UTF-8. Save it again as UTF-8.")
    return settings


def _explain(problem: Mapping[str, Any]) -> str:
    place = [part for part in problem["loc"] if isinstance(part, str)]
    where = ".".join(place)
    if problem["type"] == "extra_forbidden":
        known = _keys_of(place[:-1])
        near = get_close_matches(place[-1].lower(), known, 1)
        hint = f"Did you mean {near[0]}?" if near else f"The choices are {', '.join(known)}."
        return f"{where} is not a setting. {hint}"
    if problem["type"] == "missing":
        return f"{where} is missing or incomplete."
    if problem["type"] == "value_error":
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{where}: {reason}." if where else f"{reason}."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{where} must be a table, written as [{where}] with its settings below."
    reason = problem["msg"].removeprefix("Input ")
    return f"{where} = {str(problem['input'])[:60]}: {reason[0].lower()}{reason[1:]}."


def _keys_of(place: list[str]) -> list[str]:
    """The keys that the table at this place accepts."""
    model: type[BaseModel] = Config
    for part in place:
        if field := model.model_fields.get(part):
            for kind in (field.annotation, *get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    model = kind
    return list(model.model_fields)
