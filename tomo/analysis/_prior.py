"""The prior that a wind field was retrieved with."""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from pydantic import ValidationError

from tomo._config import Config
from tomo._config.solver import PriorSection
from tomo._core.errors import TomoError, warn
from tomo._domain.steps import Steps
from tomo._wind.methods.prior import prior_of as prior_of_table
from tomo.analysis._winds import horizontal_dims, time_step
from tomo.retrieval._wind.mesoscale import variance_of_mean
from tomo.retrieval._wind.parameters import Prior


def prior_of(winds: xr.Dataset) -> Prior | None:
    """The prior in a field's attributes. Fields of other methods and programs have none."""
    if not {"prior", "tomo_version"} <= set(winds.attrs) or winds.attrs.get("method") == "voxel":
        return None
    try:
        return prior_of_table(PriorSection.model_validate_json(winds.attrs["prior"]))
    except (ValidationError, TypeError):
        warn("The wind field's prior attribute is damaged, and is not used.")
        return None


def step_of(winds: xr.Dataset) -> float:
    """The seconds that each map is a mean over."""
    if "time_bounds" in winds:
        return float(np.ptp(winds["time_bounds"].values.reshape(-1, 2)[0]) / np.timedelta64(1, "s"))
    return float(np.nan_to_num(time_step(winds["time"].values), nan=3600))


def window_of(winds: xr.Dataset) -> float:
    """The seconds of detections that each map was retrieved from."""
    try:
        return Steps.of(Config.model_validate_json(winds.attrs["settings"]).time).window
    except (KeyError, ValueError):
        return step_of(winds)


def mesoscale_variance(prior: Prior, winds: xr.Dataset, component: str, step: float) -> np.ndarray:
    """The prior variance of a component's mesoscale mean over the step, on each level."""
    altitude = jnp.asarray(winds["altitude"].values, float)
    variance = variance_of_mean(prior, altitude.ravel(), step)
    return np.asarray(variance)["uvw".index(component)].reshape(altitude.shape)


def good_steps(winds: xr.Dataset) -> np.ndarray:
    """The positions of the steps that have winds."""
    status = winds["status"].values if "status" in winds else np.zeros(winds.sizes["time"])
    return np.flatnonzero(status == 0)


def on_grid_of(array: xr.Dataset, winds: xr.Dataset) -> xr.Dataset:
    """A result on the run's whole grid, cut to the nodes that were selected from it."""
    nodes = {dim: winds[dim].values for dim in ("altitude", *horizontal_dims(winds))}
    try:
        return array.sel(nodes, method="nearest", tolerance=1e-4)
    except KeyError:
        raise TomoError(
            "The winds are no longer on the nodes that they were retrieved on. "
            "Use them as retrieved, or leave the detections out."
        ) from None
