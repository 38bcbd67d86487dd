import numpy as np
import pytest
import xarray as xr
from scipy.signal import lombscargle

import tomo
from tests.analysis import planted
from tomo import analysis
from tomo._config.domain import GridSection
from tomo._core.output import write_netcdf
from tomo._domain.grid import Grid
from tomo.diagnostics._spectra import lomb_scargle

pytestmark = pytest.mark.filterwarnings("ignore::tomo.TomoWarning")
RADIUS_M = 6.371e6 + 9e4


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_lomb_scargle_matches_scipy(x64, gaps):
    random = np.random.default_rng(0)
    x, wavenumber = np.sort(random.uniform(0, 500, 40)), np.linspace(0.01, 0.3, 25)
    y = planted.with_gaps(random.normal(size=40), gaps, random)
    expected = lombscargle(x[np.isfinite(y)], y[np.isfinite(y)], wavenumber)
    np.testing.assert_allclose(lomb_scargle(x, y, wavenumber), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("long", "short", "gaps"), [(-3, -5 / 3, 0), (-3, -5 / 3, 0.3), (-5 / 3, -5 / 3, 0.3)]
)
def test_planted_slopes_come_back_within_their_errors(long, short, gaps):
    random = np.random.default_rng(1)
    rows = planted.power_law_rows(random, (2, 24 * 8, 1, 20, 19), long, short, 120)
    result = analysis.spectra(planted.field(*planted.with_gaps(rows, gaps, random)))
    truths = {"long_slope": long, "short_slope": short} | ({} if gaps else {"transition": 120})
    for name, truth in truths.items():
        value, error = (
            np.array([result[f"{c}_{name}{end}"] for c in "uv"]) for end in ("", "_error")
        )
        assert np.isfinite(value).mean() > 0.4
        assert np.sqrt(np.nanmean(((value - truth) / error) ** 2)) < 1.6
    assert result.u_long_slope_error.median() < 0.25
    assert long != short or result.u_transition.isnull().all()


def test_a_wave_shows_at_its_wavelength_with_its_variance():
    phase = np.random.default_rng(0).uniform(0, 7, (24, 1, 20, 1))
    result = analysis.spectra(
        planted.field(10 * np.cos(2 * np.pi * 4 * np.arange(19) / 19 + phase))
    )
    spectrum, length = result.u_mean_spectrum.squeeze(), 19 * 22.55
    assert spectrum.idxmax() == pytest.approx(length / 4, rel=0.01)
    assert spectrum.sum() / length == pytest.approx(50, rel=0.05)


def on_grid(**section):
    grid = Grid(GridSection(altitude_km=(90, 90, 1), **section))
    latitude, longitude = np.radians(grid.columns)
    # A rotation about a tilted axis, and a flow from the south pole to the north.
    u = 50 * (np.cos(latitude) - np.sin(latitude) * np.cos(longitude))
    v = 50 * np.sin(longitude) + 20 * np.cos(latitude)
    vorticity = 100 * (np.sin(latitude) + np.cos(latitude) * np.cos(longitude)) / RADIUS_M
    maps = {"u": u, "v": v, "vorticity": vorticity, "divergence": -40 * np.sin(latitude) / RADIUS_M}
    variables = {name: (("time", *grid.dims), values[None, None]) for name, values in maps.items()}
    return xr.Dataset(variables, {"time": planted.hourly(1), **grid.coordinates()})


GEOGRAPHIC = {"kind": "geographic", "latitude": (50, 70, 1), "longitude": (170, 190, 1)}
POLAR = {"kind": "cartesian", "centre": (88, 20), "x_km": (-500, 500, 50), "y_km": (-500, 500, 50)}


@pytest.mark.parametrize("section", [GEOGRAPHIC, POLAR])
def test_divergence_and_vorticity_are_right_on_the_sphere(section):
    winds = on_grid(**section)
    result = analysis.kinematics(winds)
    for name in ("divergence", "vorticity"):
        np.testing.assert_allclose(
            result[name][..., 1:-1, 1:-1], winds[name][..., 1:-1, 1:-1], rtol=0.01
        )
    assert result.vorticity_error.isnull().all() and result.attrs["error_source"] == "none"


def test_independent_errors_propagate():
    winds = on_grid(**GEOGRAPHIC)
    noise = np.random.default_rng(0).normal(0, 3, (2, *winds.u.shape))
    result = analysis.kinematics(
        winds.assign(
            u=winds.u + noise[0],
            v=winds.v + noise[1],
            u_error=0 * winds.u + 3,
            v_error=0 * winds.u + 3,
        )
    )
    for name in ("divergence", "vorticity"):
        assert ((result[name] - winds[name]) / result[f"{name}_error"]).std() == pytest.approx(
            1, abs=0.12
        )


