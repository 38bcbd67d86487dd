"""tomo init."""

from pathlib import Path

from tomo._core.console import say
from tomo._core.errors import TomoError


def init(
    files: list[str],
    /,
    *,
    out: Path = Path("run.toml"),
    config: Path | None = None,
    force: bool = False,
) -> None:
    """Write a commented run file from your detections.

    It has their links, the stations that headers give, and a grid that covers them.

    Example: tomo init data/ --out run.toml

    Parameters
    ----------
    files
        Detections: files, folders or patterns.
    out
        The run file to write.
    config
        A run file to start from, whose settings are kept.
    force
        Replace the run file if it exists.
    """
    from tomo._config import load_config
    from tomo._core.output import check_destination, write_text
    from tomo._io.starter import starter_run_file

    check_destination(out, [".toml"], files)
    if out.exists() and not force:
        raise TomoError(f"{out} exists. Give another name with --out, or replace it with --force.")
    text, todo = starter_run_file(files, load_config(config))
    write_text(text, out)
    say(f"Wrote {out}.")
    say(f"Next, {todo}." if todo else f"Next: tomo retrieve FILE... --config {out} --out winds.nc")
