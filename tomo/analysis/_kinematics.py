"""Divergence, vorticity, residual winds and the vertical wind's histogram."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
import xarray as xr

from tomo._core import cf, pieces
from tomo._core.console import progress
from tomo._core.output import stamp
from tomo._core.runtime import double_precision
from tomo._core.scratch import map_blocks
from tomo._wind.field.posterior import posterior
from tomo.analysis._prior import good_steps, mesoscale_variance, on_grid_of, prior_of, step_of
from tomo.analysis._sections import map_medians, node_positions, node_spacing
from tomo.analysis._winds import (
    COMPONENTS,
    MIN_RESPONSE,
    SPEED,
    checked_field,
    coordinates_of,
    counting_fills,
    described,
    fills_counted_before,
    measured,
    require_values,
    with_mapping,
)
from tomo.diagnostics._kinematics import divergence_and_vorticity, gradient_errors
from tomo.diagnostics._smoothing import error_shares
from tomo.retrieval._wind.prior import Prior

_SAMPLES = 96
_BINS = 61
_NEEDED = ("u", "v", "u_error", "v_error", "u_response", "v_response")
_NAMES = {"divergence": "horizontal divergence", "vorticity": "relative vorticity"}

Geometry = tuple[np.ndarray, np.ndarray, np.ndarray]
_of_samples = jax.jit(jax.vmap(divergence_and_vorticity, (0, 0, None, None, None)))


@double_precision()
@counting_fills()
def kinematics(
    winds: xr.Dataset,
    *,
    detections: xr.Dataset | None = None,
    min_response: float = MIN_RESPONSE,
    seed: int = 0,
) -> xr.Dataset:
    """Divergence and vorticity on the sphere, residual winds, and vertical wind histograms.

    Parameters
    ----------
    winds
        A wind field.
    detections
        Those that it was retrieved from. With them, the errors come from samples of each step's
        full posterior. Without them they are estimated from the winds' errors and the prior. The
        attribute `error_source` says which.
    min_response
        Where the mean response of u and v is lower, results are NaN.
    seed
        For the posterior samples.

    Returns
    -------
    xarray.Dataset
        On the grid: `divergence` and `vorticity` in s⁻¹ with their `_error`, and `u_residual` and
        `v_residual`, the wind less each map's median. If there is a `w`, for each `day`:
        `w_histogram` along `w_bin`, `w_median`, `w_std`, `w_median_error` and `w_median_response`.

    References
    ----------
    Stober et al. (2021), doi:10.5194/amt-14-6509-2021, Sect. 4.

    Examples
    --------
    >>> import tomo
    >>> winds = tomo.simulate(hours=1).truth
    >>> tomo.analysis.kinematics(winds)["vorticity"].units
    's-1'
    """
    winds = checked_field(winds, "divergence or vorticity")
    prior = prior_of(winds)
    if detections is not None:
        source = "posterior samples"
    elif prior is not None:
        source = "estimated from the winds' errors and the prior"
    else:
        source = "the winds' errors, taken as independent" if "u_error" in winds else "none"
    unused = [n for n in winds.data_vars if winds[n].ndim == 4 and n not in _NEEDED]
    work = partial(
        _of_steps,
        detections=detections,
        prior=prior,
        step=step_of(winds),
        min_response=min_response,
        seed=seed,
    )
    variables = map_blocks(work, winds.drop_vars(unused), "u", winds["u"].dims[1:], "Kinematics")
    result = xr.Dataset(variables, coordinates_of(winds["u"]), {"error_source": source})
    residual = result["u_residual"]
    require_values(
        any(np.isfinite(part).any() for part in pieces.values_of(residual)), min_response
    )
    if "w" in winds:
        result = result.merge(_vertical_wind(winds, residual))
    return stamp(
        with_mapping(result, winds), "kinematics", "Divergence, vorticity and residual wind"
    )


def _of_steps(
    winds: xr.Dataset,
    detections: xr.Dataset | None,
    prior: Prior | None,
    step: float,
    min_response: float,
    seed: int,
) -> dict[str, xr.Variable]:
    """The variables on the grid, for a few steps."""
    spacing, dims = node_spacing(winds), winds["u"].dims
    latitude, longitude = np.radians(node_positions(winds))
    geometry = (latitude, longitude, winds["altitude"].values * 1e3)
    (u, u_error), (v, v_error) = ((a.values for a in measured(winds, c, 0)) for c in "uv")
    response = np.zeros(u.shape)
    for c in "uv":
        response += (
            np.nan_to_num(winds[f"{c}_response"].values) / 2 if f"{c}_response" in winds else 0.5
        )
    hidden = np.where(
        ((response >= min_response) | (min_response == 0)) & np.isfinite(u + v), 0, np.nan
    )

    values = np.stack(
        [divergence_and_vorticity(*step, *geometry) for step in zip(u, v, strict=True)], 1
    )
    if detections is not None:
        errors = _sampled_errors(winds, detections, geometry, seed)
    else:
        errors = _estimated_errors(winds, prior, step, u_error, v_error, geometry, spacing)
    variables = {}
    for (name, text), value, error in zip(_NAMES.items(), values + hidden, errors, strict=True):
        variables[name] = described(dims, value, text, "s-1")
        error = np.where(np.isfinite(value) & (error > 0), error, np.nan)
        variables[f"{name}_error"] = described(dims, error, f"standard error of the {text}", "s-1")
    for c, wind in (("u", u + hidden), ("v", v + hidden)):
        residual = wind - map_medians(wind)[..., None, None]
        text = f"{COMPONENTS[c]} less the median of its map"
        variables[f"{c}_residual"] = described(dims, residual, text, SPEED)
    return variables


def _sampled_errors(
    winds: xr.Dataset, detections: xr.Dataset, geometry: Geometry, seed: int
) -> np.ndarray:
    errors, steps = np.full((2, *winds["u"].shape), np.nan), good_steps(winds)
    with progress("Sampling the posterior", steps.size) as advance:
        for n in steps:
            drawn = posterior(detections, winds, int(n)).samples(
                _SAMPLES, seed=seed, altitude=winds["altitude"].values
            )
            drawn = on_grid_of(drawn, winds)
            errors[:, n] = np.std(
                _of_samples(drawn["u"].values, drawn["v"].values, *geometry), 0, ddof=1
            )
            advance()
    return errors


def _estimated_errors(
    winds: xr.Dataset,
    prior: Prior | None,
    step: float,
    u_error: np.ndarray,
    v_error: np.ndarray,
    geometry: Geometry,
    spacing: np.ndarray,
) -> np.ndarray:
    """Errors without the posterior's correlations between nodes, which the prior stands in for."""
    if prior is not None:
        scaled = step / float(prior.time_scale), spacing / float(prior.horizontal_scale)
        shares, differenced = map(np.asarray, error_shares(*scaled))
        usual = {c: mesoscale_variance(prior, winds, c, step)[:, None, None] for c in "uv"}

    def per_step(c: str, error: np.ndarray) -> np.ndarray:
        if prior is None:
            variance = np.stack([error**2 / 2] * 2)
            variance[0, :, [0, -1]] *= 4
            variance[1, :, :, [0, -1]] *= 4
            return variance
        return np.stack([usual[c] * np.interp(error**2 / usual[c], shares, d) for d in differenced])

    errors = [
        gradient_errors(per_step("u", u), per_step("v", v), *geometry)
        for u, v in zip(u_error, v_error, strict=True)
    ]
    if prior is None:
        return np.stack(errors, axis=1)
    # What was not measured is as free of curl as the prior, but differencing mixes the two.
    lean = 0.8 * (2 * float(prior.divergent_fraction) - 1)
    split = np.sqrt([1 + lean, 1 - lean]).reshape(2, 1, 1, 1, 1)
    return split * np.stack(errors, axis=1)


