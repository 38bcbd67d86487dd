import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from benchmarks._firi import NIGHT_HEIGHTS, night_ratios, ratios
from benchmarks._radau import radau_densities
from tests.dregion.skies import ARECIBO
from tomo import TomoError, TomoWarning, simulate_dregion
from tomo.dregion import Smoke, ion_column, solar_zenith_angle
from tomo.forward._ion_chemistry import DENSITY_FLOOR, ion_chemistry, reaction_rates
from tomo.forward._ion_reactions import CHARGES, SPECIES
from tomo.forward._sun import slant_column


def at_angles(day, side, angles, altitude):
    angle, density = (
        day["solar_zenith_angle"].values,
        day["electron_density"].sel(altitude=altitude),
    )
    half = np.s_[angle.argmin() :] if side == "sunset" else np.s_[angle.argmin() :: -1]
    return np.interp(angles, angle[half], density.values[half])


@settings(max_examples=4)
@given(st.floats(-90, 90), st.integers(0, 364), st.floats(60, 300), st.floats(0, 30))
def test_charge_is_conserved_and_densities_stay_positive(latitude, days, f107, abundance):
    date = np.datetime64("2015-01-01") + days
    day = simulate_dregion(latitude, 170, date, f107, Smoke(abundance=abundance))
    densities = np.array([day[f"{name}_density"] for name in SPECIES])
    assert (densities >= 0).all() and (day["electron_density"] > 0).all()
    assert np.abs(np.tensordot(CHARGES, densities, 1) / densities.sum(axis=0)).max() < 1e-7


@pytest.mark.parametrize(("level", "hours"), [(10, (4, 8)), (25, (4, 8)), (20, (16, 21))])
@jax.enable_x64(True)
def test_matches_radau(level, hours):
    column = ion_column(*ARECIBO, "2016-08-29", 90, smoke=True)
    part = (column.time >= 3600 * hours[0]) & (column.time <= 3600 * hours[1])
    ours = np.array(ion_chemistry(column)[:6])[:, part]
    rates = jax.tree.map(lambda rate: np.asarray(rate)[part], reaction_rates(column)[0])
    exact = radau_densities(rates, column.time[part], ours[:, 0], level, 1e-7)
    np.testing.assert_allclose(ours[..., level], exact, rtol=1e-3, atol=1e-3 * DENSITY_FLOOR)


