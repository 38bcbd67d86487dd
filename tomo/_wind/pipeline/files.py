"""From files of detections to a wind field on disk."""

from contextlib import AbstractContextManager, ExitStack
from numbers import Integral
from pathlib import Path

import xarray as xr

from tomo._config import ConfigLike, load_config, reading_as
from tomo._core.errors import TomoError
from tomo._core.output import PathLike, check_destination, folder_beside, write_netcdf
from tomo._io.detections import Account, config_of, detection_files
from tomo._io.paths import Paths
from tomo._io.product import open_product
from tomo._wind.pipeline.cluster import cluster
from tomo._wind.pipeline.devices import local_devices
from tomo._wind.pipeline.folder import sole_writer
from tomo._wind.pipeline.retrieve import solve_field
from tomo._wind.pipeline.settings import check_settings
from tomo._wind.pipeline.solving import Pool
from tomo._wind.pipeline.spool import spooled
from tomo._wind.pipeline.store import Store
from tomo._wind.pipeline.stream import update_store

MAX_WORKERS = 256


def retrieve_files(
    paths: Paths,
    out: PathLike,
    config: ConfigLike = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Retrieve the winds of any number of files and save them, as ``tomo retrieve`` does.

    Parameters
    ----------
    paths
        Detections, as for `read_detections`. Files and rows may come in any order.
    out
        A netCDF file (``.nc``), which is replaced, or a Zarr store (``.zarr``), which is written
        step by step. Memory does not grow with the length of the run. A store that exists keeps
        its grid and prior, and only steps that are new, unfinished, damaged or changed are solved.
    config
        A run file's path, its tables as a dictionary, or a loaded `Config`.
    workers
        Start this many dask workers on this machine. By default there is no cluster, and the
        steps are spread over the local JAX devices.
    scheduler
        The address of a running dask scheduler to use instead.

    Returns
    -------
    xarray.Dataset
        The wind field, as from `retrieve`. Its values are read from `out` when they are used.

    Raises
    ------
    TomoError
        If the input is bad, or the store has other settings or another writer.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 3.

    Examples
    --------
    >>> winds = tomo.retrieve_files("archive/", "winds.zarr", "run.toml")  # doctest: +SKIP
    """
    write_winds(paths, out, config, workers, scheduler)
    return open_product(out, lazy=True)


def write_winds(
    paths: Paths, out: PathLike, config: ConfigLike, workers: int | None, scheduler: str | None
) -> list[str]:
    """The work of `retrieve_files`. Returns the opening lines of a summary."""
    requested, account = load_config(config), Account()
    files = detection_files(paths, requested)
    out = check_destination(out, (".nc", ".zarr"), list(files))
    streamed = out.suffix.lower() == ".zarr"
    chosen_pool = _choose_pool(workers, scheduler)
    with ExitStack() as stack:
        if streamed:
            out = _followed(out)
            stack.enter_context(sole_writer(out))
            if store := Store.find(out):
                requested = reading_as(requested, store.config)
                check_settings(store, requested)
        pool = stack.enter_context(chosen_pool)
        spool = stack.enter_context(spooled(files, requested, account, out))
        settings = config_of(account, requested)
        if streamed:
            return account.lines() + update_store(out, store, spool, requested, settings, pool)
        write_netcdf(solve_field(settings, spool.catalogue, pool, folder_beside(out)), out)
    return account.lines()


def _choose_pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    if workers is None and scheduler is None:
        return local_devices()
    if workers is not None and scheduler is not None:
        raise TomoError("Give either workers, to start a cluster, or scheduler, to join one.")
    if scheduler is None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise TomoError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}.")
    if workers is None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise TomoError("scheduler must be an address such as tcp://node1:8786.")
    return cluster(workers, scheduler)


def _followed(path: Path) -> Path:
    """The folder itself, so that two names for one store share a lock."""
    return path.resolve() if path.is_symlink() else path
