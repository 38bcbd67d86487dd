import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tomo
from tests.analysis import planted
from tomo import analysis


def turn(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def noisy(gaps=0.0, hours=960, levels=16, shift=0.0):
    random = np.random.default_rng(1)
    shape = (hours, levels)
    error = random.uniform(2, 6, shape)
    wind = planted.tidal_wind(np.arange(hours)[:, None], shift) + error * random.normal(size=shape)
    wind += 8 * planted.red_noise(random, shape)
    return planted.profiles(planted.with_gaps(wind, gaps, random), error=error)


def scores(fit):
    return [
        (fit.u_mean - planted.MEAN) / fit.u_mean_error,
        (fit.u_amplitude - planted.AMPLITUDES) / fit.u_amplitude_error,
        turn(fit.u_phase - planted.PHASES) / fit.u_phase_error,
    ]


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_planted_tides_come_back_within_their_errors(gaps):
    fit = tomo.tides(noisy(gaps))
    assert fit.u_amplitude.notnull().mean() > 0.99
    for result in (fit, analysis.daily_tides(fit, days=5)):
        for score in scores(result):
            assert 0.8 < np.sqrt((score**2).mean()) < 1.25


@given(st.integers(0, 23), st.integers(24, 600), st.integers(0, 99))
def test_exact_tides_are_recovered_at_any_start_length_and_order(first, count, seed):
    hours = np.random.default_rng(seed).permutation(count) + first + 0.5
    time = planted.START + (hours * 3600).astype("timedelta64[s]")
    fit = tomo.tides(planted.profiles(planted.tidal_wind(hours)[:, None], time=time))
    assert abs(fit.u_amplitude - planted.AMPLITUDES).max(skipna=False) < 1e-6
    assert abs(fit.v_phase - planted.PHASES).max(skipna=False) < 1e-6
    assert abs(fit.u_residual).max(skipna=False) < 1e-6


def test_the_filter_matches_least_squares_in_each_window():
    wind = noisy(0.2, 400, 1)[["u"]]
    fit, hours, values = tomo.tides(wind), np.arange(400), wind.u.values[:, 0]
    angles = 2 * np.pi * hours[:, None] / planted.PERIODS.values
    basis = np.c_[np.ones(400), np.cos(angles), np.sin(angles)]
    for at in (30, 231, 232, 300):
        long, short = (np.isfinite(values) & (abs(hours - at) <= half) for half in (24, 12))
        whole = np.linalg.lstsq(basis[long], values[long])[0]
        change = np.linalg.lstsq(basis[short][:, [2, 5]], (values - basis @ whole)[short])[0]
        assert fit.u_mean[at].item() == pytest.approx(whole[0])
        assert fit.u_amplitude[1, at].item() == pytest.approx(np.hypot(*whole[[2, 5]] + change))


def test_semidiurnal_tides_agree_with_the_collm_files(real_data):
    paths = sorted((real_data / "collm").glob("*.h5"))
    winds = tomo.read_winds(paths)
    daily = analysis.daily_tides(tomo.tides(winds)).sel(period=12, altitude=slice(84, 96))
    levels = winds.altitude.isin(daily.altitude).values
    for c in "uv":
        amplitude, phase = np.empty((2, len(paths), levels.sum()))
        for n, path in enumerate(paths):
            with h5py.File(path) as file:
                amplitude[n], phase[n] = (file[f"tides/{k}12{c}"][:, 0][levels] for k in "Ap")
        assert np.sqrt(np.mean((daily[f"{c}_amplitude"].values - amplitude) ** 2)) < 6
        assert np.abs(turn(daily[f"{c}_phase"].values - phase))[amplitude > 15].max() < 0.3


def test_a_value_with_a_large_error_has_little_weight():
    winds = noisy(hours=96, levels=1).copy(deep=True)
    clean = tomo.tides(winds)
    winds.u[40], winds.u_error[40] = 600, 400
    assert abs(tomo.tides(winds).u_mean - clean.u_mean).max() < 1.5


def test_fields_leave_out_low_response_and_long_gaps_give_no_number():
    wind = np.broadcast_to(planted.tidal_wind(np.arange(200))[:, None, None, None], (200, 1, 2, 3))
    winds = planted.field(wind.copy())
    winds.u[60:140] = np.nan
    winds["u_response"] = xr.ones_like(winds.u).where(winds.longitude > 0, 0.1)
    amplitude = tomo.tides(winds).u_amplitude.sel(period=12)
    assert amplitude.dims == winds.u.dims
    assert amplitude[..., 0].isnull().all() and amplitude[80:120].isnull().all()
    np.testing.assert_allclose(amplitude[:50, ..., 1:], 35)


def test_seasonal_phases_are_circular_and_give_the_vertical_wavelength():
    slope = -2 * np.pi / 40 * 2 * np.arange(16)
    fit = tomo.tides(noisy(0.3, shift=slope))
    seasons = analysis.seasonal_tides(fit)
    winter = seasons.sel(season="DJF", period=12)
    assert seasons.u_phase.sel(season="JJA").isnull().all()
    assert np.abs(turn(winter.u_phase - (-2 + slope))).max() < 0.1
    assert winter.u_phase_spread.max() < 0.3
    for tides in (seasons.sel(season="DJF"), analysis.daily_tides(fit)):
        wave = analysis.vertical_wavelength(tides).sel(period=12)
        assert (
            np.sqrt(
                (((wave.u_vertical_wavelength - 40) / wave.u_vertical_wavelength_error) ** 2).mean()
            )
            < 2
        )
        assert abs(wave.u_vertical_wavelength - 40).max(skipna=False) < 3
    assert (
        analysis.vertical_wavelength(tomo.tides(noisy())).u_vertical_wavelength.isnull().mean()
        > 0.9
    )


def test_a_record_too_short_for_a_period_gets_a_message_and_no_number():
    with pytest.raises(tomo.TomoError, match="6 h long, too short for a period of 24 or 12 or 8 h"):
        tomo.tides(noisy(hours=6))
    with pytest.warns(tomo.TomoWarning, match="too short for a period of 24 or 12 h"):
        fit = tomo.tides(noisy(hours=11))
    assert fit.u_amplitude.notnull().all(["time", "altitude"]).values.tolist() == [
        False,
        False,
        True,
    ]
    apart = noisy(hours=400).isel(time=[*range(5), *range(395, 400)])
    with pytest.raises(tomo.TomoError, match="No window"):
        tomo.tides(apart)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: w.u, "Dataset"),
        (lambda w: w.assign_coords(time=np.arange(48)), "datetime64"),
        (lambda w: w.isel(time=[0, 1, 1]), "more than once"),
        (lambda w: w.assign(u=w.u.assign_attrs(units="cm/s")), "Convert it to m/s"),
        (lambda w: w.assign_coords(altitude=w.altitude * 1e3), "km, not metres"),
        (lambda w: w * np.nan, "No wind is left"),
        (lambda w: w.isel(time=slice(0, None, 24)), "too coarse"),
    ],
)
def test_bad_winds_are_refused(spoil, message):
    with pytest.raises(tomo.TomoError, match=message):
        tomo.tides(spoil(noisy(hours=48)))