def test_cuts_take_the_right_nodes_and_leave_out_low_response():
    winds = planted.field(np.random.default_rng(0).normal(size=(3, 2, 5, 6)))
    winds["u_response"] = xr.ones_like(winds.u).where(winds.latitude > -0.3, 0)
    seen = winds.u.where(winds.u_response > 0)
    median = seen.median(["latitude", "longitude"])
    np.testing.assert_allclose(analysis.altitude_time(winds).u, median)
    np.testing.assert_allclose(
        analysis.altitude_time(winds, latitude=0.21, longitude=360.39).u, seen[..., 3, 2]
    )
    cut = analysis.keogram(winds, altitude=92, longitude=0.4, anomaly=True)
    np.testing.assert_allclose(cut.u, (seen - median)[:, 1, :, 2])
    np.testing.assert_allclose(analysis.keogram(winds, altitude=90, latitude=0).v, winds.v[:, 0, 2])
    with pytest.raises(tomo.TomoError, match="off the grid"):
        analysis.keogram(winds, longitude=22)
    with pytest.raises(tomo.TomoError, match="Profiles have no horizontal structure"):
        analysis.spectra(analysis.altitude_time(winds))


def test_a_single_vortex_is_found_on_a_tiled_grid_without_a_prior():
    noise = np.random.default_rng(0).normal(0, 3, (2, 2, 5, 12, 44))
    z, y, x = np.meshgrid(np.arange(5) - 2, np.arange(12) - 6, np.arange(44) - 33, indexing="ij")
    spin = 12 * np.exp(-(x**2 + y**2) / (2 * 2.25**2) - z**2 / 2)
    events = analysis.find_vortices(planted.field(noise[0] + y * spin, noise[1] - x * spin))
    first = events.iloc[0]
    assert (len(events), first.kind, first.rotation, first.altitude_km) == (
        1,
        "vortex",
        "clockwise",
        94,
    )
    assert (first.latitude, first.longitude) == (0, 6.6) and 100 <= first.size_km <= 141


# Given, to save the time of learning one. benchmarks.body_forces learns it, on several skies.
PRIOR = {
    "learn": False,
    "u_std": 12,
    "v_std": 12,
    "horizontal_scale_km": 85,
    "vertical_scale_km": 2.9,
    "time_scale_h": 0.3,
    "divergent_fraction": 0.75,
    "growth_per_km": 0.033,
}


@pytest.fixture(scope="module")
def condor():
    """Detections and winds of a sky with a body force, and of the same sky without it."""
    grid = {
        "latitude": (-32.5, -27.75, 0.25),
        "longitude": (-72.8, -68.75, 0.225),
        "altitude_km": (80, 100, 2),
    }
    runs = []
    for vortex in ({"size_km": 100, "direction_deg": 300}, None):
        config = {"network": "condor", "grid": grid, "prior": PRIOR}
        sky = tomo.simulate(config, hours=3, rate=1000, seed=7, vortex=vortex)
        runs.append((sky, tomo.retrieve(sky.detections, sky.config)))
    return runs


def test_a_planted_body_force_is_found_and_a_sky_without_one_yields_none(
    condor, cli, assert_cf, tmp_path
):
    (_, forced), (_, calm) = condor
    assert analysis.find_vortices(calm).empty
    (event,) = analysis.find_vortices(forced).itertuples()
    assert event.kind == "body force" and 70 <= event.size_km <= 141
    assert np.hypot(event.latitude + 30.2, event.longitude + 70.8) < 0.4
    assert abs(event.altitude_km - 90) <= 2 and abs(event.direction_deg - 300) < 30

    write_netcdf(forced, tmp_path / "winds.nc")
    outputs = ("--vortices", tmp_path / "events.csv", "--figure", tmp_path / "maps.png")
    for command, *options in (
        ("kinematics", *outputs),
        ("spectra",),
        ("keogram", "--latitude", -30),
    ):
        outcome = cli(command, tmp_path / "winds.nc", "--out", tmp_path / "out.nc", *options)
        assert outcome.code == 0, outcome.err
        assert_cf(tmp_path / "out.nc")
    assert "body force" in (tmp_path / "events.csv").read_text()


def test_estimates_from_the_winds_alone_agree_with_the_posterior(condor):
    sky, winds = condor[1]
    winds = winds.isel(time=[1]).sel(altitude=[90])
    alone, sampled = (analysis.kinematics(winds, detections=d) for d in (None, sky.detections))
    for name in ("divergence_error", "vorticity_error"):
        assert (alone[name] / sampled[name]).median() == pytest.approx(1, abs=0.25)
    assert alone.w_histogram.sum() == alone.divergence.count()

    with pytest.warns(tomo.TomoWarning, match="smoothing"):
        alone, measured = (analysis.spectra(winds, detections=d) for d in (None, sky.detections))
    gain = measured.u_spectral_response.values.ravel()
    assert gain[0] > 0.4 and gain[-1] < 0.05
    assert abs(alone.u_spectral_response - measured.u_spectral_response).max() < 0.25
    assert len(analysis.plot(measured).axes) == 4
