"""From located detections in memory to a wind field in memory."""

from collections.abc import Collection

import numpy as np
import psutil
import xarray as xr

from tomo._config import Config, ConfigLike, load_config
from tomo._core.errors import TomoError, warn
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._io.detections import config_of
from tomo._wind.field.product import bytes_per_step, wind_field
from tomo._wind.field.run import Run, plan_run
from tomo._wind.pipeline.devices import local_devices
from tomo._wind.pipeline.solving import Pool, Tally, solve_steps

MAX_STEPS = 1_000_000


def retrieve(detections: xr.Dataset, config: ConfigLike = None) -> xr.Dataset:
    """Retrieve the 3-D wind of every time step, with errors and measurement response.

    The steps are spread over all local JAX devices.

    Parameters
    ----------
    detections
        Located detections, as `read_detections` returns them.
    config
        A run file's path, its tables as a dictionary, or a loaded `Config`. Without one, the
        steps are hours and the grid is chosen from the data. The links' cuts and corrections are
        applied by `read_detections`, not here.

    Returns
    -------
    xarray.Dataset
        ``u``, ``v`` and ``w`` with their ``*_error``, ``*_response`` and ``*_total_response`` on
        (time, altitude, latitude, longitude) or (time, altitude, y, x). A step that could not be
        solved is NaN, and its ``status`` says why.

    See Also
    --------
    posterior : One step's averaging kernels, covariances and samples.
    retrieve_files : The same from files to disk, for runs of any length.
    """
    settings = load_config(config)
    observations = observations_of(detections)
    if left_out := detections["time"].size - observations.size:
        warn(f"{left_out:,} detections have a missing value or a negative error, and are not used.")
    settings = config_of(detections, settings)
    catalogue = Catalogue.of(observations, Steps.of(settings.time))
    with local_devices() as pool:
        return retrieve_in_memory(settings, catalogue, pool)


def retrieve_in_memory(config: Config, catalogue: Catalogue, pool: Pool) -> xr.Dataset:
    """Plan a run as `plan_run` does, and solve every step."""
    numbers = span_of_steps(Steps.of(config.time), catalogue.counts)
    run = plan_run(config, catalogue)
    check_memory(run, numbers)
    tally = Tally()
    batches = solve_steps(run, numbers, catalogue.between, pool, tally)
    winds = wind_field(
        run, numbers, catalogue.links, (pair for batch in batches for pair in batch.items())
    )
    tally.report(run, has_winds=tally.solved > 0)
    return winds


def span_of_steps(steps: Steps, among: Collection[int]) -> range:
    """The steps from the first of these to the last, unless they are absurdly many."""
    numbers = range(min(among), max(among) + 1)
    if len(numbers) > MAX_STEPS:
        raise TomoError(
            f"{_period(steps, numbers)}, and the limit is {MAX_STEPS:,}. Look for a wrong date, "
            "or use a longer step in [time]."
        )
    return numbers


def check_memory(run: Run, numbers: range) -> None:
    """Refuse a wind field that could not be held in memory whole."""
    needed, free = bytes_per_step(run) * len(numbers), psutil.virtual_memory().available
    if needed > free / 2:
        raise TomoError(
            f"{_period(run.steps, numbers)}. On this grid that is {needed / 1e9:,.1f} GB, too "
            f"large for the {free / 1e9:.1f} GB of memory that are free. Look for a wrong date, "
            "use a coarser [grid], or stream to disk with tomo retrieve --out winds.zarr."
        )


def _period(steps: Steps, numbers: range) -> str:
    first, last = (np.datetime64(round(steps.centre(n)), "s") for n in (numbers[0], numbers[-1]))
    return f"The detections span {len(numbers):,} steps, from {first} to {last}"
