"""From a catalogue of detections to a wind field: plan the run, solve its steps, write them."""

import shutil
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import xarray as xr

from tomo._config import Config, ConfigLike, load_config
from tomo._core.errors import TomoError, warn
from tomo._core.memory import require_memory
from tomo._domain.catalogue import Catalogue
from tomo._domain.steps import Steps, observations_of
from tomo._io.detections import config_of
from tomo._wind.field.product import WindField, bytes_per_step
from tomo._wind.field.run import Run, plan_run
from tomo._wind.links.health import warn_of_link_health
from tomo._wind.methods.method import StepResult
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
        ``u``, ``v`` and ``w`` in m/s, as means over each step, with their ``*_error``,
        ``*_resolved``, ``*_response`` and ``*_total_response``, on (time, altitude, latitude,
        longitude) or (time, altitude, y, x). A step that could not be solved is NaN, and its
        ``status`` says why. The ``link_*`` variables give each link's health.

    See Also
    --------
    posterior : One step's averaging kernels, covariances and samples.
    retrieve_files : The same from files to disk, for runs of any length.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 3.

    Examples
    --------
    >>> import tomo
    >>> grid = {"x_km": [-210, 210, 30], "y_km": [-210, 210, 35], "altitude_km": [82, 98, 2]}
    >>> sky = tomo.simulate({"grid": grid, "prior": {"learn": False}}, hours=1, rate=200)
    >>> winds = tomo.retrieve(sky.detections, sky.config)
    >>> winds["u_error"].dims
    ('time', 'altitude', 'y', 'x')
    """
    settings = load_config(config)
    observations = observations_of(detections)
    if left_out := detections["time"].size - observations.size:
        warn(f"{left_out:,} detections have a missing value or a negative error, and are not used.")
    settings = config_of(detections, settings)
    catalogue = Catalogue.of(observations, Steps.of(settings.time))
    with local_devices() as pool:
        return solve_field(settings, catalogue, pool)


def solve_field(
    config: Config, catalogue: Catalogue, pool: Pool, folder: Path | None = None
) -> xr.Dataset:
    """Plan a run and solve every step, in memory or else in temporary files in `folder`."""
    numbers = span_of_steps(Steps.of(config.time), catalogue.counts)
    run = plan_run(config, catalogue)
    _check_room(run, numbers, folder)
    field = WindField(run, numbers, catalogue.links, folder)
    tally = solve_run(run, numbers, catalogue, pool, field.write)
    tally.report(run, has_winds=tally.solved > 0)
    warn_of_link_health(winds := field.dataset())
    return winds


def solve_run(
    run: Run,
    numbers: range | list[int],
    catalogue: Catalogue,
    pool: Pool,
    write: Callable[[Mapping[int, StepResult]], None],
) -> Tally:
    """Solve these steps, and hand their results to `write`, a few at a time and in any order."""
    tally = Tally()
    for results in solve_steps(run, numbers, catalogue.between, pool, tally):
        write(results)
    return tally


def span_of_steps(steps: Steps, among: Collection[int]) -> range:
    """The steps from the first of these to the last, unless they are absurdly many."""
    numbers = range(min(among), max(among) + 1)
    if len(numbers) > MAX_STEPS:
        raise TomoError(
            f"{_period(steps, numbers)}, and the limit is {MAX_STEPS:,}. Look for a wrong date, "
            "or use a longer step in [time]."
        )
    return numbers


def _check_room(run: Run, numbers: range, folder: Path | None) -> None:
    """The field is needed twice: to work with it in memory, or to copy it into its file."""
    needed = 2 * bytes_per_step(run) * len(numbers)
    what = f"{_period(run.steps, numbers)}. On this grid they"
    remedy = "Look for a wrong date, use a coarser [grid], or use tomo retrieve --out winds.zarr."
    if folder is None:
        require_memory(needed, what, remedy)
    elif needed > (free := shutil.disk_usage(folder).free):
        raise TomoError(
            f"{what} would need {needed / 1e9:,.2f} GB, too large for the {free / 1e9:,.2f} GB of "
            f"free space in {folder}. {remedy}"
        )


def _period(steps: Steps, numbers: range) -> str:
    first, last = steps.moment(numbers[0]), steps.moment(numbers[-1])
    return f"The detections span {len(numbers):,} steps, from {first} to {last}"
