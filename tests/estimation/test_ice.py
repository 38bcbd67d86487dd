"""The retrieval of ice radius and electron density, on simulated echoes."""

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tomo import TomoError, TomoWarning
from tomo._core.output import write_netcdf
from tomo.estimation import Prior, retrieve_ice
from tomo.forward import RADAR_SYSTEMS, batchelor_reflectivity, bragg_wavenumber, received_power

pytestmark = pytest.mark.usefixtures("quick")
BOTH = np.array([53.5e6, 224e6])


def echoes(radius, density=1e9, **air):
    with jax.enable_x64(True):
        radius, density = (np.reshape(value, (-1, 1)) for value in (radius, density))
        values = batchelor_reflectivity(bragg_wavenumber(BOTH), radius, density, 2.4e5, **air)
    return xr.DataArray(np.array(values), {"frequency": BOTH}, ("echo", "frequency"))


RADII = np.array([2e-9, 6e-9, 8e-9, 12e-9])
SIGNAL = echoes(RADII)


def test_only_the_higher_frequency_sees_radii_above_5_nm():
    prior = Prior(xr.DataArray(RADII, dims="echo"), 0.7, log=True)
    low, high = (
        retrieve_ice(SIGNAL.sel(frequency=frequency), ice_radius=prior).ice_radius_response
        for frequency in BOTH
    )
    assert low[0] > 0.8
    assert np.all(low[1:] < 0.1)
    assert np.all(high > 0.6)


def test_two_frequencies_recover_the_truth_within_honest_errors():
    random = np.random.default_rng(0)
    radius, density = random.lognormal(np.log([[10e-9], [1e9]]), [[0.7], [1.0]], (2, 2000))
    signal = echoes(radius, density) * 10 ** random.normal(0, 0.1, (2000, 2))
    result = retrieve_ice(signal)
    assert result.converged.all()
    for name, truth in (("ice_radius", radius), ("electron_density", density)):
        inside = (result[f"{name}_lower"] < truth) & (truth < result[f"{name}_upper"])
        assert 0.62 < inside.mean() < 0.74
    assert np.median(np.abs(np.log(result.ice_radius / radius))[radius < 10e-9]) < 0.06


def test_power_gives_the_same_as_reflectivity(tmp_path, assert_cf):
    radars = [RADAR_SYSTEMS["MAARSY"], RADAR_SYSTEMS["ALWIN"]._replace(frequency=224e6)]
    distance = xr.DataArray([82.0, 84, 86, 88], dims="echo", attrs={"units": "km"})
    power = np.column_stack(
        [received_power(SIGNAL[:, i], 1e3 * distance, radar) for i, radar in enumerate(radars)]
    )
    power = xr.DataArray(power, dims=SIGNAL.dims)
    result = retrieve_ice(power, system=["maarsy", radars[1]], distance=distance)
    assert_allclose(result.ice_radius, retrieve_ice(SIGNAL).ice_radius)
    assert_allclose(result.residual, 10 * np.log10(SIGNAL / result.fitted), atol=1e-9)
    write_netcdf(result, tmp_path / "ice.nc")
    assert_cf(tmp_path / "ice.nc")


def test_uncertain_turbulence_widens_the_error():
    known = retrieve_ice(SIGNAL)
    uncertain = retrieve_ice(
        SIGNAL,
        electron_density=Prior(1e9, 10.0, log=True),
        dissipation_rate=Prior(0.05, 1.0, log=True),
    )
    assert np.all(known.ice_radius_parameter_error == 0)
    # The spectrum's cut-off fixes r⁴ ε, so a factor of e in ε is a quarter of that in r.
    assert_allclose(uncertain.ice_radius_error[0], 0.25, rtol=0.1)


def test_values_without_a_logarithm_count_as_missing():
    signal = SIGNAL.copy()
    signal[1, 1] = -1e-17
    with pytest.warns(TomoWarning, match="1 of 8 values are not positive"):
        assert retrieve_ice(signal).measurement_count.values.tolist() == [2, 1, 2, 2]


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (1e-14, {}, "Give the radar's `frequency`"),
        (1e-14, {"frequency": 53.5}, "in Hz"),
        (-135.0, {"frequency": 53.5e6}, "looks like dB"),
        ([1e-14] * 3, {"frequency": BOTH}, "2 frequencies"),
        (1e-14, {"system": "MAARSY"}, "needs both"),
        (1e-14, {"system": "MAARSY", "distance": 85}, "not km"),
        (1e-14, {"system": "MAARSY", "distance": 85e3, "frequency": 224e6}, "by `system`"),
        (1e-14, {"system": "EISCAT", "distance": 85e3}, "no built-in radar"),
        (SIGNAL, {"ice_radius": Prior(10, 0.7, log=True)}, "must be in m"),
        (SIGNAL, {"ice_radius": Prior(10e-9, 0.7)}, "log=True"),
        (SIGNAL, {"dissipation_rate": -0.1}, "must be positive"),
        (SIGNAL, {"epsilon": 0.1}, "no option 'epsilon'"),
    ],
)
def test_bad_input_is_named(signal, options, message):
    with pytest.raises(TomoError, match=message):
        retrieve_ice(signal, **options)
