"""tomo inspect."""

import warnings
from pathlib import Path

from tomo._core.console import progress_bars, say
from tomo._core.errors import TomoError, TomoWarning


def inspect(files: list[str], /, *, config: Path | None = None) -> None:
    """Say what files are, what they hold and what is wrong with them.

    Lists the columns that are not used, and verifies the checksums of a store. Exits with 2 if a
    file cannot be read or a store is damaged.

    Example: tomo inspect mp20200601.andenes.mpd winds.nc

    Parameters
    ----------
    files
        Files, folders or patterns: detections, winds, electron density, indices or results.
    config
        A run file, for the stations, cuts and columns of detections.
    """
    from tomo._config import load_config
    from tomo._io.describe import describe
    from tomo._io.identify import SUFFIXES
    from tomo._io.paths import expand_paths

    settings, unreadable = load_config(config), []
    groups: dict[Path, list[Path]] = {}
    for path in expand_paths(files, SUFFIXES):
        # GUISDAP writes a file for each integration, named after its second of the year.
        integration = ".mat" in path.suffixes and path.name.split(".")[0].isdigit()
        groups.setdefault(path.parent if integration else path, []).append(path)
    for number, (name, paths) in enumerate(groups.items()):
        title = str(paths[0]) if len(paths) == 1 else f"{name} ({len(paths):,} files)"
        with warnings.catch_warnings(record=True) as caught, progress_bars(False):
            warnings.simplefilter("always", TomoWarning)
            try:
                facts = describe(paths, settings, alone=len(groups) == 1)
            except TomoError as error:
                facts = [("Problem", str(error))]
                unreadable.append(str(error))
            if paths[0].is_dir():
                facts += (checks := _verified(paths[0]))
                damage = [f"{title}: {text}" for label, text in checks if label == "Problem"]
                unreadable += damage[: facts[0][0] != "Problem"]
        said = dict.fromkeys(str(w.message) for w in caught if w.category is TomoWarning)
        facts += [("Problem", message) for message in said]
        say("\n" * bool(number) + title)
        width = max(len(label) for label, _ in facts)
        for label, text in facts:
            say(f"  {label:<{width}}  {text}")
    if unreadable:
        many = f"{len(unreadable)} of {len(groups)} inputs are unreadable or damaged. The first: "
        raise TomoError((many if len(groups) > 1 else "") + unreadable[0])


def _verified(store: Path) -> list[tuple[str, str]]:
    from tomo._wind.pipeline.store import verify_store

    try:
        return verify_store(store)
    except TomoError as error:
        return [("Problem", str(error))]