def test_the_command_writes_cf_files_and_a_figure(cli, assert_cf, tmp_path):
    noisy(hours=144).to_netcdf(tmp_path / "winds.nc")
    for options in (["--days", 5], ["--seasons", "--figure", tmp_path / "tides.png"]):
        outcome = cli("tides", tmp_path / "winds.nc", "--out", tmp_path / "tides.nc", *options)
        assert outcome.code == 0 and "12 h" in outcome.out
        assert_cf(tmp_path / "tides.nc")
    assert (tmp_path / "tides.png").stat().st_size > 10_000
    short = cli(
        "tides", tmp_path / "winds.nc", "--out", tmp_path / "no.nc", "--end", "2010-01-01T05"
    )
    assert short.code == 2 and "too short" in short.err and not (tmp_path / "no.nc").exists()


@pytest.mark.parametrize(
    ("hours", "size"), [([0, 41, 95], 600), ([30, 31, 32, 33], -400), ([20, 22], 160)]
)
def test_spikes_are_named_and_do_not_rule_the_fit(hours, size):
    winds = noisy(hours=96, levels=2)[["u"]]
    gapped, spiked = winds.copy(deep=True), winds.copy(deep=True)
    gapped.u[hours, 1] = np.nan
    spiked.u[hours, 1] += size
    with pytest.warns(tomo.TomoWarning, match=f"Left out {len(hours)} of the values of u as spik"):
        xr.testing.assert_allclose(tomo.tides(spiked), tomo.tides(gapped))


@pytest.mark.filterwarnings("error::tomo.TomoWarning")
def test_a_daily_gap_gives_a_mean_with_a_larger_error():
    winds, hour = noisy(), np.arange(960) % 24
    fit, whole = tomo.tides(winds.isel(time=hour >= 7)), tomo.tides(winds)
    assert fit.u_mean.notnull().all()
    assert fit.u_mean_error.median() > 2 * whole.u_mean_error.median()
    for score in scores(fit):
        assert 0.5 < np.sqrt((score**2).mean()) < 1.3
    with pytest.warns(tomo.TomoWarning) as caught:
        tomo.tides(winds.isel(time=(hour >= 13) | (np.arange(960) < 200)))
    assert "leave the mean wind undetermined" in str(caught[-1].message)
