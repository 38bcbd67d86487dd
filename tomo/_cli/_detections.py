"""What the commands that work on detections share: reading and choosing them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from tomo._config import Config, load_config
from tomo._core.console import say
from tomo._core.errors import TomoError
from tomo._core.times import parse_period
from tomo._domain.steps import Observations, to_seconds
from tomo._io.detections import Account, account_of, config_of, read_detections

if TYPE_CHECKING:
    from tomo._wind.methods.profiles.rows import Record


def chosen_detections(
    files: Sequence[Path],
    config: Path | Config | None,
    start: str | None = None,
    end: str | None = None,
    links: Sequence[str] = (),
) -> tuple[xr.Dataset, Config]:
    """The rows with start ≤ time < end on these links, and the settings. Prints what was read."""
    settings = load_config(config)
    first, last = parse_period(start, end)
    detections = read_detections(files, settings)
    account = account_of(detections)
    _say_what_was_read(account, links)
    time = detections["time"].values
    wanted = np.isin(detections["link"].values, links) if links else np.ones(time.size, bool)
    wanted &= (True if first is None else time >= first) & (True if last is None else time < last)
    if not wanted.any():
        raise _none_chosen(time.min(), time.max())
    if not wanted.all():
        say(f"Selected {wanted.sum():,} of them.")
        detections = detections.isel(detection=wanted)
    return detections, config_of(account, settings)


@contextmanager
def chosen_record(
    files: Sequence[Path],
    config: Path | Config | None,
    out: Path,
    start: str | None = None,
    end: str | None = None,
    links: Sequence[str] = (),
) -> Iterator[tuple["Record", Config]]:
    """As `chosen_detections`, but the rows wait on disk beside the output."""
    from tomo._wind.methods.profiles.rows import Record
    from tomo._wind.pipeline.spool import spooled

    settings, account = load_config(config), Account()
    first, last = (
        default if moment is None else float(to_seconds(np.array(moment)))
        for moment, default in zip(parse_period(start, end), (-np.inf, np.inf), strict=True)
    )
    with spooled(files, settings, account, out) as spool:
        _say_what_was_read(account, links)
        catalogue, step = spool.catalogue, spool.steps.step

        def between(begin: float, stop: float) -> Observations:
            rows = catalogue.between(begin, stop).between(first, last)
            return rows.take(np.isin(rows.link_name, links)) if links else rows

        counts = {n: size for n, size in catalogue.counts.items() if first - step < n * step < last}
        if not (found := Record.sampled(between, counts, step, {"account": account.to_json()})):
            ends = min(catalogue.counts), max(catalogue.counts)
            early, late = (catalogue.between(n * step, (n + 1) * step).time for n in ends)
            raise _none_chosen(*np.array([early[0], late[-1]]).astype("datetime64[s]"))
        if found[1] < account.kept:
            say(f"Selected {found[1]:,} of them.")
        yield found[0], config_of(account, settings)


def _say_what_was_read(account: Account, links: Sequence[str]) -> None:
    for line in account.lines():
        say(line)
    if unknown := [name for name in links if name not in account.links]:
        raise TomoError(
            f"There is no link {unknown[0]!r}. The files hold {', '.join(account.links)}."
        )


def _none_chosen(first: np.datetime64, last: np.datetime64) -> TomoError:
    span = np.array([first, last], "datetime64[s]")
    return TomoError(
        f"No detection lies between --start and --end. They run from {span[0]} to {span[1]}."
    )
