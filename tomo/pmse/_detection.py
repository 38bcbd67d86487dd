"""Where and when there are echoes, and in how many layers."""

import json
from typing import Any, Unpack

import jax
import numpy as np
import xarray as xr

from tomo._core.batches import padded, rounded_up
from tomo._core.errors import TomoError
from tomo._core.output import stamp
from tomo._core.times import parse_duration
from tomo.diagnostics._echoes import bridged, sustained_slots
from tomo.diagnostics._occurrence import reflectivity_threshold
from tomo.pmse import _profiles, _record
from tomo.pmse._options import Reading, open_source
from tomo.pmse._pieces import EITHER, Source
from tomo.pmse._profiles import Echoes, Profiles, find_echoes, load_profiles
from tomo.pmse._quantities import DENSITY, MAX_REFLECTIVITY
from tomo.pmse._reading import density_array, reflectivity_array
from tomo.pmse._record import Record
from tomo.pmse._timing import DAY, Duration

_LAYERS = {"long_name": "number of layers", "units": "1"}
_ECHO = {"long_name": "1 in an echo, 0 outside, missing where not observed", "units": "1"}


def count_layers(
    density: Source,
    threshold: float = _profiles.THRESHOLD,
    min_duration: Duration = "1min",
    *,
    prominence: float | None = None,
    remove_meteors: bool = False,
    **options: Unpack[Reading],
) -> xr.DataArray:
    """Count the layers of echoes in each profile of electron density (Ge et al. 2019).

    Parameters
    ----------
    density
        Linear density in m⁻³ on (time, altitude), or anything else that `tomo.pmse.read` takes.
    threshold, min_duration
        An echo stays above `threshold` in one gate for `min_duration`, without a gap. A sample
        lasts until the next, so twelve of 4.8 s are not yet a minute.
    prominence
        By default a layer is a separate run of gates with echoes. With a prominence, it is a peak
        that stands this many decades above the dips on either side.
    remove_meteors
        First remove flashes that are ten times their neighbours in time.
    **options
        As for `tomo.pmse.read`; `altitudes` is 80 to 90 km by default.

    Returns
    -------
    DataArray
        The number of layers at each time, NaN where nothing was observed.

    References
    ----------
    Ge et al. (2019), doi:10.5194/angeo-37-417-2019.

    Examples
    --------
    >>> times = np.array(["2011-07-01T10:00", "2011-07-01T10:01"], "datetime64[ns]")
    >>> values = [[1e12, 1e9, 1e12], [1e12, 1e12, 1e9]]
    >>> count_layers(xr.DataArray(values, {"time": times, "altitude": [84, 85, 86]})).values
    array([2., 1.])
    """
    profiles = load_profiles(*open_source(density, options, DENSITY)[1:])
    found = find_echoes(profiles, threshold, min_duration, prominence, remove_meteors)
    layers = np.where(profiles.observed, found.layers, np.nan)
    attrs = _LAYERS | with_meteors(profiles, found)
    return xr.DataArray(layers, {"time": profiles.stamps}, name="layers", attrs=attrs)


