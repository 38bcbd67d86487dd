"""Whether a run file's grid lies where the detections are."""

import numpy as np

from tomo._core.errors import warn
from tomo._domain.grid import Grid, unwrap


def check_overlap(
    grid: Grid, latitude: np.ndarray, longitude: np.ndarray, altitude_km: np.ndarray
) -> None:
    """Warn of a grid that misses these points, and of an axis that looks like a list of nodes."""
    keys = ("altitude_km", *(("y_km", "x_km") if grid.cartesian else ("latitude", "longitude")))
    points = (altitude_km, *grid.place(latitude, longitude))
    for key, (first, last, step), values in zip(keys, grid.axes, points, strict=True):
        given = f"[grid] {key} = [{first:g}, {last:g}, {step:g}]"
        if first < last < step and last - first < step:
            warn(
                f"{given} is a single node, at {first:g}: an axis is [first, last, step], and "
                f"not a list of nodes. For more, write [{first:g}, {max(last, step):g}, "
                f"{last - first:g}]."
            )
        elif values.size and (values.max() < first - step / 2 or values.min() > last + step / 2):
            low, high = np.percentile(values, [1, 99])
            turn = unwrap(low, 0) - low if key == "longitude" else 0
            warn(
                f"The grid holds no detection, so its winds are not measured: {given}, but the "
                f"detections lie at {low + turn:.4g} to {high + turn:.4g}. Mend that axis, or "
                "leave it out to have it chosen."
            )
