"""Wind maps in motion."""

from collections.abc import Sequence

import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.measured import map_limit
from tomo._core.output import PathLike, atomic_path, check_destination
from tomo._plots.selection import select_altitude
from tomo._version import __version__
from tomo.analysis._winds import checked_field

SUFFIXES = (".gif", ".webp")
MAX_FRAMES = 1000


def animate(
    winds: xr.Dataset,
    path: PathLike,
    *,
    altitude: float | None = None,
    variable: str | Sequence[str] = ("u", "v"),
    anomaly: bool = False,
    min_response: float | None = None,
    limit: float | None = None,
    fps: float = 4,
) -> None:
    """Write a looping .gif or .webp of one level's maps, one frame a step, on one colour scale.

    Parameters
    ----------
    winds
        A wind field of up to 1,000 steps.
    path
        The file to write, ending in .gif or .webp.
    altitude
        The height in km. By default, the best measured.
    variable, anomaly, min_response, limit
        As for `tomo.plot_winds`.
    fps
        Frames a second.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.animate(winds, "winds.gif", altitude=90, variable="speed")
    """
    from tomo.analysis._figures.frames import map_frames

    suffix = check_destination(path, SUFFIXES).suffix.lower()
    winds = checked_field(winds, "maps")
    if not 0.1 <= fps <= 50:
        raise TomoError(f"fps must lie between 0.1 and 50, not {fps}.")
    if winds.sizes["time"] > MAX_FRAMES:
        raise TomoError(
            f"That is {winds.sizes['time']:,} frames, and an animation holds {MAX_FRAMES:,}. "
            "Choose a shorter time, with --start and --end."
        )
    names = [variable] if isinstance(variable, str) else list(variable)
    first, *others = map_frames(
        select_altitude(winds, altitude), names, anomaly, map_limit(winds, min_response), limit
    )
    note = f"tomo {__version__}, format 1".encode()
    with atomic_path(path) as partial:
        first.save(
            partial,
            suffix[1:],
            save_all=True,
            append_images=others,
            duration=round(1000 / fps),
            loop=0,
            **({"comment": note} if suffix == ".gif" else {"xmp": note, "quality": 90}),
        )