def detect(
    source: Source,
    *,
    threshold: float | None = None,
    min_duration: Duration | None = None,
    prominence: float | None = None,
    remove_meteors: bool = True,
    **options: Unpack[Reading],
) -> xr.Dataset:
    """Flag the echoes in a record that fits in memory.

    Parameters
    ----------
    source, **options
        As for `tomo.pmse.read`.
    threshold, min_duration
        For reflectivity, 1e-15 m⁻¹ at 85 km, growing with the square of altitude, for 20 min
        (Latteck and Lübken 2026, Eq. 3). For electron density, 2.6e11 m⁻³ for 1 min.
    prominence, remove_meteors
        For electron density, as for `tomo.count_layers`.

    Returns
    -------
    Dataset
        The record, `echo` (1, 0, or NaN where not observed) and `layers` at each time.

    References
    ----------
    Latteck and Lübken (2026), doi:10.5194/ars-24-1-2026. Ge et al. (2019),
    doi:10.5194/angeo-37-417-2019.

    Examples
    --------
    >>> from tomo.pmse import simulate
    >>> found = detect(simulate(2020, 2020), start="2020-07-01", end="2020-07-02")
    >>> found.echo.shape
    (288, 47)
    """
    quantity, pieces, settings = open_source(source, options, EITHER)
    if quantity == DENSITY:
        threshold = _profiles.THRESHOLD if threshold is None else threshold
        min_duration = "1min" if min_duration is None else min_duration
        profiles = load_profiles(pieces, settings)
        found = find_echoes(profiles, threshold, min_duration, prominence, remove_meteors)
        array = density_array(profiles).assign_attrs(with_meteors(profiles, found))
        echo, layers = found.echo, found.layers
    else:
        if prominence is not None:
            raise TomoError("The prominence applies to electron density, not to reflectivity.")
        threshold = _record.THRESHOLD if threshold is None else threshold
        min_duration = "20min" if min_duration is None else min_duration
        record = Record(pieces, settings)
        limit, slots = criteria(record, threshold, min_duration)
        array = reflectivity_array(record)
        # The time axis leaves out long gaps, which must still end an echo.
        breaks = np.flatnonzero(np.diff(array.time.values).astype(np.int64) > record.step) + 1
        stretches, limit = np.split(array.values, breaks), limit.astype(np.float32)
        echo = whole = np.concatenate([_sustained(part >= limit, slots) for part in stretches])
        blank = np.isnan(array.values)
        if (blank.any(axis=1) & ~blank.all(axis=1)).any():
            whole = np.concatenate([_sustained(_bridged(p / limit) >= 1, slots) for p in stretches])
        layers = np.diff(whole, axis=1, prepend=False, append=False).sum(axis=1) // 2
        layers *= echo.any(axis=1)
    observed = ~np.isnan(array.values)
    variables = {
        array.name: array,
        "echo": (array.dims, np.where(observed, echo, np.float32("nan")), _ECHO),
        "layers": ("time", np.where(observed.any(axis=1), layers, np.nan), _LAYERS),
    }
    attrs = {key: value for key, value in array.attrs.items() if key not in ("units", "long_name")}
    attrs |= {"threshold": threshold, "min_duration": str(min_duration)}
    return stamp(xr.Dataset(variables, attrs=attrs), "pmse_detection", "Detected PMSE")


def criteria(record: Record, threshold: float, min_duration: Duration) -> tuple[np.ndarray, int]:
    """The threshold at each level, and for how many slots it must be met."""
    if not 0 < threshold < MAX_REFLECTIVITY:
        raise TomoError(
            f"The threshold must be a linear reflectivity in m⁻¹, such as 1e-15, not {threshold}."
        )
    duration = parse_duration(min_duration, "The minimum duration").value
    if duration > DAY:
        raise TomoError(f"The minimum duration can be a day at most, not {min_duration}.")
    limit = np.asarray(reflectivity_threshold(record.altitude * 1e3, threshold))
    return limit, max(-(-duration // record.step), 1)


def with_meteors(profiles: Profiles, found: Echoes) -> dict[str, Any]:
    """The attributes of the profiles, with the meteor echoes among the removed samples."""
    removed = json.loads(profiles.attrs["samples_removed"])
    if found.meteors.any():
        removed[_record.METEORS] = int(found.meteors.sum())
    return profiles.attrs | {"samples_removed": json.dumps(removed)}


_sustained_slots = jax.jit(sustained_slots, static_argnums=1)


_bridged_block = jax.jit(bridged)


def _bridged(values: np.ndarray) -> np.ndarray:
    rows = rounded_up(len(values), 8192)
    return np.asarray(_bridged_block(padded(values, rows), np.ones(rows, bool)))[: len(values)]


def _sustained(above: np.ndarray, slots: int) -> np.ndarray:
    padding = ((slots - 1, slots - 1 + -len(above) % 8192), (0, 0))
    return np.asarray(_sustained_slots(np.pad(above, padding), slots))[: len(above)]
