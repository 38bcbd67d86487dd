"""tomo retrieve"""

from pathlib import Path

from tomo._core.console import say


def retrieve(
    files: list[Path],
    /,
    *,
    out: Path,
    config: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Turn detections into a 3-D wind field, with errors and measurement response.

    Example: tomo retrieve detections.csv --config run.toml --out winds.nc

    For a long run, name a Zarr store, as in --out winds.zarr. It is written step by step, and the
    same command resumes it after an interruption or extends it with new files.

    Parameters
    ----------
    files
        Detections: files, folders or patterns, in any order.
    out
        A netCDF file (.nc) or a Zarr store (.zarr).
    config
        The run file. Without one, steps are hours and the grid is chosen from the data.
    workers
        Start this many dask workers on this machine. By default there is no cluster, and the steps
        are spread over the local JAX devices.
    scheduler
        Use the workers of a running dask scheduler, such as tcp://node1:8786.
    """
    from tomo._io.product import open_product
    from tomo._wind.field.summary import summary_lines
    from tomo._wind.pipeline.files import write_winds

    lines = write_winds(files, out, config, workers, scheduler)
    with open_product(out, lazy=True) as winds:
        for line in (*lines, *summary_lines(winds), f"Wrote {out}."):
            say(line)