def test_gradients_match_finite_differences(x64):
    column = ion_column(*ARECIBO, "2016-08-29", 90, smoke=True, altitude=[70, 80, 90])
    dawn = jax.tree.map(lambda v: v[340:420] if v.shape[:1] == column.time.shape else v, column)
    names = ("nitric_oxide", "recombination_factor", "smoke_density")

    @jax.jit
    @jax.value_and_grad
    def score(logarithms, column):
        scaled = {n: getattr(column, n) * jnp.exp(logarithms[k]) for k, n in enumerate(names)}
        return jnp.mean(jnp.log(ion_chemistry(column._replace(**scaled)).electron_density))

    differences = [(score(s, dawn)[0] - score(-s, dawn)[0]) / 2e-3 for s in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(score(np.zeros(3), dawn)[1], differences, rtol=1e-4)


def test_the_five_terms_give_the_change_of_density(clean_day):
    day = clean_day.sel(altitude=[85, 90])
    net = day.ionisation - day.recombination - day.attachment
    net += day.collisional_detachment + day.photodetachment
    change = day.electron_density.differentiate("time", datetime_unit="s")
    assert (abs(net - change).max("time") < 0.05 * abs(change).max("time")).all()


def test_sunset_exceeds_sunrise_at_arecibo(clean_day):
    angles = np.arange(85, 100.1, 0.5)
    for altitude in range(75, 91):
        rise, fall = (
            at_angles(clean_day, side, angles, altitude) for side in ("sunrise", "sunset")
        )
        assert (fall > rise).all() and (fall / rise).max() > 1.8


def test_smoke_adds_a_step_near_100_degrees(clean_day, smoky_day):
    for altitude in (85, 90):
        for side in ("sunrise", "sunset"):
            clean, smoky = (at_angles(d, side, [98, 102], altitude) for d in (clean_day, smoky_day))
            assert clean[0] / clean[1] < 1.5 and smoky[0] / smoky[1] > 3


@pytest.mark.parametrize("case", [(0, 75, 200), (30, 289, 130), (45, 15, 200), (45, 167, 75)])
def test_daytime_density_is_near_firi_away_from_the_fitted_case(real_data, case):
    found = ratios(xr.load_dataset(real_data / "firi" / "firi2018ed3.nc")["firi2018ne"], *case)
    assert found.min() > 1 / 3 and found.max() < 3


def test_night_density_is_near_firi_away_from_the_oxygen_ledge(real_data):
    firi = xr.load_dataset(real_data / "firi" / "firi2018ed3.nc")["firi2018ne"]
    found = night_ratios(firi, 30, 289, 130)[(NIGHT_HEIGHTS < 80) | (NIGHT_HEIGHTS > 83)]
    assert found.min() > 1 / 5 and found.max() < 5


def test_first_light_frees_electrons_only_where_the_night_has_used_up_the_oxygen(clean_day):
    low, high = (np.divide(*at_angles(clean_day, "sunrise", [98, 102], z)) for z in (77, 85))
    assert low > 3 and high < 1.2
    own = {"altitude": [70, 90], "atomic_oxygen": [5e15, 2e17], "metal_ion_density": [1e8, 1e8]}
    column = ion_column(*ARECIBO, "2016-08-29", altitude=[70, 90], atmosphere=own)
    np.testing.assert_allclose(column.gases[216, :, 2], own["atomic_oxygen"])
    np.testing.assert_allclose(column.metal_ion_density, 1e8)


def test_zenith_angle_agrees_with_pvlib():
    from pvlib.solarposition import spa_python

    random = np.random.default_rng(1)
    time = pd.to_datetime(random.uniform(-6e8, 2.5e9, 500), unit="s", utc=True)
    for site in (ARECIBO, (69.6, 19.2), (-89.9, 179.9), (0, -180)):
        error = solar_zenith_angle(time, *site) - spa_python(time, *site)["zenith"]
        assert error.abs().max() < 0.02


@pytest.mark.parametrize("angle", [0, 80, 90, 96])
def test_slant_column_is_the_integral_along_the_ray(x64, angle):
    heights, radius, cosine = np.arange(0, 182e3, 1e3), 6_371_008.8, np.cos(np.radians(angle))

    def on_ray(s):
        start = radius + 85e3
        return np.exp(-(np.sqrt(start**2 + s**2 + 2 * start * s * cosine) - radius) / 6e3)

    density = np.exp(-heights / 6e3)[:, None]
    ours = jax.jit(slant_column)(density, heights, np.array([85e3]), np.radians(angle))
    exact = quad(on_ray, 0, 3e6, points=[1e4, 1e5, 7e5], epsabs=0)[0]
    assert float(ours[0, 0]) == pytest.approx(exact, rel=1e-3)


def test_own_profiles_replace_the_built_in_ones(tmp_path):
    path = tmp_path / "air.csv"
    path.write_text(
        "Altitude (km);nitric_oxide (cm-3);temperature;ozone\n80;4e7;180;1\n90;1,6e8;;1\n"
    )
    with pytest.warns(TomoWarning, match="ozone is not used"):
        own = ion_column(*ARECIBO, "2016-08-29", atmosphere=path)
    usual = ion_column(*ARECIBO, "2016-08-29")
    np.testing.assert_allclose(own.nitric_oxide[300, [20, 25, 30]], [4e13, 8e13, 1.6e14])
    np.testing.assert_allclose(own.temperature[:, 20], 180)
    ratio = own.nitric_oxide[300] / usual.nitric_oxide[300]
    np.testing.assert_allclose(ratio[:20], ratio[20])


def test_a_burst_of_precipitation_comes_at_its_time(clean_day):
    time = pd.date_range("2016-08-29T06:00", periods=3, freq="10min")
    burst = xr.DataArray([[0, 0], [1e9, 1e9], [0, 0]], {"time": time, "altitude": [75, 85]})
    day = simulate_dregion(
        *ARECIBO, "2016-08-29", 90, atmosphere=burst.to_dataset(name="extra_ionisation")
    )
    rise = day["electron_density"] / clean_day["electron_density"]
    assert time[0] < rise.sel(altitude=80).idxmax() < time[2]
    assert rise.sel(altitude=80).max() > 50 and rise.sel(altitude=90).max() < 1.001


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latitude": 118}, "latitude is 118"),
        ({"date": "03/04/2016"}, "not a time such as"),
        ({"f107": float("nan")}, "f107"),
        ({"smoke": "no"}, "True, False"),
        ({"altitude": [85e3]}, "50 to 100 km"),
        ({"atmosphere": {"altitude": [80], "nitric_oxide": [1e7]}}, "times the usual"),
        ({"atmosphere": {"altitude": [80], "temperature": [-80]}}, "holds -80"),
        ({"atmosphere": {"altitude": [80], "wind": [1]}}, "no profile"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(TomoError, match=message):
        simulate_dregion(**{"latitude": 18, "longitude": 0, "date": "2016-08-29"} | change)