def _vertical_wind(winds: xr.Dataset, residual: xr.DataArray) -> xr.Dataset:
    """Each day's histogram of w, over the nodes where the horizontal wind is measured."""
    day = winds["time"].values.astype("datetime64[D]")

    def each_day(label: str, names: list[str]) -> Iterator[tuple[np.datetime64, list[np.ndarray]]]:
        with pieces.shown(label, list(np.unique(day))) as dates:
            for date in dates:
                steps = slice(*np.searchsorted(day, [date, date + 1]))
                own = winds[[name for name in names if name in winds]].isel(time=steps)
                wind, error = (array.values for array in measured(own, "w", 0))
                response = own["w_response"].values if "w_response" in own else wind * np.nan
                shown = np.isfinite(residual.isel(time=steps).values + wind)
                if shown.any():
                    yield date, [array[shown] for array in (wind, error, response)]

    with fills_counted_before():
        reach = pieces.quantile(
            lambda: (abs(a[0]) for _, a in each_day("Range of w", ["w"])), 0.999
        )
    if np.isnan(reach):
        return xr.Dataset()
    edges = np.linspace(-1, 1, _BINS + 1) * (1.2 * reach or 1)
    days, counts, numbers = [], [], []
    for date, (own, doubt, seen) in each_day("Histograms of w", ["w", "w_error", "w_response"]):
        days.append(date)
        counts.append(np.histogram(np.clip(own, edges[0], edges[-1]), edges)[0])
        numbers.append((np.median(own), own.std(), np.median(doubt) or np.nan, np.median(seen)))
    texts = {
        "w_median": "median upward wind",
        "w_std": "standard deviation of the upward wind",
        "w_median_error": "median of the upward wind's standard errors",
        "w_median_response": "median of the upward wind's measurement response",
    }
    variables = {
        name: described(("day",), values, text, "1" if "response" in name else SPEED)
        for (name, text), values in zip(texts.items(), np.transpose(numbers), strict=True)
    }
    variables["w_histogram"] = described(
        ("w_bin", "day"), np.array(counts, np.int32).T, "number of nodes"
    )
    coordinates = {
        "day": xr.Variable("day", np.array(days, "datetime64[ns]"), cf.attributes("time", "day")),
        "w_bin": described(
            ("w_bin",), (edges[1:] + edges[:-1]) / 2, "upward wind at the bin's centre", SPEED
        ),
    }
    return xr.Dataset(variables, coordinates)
