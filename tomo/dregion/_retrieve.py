"""Nitric oxide and the recombination rate, from a day of electron density."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError, warn
from tomo._core.runtime import double_precision, small_factorisations
from tomo.dregion._column import SPIN_UP_STEPS, Smoke, checked_levels, ion_column, times_of
from tomo.dregion._labels import labelled
from tomo.dregion._observations import Binned, bin_day, chemistry_day, choose_day, prior
from tomo.dregion._open import Record, open_record
from tomo.dregion._record import sample
from tomo.dregion._site import local_midnight, number
from tomo.dregion._tables import Source
from tomo.retrieval import Estimate, optimal_estimation
from tomo.retrieval._ion_state import Day, observed_density, observed_ionisation

LEVELS_KM = np.arange(70.0, 91.0)


def retrieve_chemistry(
    record: Record,
    latitude: float | None = None,
    longitude: float | None = None,
    *,
    date: Any = None,
    f107: float = 100.0,
    ap: float = 4.0,
    lyman_alpha: float | None = None,
    smoke: bool | Smoke = False,
    atmosphere: Source | None = None,
    altitude: ArrayLike | None = None,
    max_zenith: float = 100.0,
    model_error: float = 0.1,
    calibration_error: float | None = None,
) -> xr.Dataset:
    """Retrieve nitric oxide and the recombination rate by optimal estimation through the chemistry.

    Daytime density fixes only their ratio. The lag of the density behind the Sun at twilight tells
    them apart. The other sunlit sources, the night's sources and the calibration are retrieved too,
    so that the errors include them.

    Parameters
    ----------
    record
        `electron_density` by time and altitude: a Dataset, or files that
        `tomo.read_electron_density` reads. If it has no errors, they come from its scatter.
    latitude, longitude
        The site in degrees, if the record does not hold it.
    date
        The local day to use. By default, the one with the most values.
    f107, ap, lyman_alpha, smoke, atmosphere
        As in `simulate_dregion`. They give the a priori state.
    altitude
        The levels in km. By default, each kilometre from 70 to 90.
    max_zenith
        Samples at a larger solar zenith angle are left out: the scheme is weakest at night.
    model_error
        The relative error that each binned value gets on top of its noise.
    calibration_error
        Relative, and shared by all values. By default the record's own, or else 0.1.

    Returns
    -------
    xarray.Dataset
        `nitric_oxide` (m⁻³) and `recombination_factor`, each with the `_error` of its logarithm,
        its `_kernel` and its `_response`; `effective_recombination`; the observed and the fitted
        density; `chi_square`, `degrees_of_freedom` and `converged`. It can serve as `atmosphere`.

    Notes
    -----
    The record is fitted in bins of 4 minutes at twilight and 20 minutes otherwise. A `chi_square`
    above 2 gives a warning. The result can be passed back as `atmosphere`.

    References
    ----------
    Baumann et al. (2022), doi:10.5194/angeo-40-519-2022. Rodgers (2000), Inverse Methods for
    Atmospheric Sounding.

    Examples
    --------
    >>> import tomo
    >>> day = tomo.simulate_dregion(18.3, -66.8, "2016-08-29", f107=90)
    >>> found = tomo.dregion.retrieve_chemistry(day, f107=90)  # doctest: +SKIP
    """
    record = open_record(record)
    levels = checked_levels(LEVELS_KM if altitude is None else altitude, 50, 100)
    model_error = number("model_error", model_error, 0.001, 10)
    if calibration_error is None:
        own = record.get("calibration_error")
        calibration_error = 0.1 if own is None else max(float(own.max()), 1e-6)
    covariance = prior(levels, number("calibration_error", calibration_error, 0, 3))
    samples = sample(record, levels, latitude, longitude)
    day, rows = choose_day(samples, date, number("max_zenith", max_zenith, 0, 180, "degrees"))
    start = local_midnight(day, samples.site)
    binned = bin_day(samples, rows, start)
    column = ion_column(
        *samples.site,
        day,
        f107,
        smoke,
        ap=ap,
        lyman_alpha=lyman_alpha,
        altitude=levels,
        atmosphere=atmosphere,
    )
    y = binned.density.ravel()
    variance = np.nan_to_num(binned.variance.ravel() + (model_error * y) ** 2) + 1e10
    with double_precision(), small_factorisations(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The status is reported in our own words.
        chemistry = chemistry_day(column, binned.seconds)
        estimate = optimal_estimation(
            observed_density,
            y,
            variance,
            np.zeros(len(covariance)),
            covariance,
            parameters=chemistry,
            max_iterations=30,
            tolerance=1e-3,
            autodiff="forward",
            keep=("averaging_kernel",),
        )
        variables = _variables(estimate, binned, column, chemistry)
    _report(variables)
    count = len(binned.zenith_angle)
    time = times_of(start, pd.DataFrame(binned.seconds[:count]).mean(axis=1))
    title = "Nitric oxide and recombination retrieved from electron density"
    result = labelled(
        variables, levels, samples.site, "retrieval", title, true_altitude=levels, time=time
    )
    return result.assign_attrs(
        date=str(day), f107=float(f107), smoke=str(smoke), model_error=model_error
    )


def _variables(estimate: Estimate, binned: Binned, column: Any, day: Day) -> dict[str, Any]:
    state, error, kernel = map(
        np.asarray, (estimate.state, estimate.error, estimate.averaging_kernel)
    )
    size, count = column.altitude.size, len(binned.zenith_angle)
    noon = SPIN_UP_STEPS + np.argmin(column.zenith_angle[SPIN_UP_STEPS:])
    variables: dict[str, Any] = {"nitric_oxide_apriori": ("altitude", column.nitric_oxide[noon])}
    for index, name in enumerate(("nitric_oxide", "recombination_factor")):
        part = slice(index * size, (index + 1) * size)
        variables[name] = ("altitude", getattr(column, name)[noon] * np.exp(state[part]))
        variables[f"{name}_error"] = ("altitude", error[part])
        variables[f"{name}_kernel"] = (("true_altitude", "altitude"), kernel[part, part].T)
        variables[f"{name}_response"] = ("altitude", kernel[part, part].sum(axis=1))
    fitted = np.asarray(estimate.fitted).reshape(binned.density.shape)
    ionisation = np.asarray(observed_ionisation(state, day))
    highest = np.where(
        np.isnan(binned.density[:count]), np.inf, binned.zenith_angle[:, None]
    ).argmin(0)
    effective = (ionisation * (np.exp(state[-1]) / fitted) ** 2)[highest, np.arange(size)]
    effective[np.isnan(binned.density).all(axis=0)] = np.nan
    return variables | {
        "effective_recombination": ("altitude", effective),
        "observed_density": (("time", "altitude"), binned.density[:count]),
        "fitted_density": (("time", "altitude"), fitted[:count]),
        "solar_zenith_angle": ("time", binned.zenith_angle),
        "calibration_factor": np.exp(state[-1]),
        "calibration_factor_error": error[-1],
        "degrees_of_freedom": float(estimate.degrees_of_freedom),
        "chi_square": float(estimate.chi_square),
        "converged": np.int8(estimate.converged),
    }


def _report(variables: dict[str, Any]) -> None:
    if np.isnan(chi_square := variables["chi_square"]):
        raise TomoError(
            "The chemistry cannot be solved. Check the units of the record and profiles."
        )
    if not variables["converged"]:
        warn("The retrieval did not converge. Its best state so far is returned.")
    if chi_square > 2:
        warn(
            f"The chemistry fits poorly: χ² is {chi_square:.3g} per value, so the errors are too "
            "small. Look for precipitation, a flare or echoes, or raise model_error."
        )
