"""The wave prior against sums of plane waves, and its solver against a dense one."""

import json
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import gamma

import tomo
from tests.wind.cases import GRID, gentle_wind, scatter, stacked
from tests.wind.dense_waves import TABLE, against_dense
from tomo._domain.steps import Steps, observations_of
from tomo._wind.field.run import restore_run
from tomo._wind.methods.choice import Choice
from tomo._wind.methods.method import SolverPath
from tomo.retrieval._wind import prior as priors
from tomo.retrieval._wind import solve as solver
from tomo.retrieval._wind.parameters import ARTEFACT, ECHOES, WAVES, Prior, Soundings, Traits

RADIUS = 6371.0088 + 90
CENTRE = 1579048200.0
WAVY = Prior(0.0, 0.0, 90.0, w_std=0.0, background_std=0.0, background_w_std=0.0)
WAVY = WAVY._replace(horizontal_scale=60.0, divergent_fraction=0.8, time_scale=5000.0)
WAVY = WAVY.with_groups(WAVES)


def near_the_equator(count, seed):
    random = np.random.default_rng(seed)
    north, east = random.uniform(-30, 30, (2, count)) / RADIUS
    direction = random.normal(size=(count, 3)) * [1, 1, 5]
    time = random.uniform(-2500, 2500, count)
    return Soundings(north, east, random.uniform(85, 95, count), time, direction)


def plane_waves(prior, first, second, blurs, spans):
    """The covariance of the horizontal wind in `second` with the wind in `first`, wave by wave."""
    x = (np.arange(-36, 36) + 0.5) / 4
    power = (prior.wave_floor + x**2) * (1 + prior.wave_tilt * np.tanh(3 * x))
    power /= 1 + abs(x) ** (prior.wave_slope + 2)
    m, power = x / prior.vertical_scale, power / power.sum()
    north, east, rise, lag = (a[:, None] - b for a, b in zip(first[:4], second[:4], strict=True))
    lines = np.exp(1j * rise[..., None] * m - np.add.outer(*blurs)[..., None] * m**2 / 2) * power
    lines *= np.exp(-((rise / 7 / prior.vertical_scale)[..., None] ** 2) / 2)
    heading = np.arange(48) * 2 * np.pi / 48
    along, across = (
        np.array([np.cos(heading), np.sin(heading)]),
        np.array([-np.sin(heading), np.cos(heading)]),
    )
    total = 0
    for share, width, lifetime, period in zip(
        prior.part_shares, prior.part_widths, prior.part_lifetimes, prior.part_periods, strict=True
    ):
        frequencies = gamma(2, scale=np.pi / period)
        omega = (np.arange(400) + 0.5) / 400 * frequencies.ppf(1 - 1e-7)
        offsets, weights = np.polynomial.legendre.leggauss(12 if spans else 1)
        lags = lag[..., None] + offsets * spans / 2
        time = np.exp(1j * lags[..., None] * omega) @ (frequencies.pdf(omega) * 2 * omega[0])
        time = (
            (0.05 + 0.95 * time)
            * np.exp(-((lags / lifetime / prior.time_scale) ** 2) / 2)
            @ weights
            / 2
        )
        for scaled, weight in zip(*np.polynomial.legendre.leggauss(60), strict=True):
            s = 3 * (scaled + 1)
            k = s / width / prior.horizontal_scale
            turn = np.exp(
                1j * k * RADIUS * (east[..., None] * along[0] + north[..., None] * along[1])
            )
            level = sum(
                part * (first.direction[:, None, :2] @ unit) * (second.direction[:, :2] @ unit)
                for part, unit in (
                    (prior.divergent_fraction, along),
                    (1 - prior.divergent_fraction, across),
                )
            )
            # Continuity: w = −(k / m) × the wind along k.
            rising = first.direction[:, None, 2:] * (second.direction[:, :2] @ along) * -k
            rising = (
                rising * prior.divergent_fraction * (lines @ (m / (m**2 + 14.0**-2)))[..., None]
            )
            waves = np.mean(turn * (level * lines.sum(-1)[..., None] + rising), axis=-1)
            total += (
                3 * weight * s * np.exp(-(s**2) / 2) * share * 2 * prior.u_std**2 * waves * time
            )
    return total.real


def test_the_covariance_is_that_of_plane_waves_that_obey_continuity(x64):
    wind, echoes = near_the_equator(7, 0), near_the_equator(6, 1)
    echoes = echoes._replace(direction=echoes.direction * [1, 1, 0])
    blur = np.asarray(priors.points_of(WAVY, echoes).heights.blur)
    prior = WAVY._replace(height_error=0.1)
    blur = blur * 0.01
    found = jax.jit(priors.covariance_with_mean)(prior, echoes, wind, 1800.0).T
    expected = plane_waves(
        prior, wind._replace(time=0 * wind.time), echoes, (np.zeros(7), blur), 1800
    )
    assert_allclose(found, expected, atol=2e-3 * abs(expected).max())
    found = jax.jit(priors.covariance)(prior, echoes, echoes)
    expected = plane_waves(prior, echoes, echoes, (blur, blur), 0)
    assert_allclose(found, expected, atol=2e-3 * abs(expected).max())


def test_what_flows_out_of_a_box_sideways_comes_in_from_above_and_below(x64):
    faces = np.r_[np.eye(3), -np.eye(3)]
    east, north, up = (faces * [0.5 / RADIUS, 0.5 / RADIUS, 0.05]).T
    box = Soundings(north, east, 90 + up, 0 * up, faces / [1, 1, 0.1])
    short = WAVY._replace(vertical_scale=1.5, wave_floor=0.0)  # The air thins little across them.
    matrix = np.asarray(jax.jit(priors.covariance_of_means)(short, box, 600.0))
    sideways = faces[:, 2] == 0
    assert 0 < matrix.sum() < 0.05 * matrix[np.ix_(sideways, sideways)].sum()


def test_echoes_and_winds_together_have_a_valid_covariance(x64):
    prior = WAVY.with_groups(ARTEFACT, ECHOES)
    wind, echoes = near_the_equator(60, 0), near_the_equator(60, 1)
    cross = jax.jit(priors.covariance_with_mean)(prior, echoes, wind, 900.0)
    own = jax.jit(priors.covariance)(prior, echoes, echoes)
    matrix = np.block(
        [[own, cross], [cross.T, jax.jit(priors.covariance_of_means)(prior, wind, 900.0)]]
    )
    assert_allclose(matrix, matrix.T, atol=1e-8)
    assert np.linalg.eigvalsh(matrix).min() > -1e-6


def test_the_artefact_is_shared_within_a_link_only(x64):
    link = np.arange(20) % 3
    rows = near_the_equator(20, 2)._replace(traits=Traits(link, 0.0 * link, 0.0 * link))
    both = WAVY.with_groups(ARTEFACT), WAVY
    found = np.subtract(*(jax.jit(priors.covariance)(prior, rows, rows) for prior in both))
    place = np.c_[np.c_[rows[:2]] * 6371.0088 / 100, rows.altitude / 5, rows.time / 7200]
    field = 1 + 1.5**2 * np.exp(-np.sum((place[:, None] - place) ** 2, axis=-1) / 2)
    expected = field * np.outer(*[rows.direction[:, 2]] * 2) * (link[:, None] == link)
    assert_allclose(found, expected, atol=1e-3)


def test_noise_follows_the_link_the_decay_and_the_strength(x64):
    prior = Prior(0.0, 0.0, 90.0, noise_std=2.0, decay_std=3.0, strength_exponent=1.0)
    prior = prior.with_groups()._replace(link_noise=np.r_[1.0, 2.0, np.ones(30)])
    traits = Traits(
        np.array([0, 1, 0, 0, 40]), np.array([0, 0, 2.0, 0, 0]), np.log([1, 1, 1, 4, 1])
    )
    rows = near_the_equator(5, 0)._replace(traits=traits)
    assert_allclose(priors.noise_variance(prior, np.ones(5), rows), [5, 20, 41, 1.25, 5])


@pytest.fixture(scope="module")
def case():
    detections = scatter(230)
    winds = tomo.retrieve(detections, {"prior": TABLE, "grid": GRID})
    sizes = stacked(winds)[:, 0].shape
    component, level, row, column = np.indices(sizes).reshape(4, -1)
    nodes = {"altitude": level, "latitude": row, "longitude": column}
    nodes = {name: winds[name].values[index] for name, index in nodes.items()}
    posterior = tomo.posterior(detections, winds)
    covariance = posterior.covariance({name: values[:48] for name, values in nodes.items()})
    return SimpleNamespace(**locals())


def test_the_wind_is_the_dense_solution_and_the_slabs_errors_stay_close(case):
    misfit, ratio, response = against_dense(case.detections, case.winds)
    assert case.winds["solver_path"] == SolverPath.SLABS
    assert misfit < 1e-5 and abs(ratio - 1).max() < 0.05 and abs(response).max() < 1e-5


def test_the_wind_is_exact_in_single_precision_too_however_unevenly_echoes_are_blurred():
    detections = scatter(700, noise=4.0)
    winds = tomo.retrieve(detections, {"prior": TABLE | {"height_error_km": 1.5}, "grid": GRID})
    misfit, ratio, _ = against_dense(detections, winds)
    assert misfit < 1e-3 and np.sqrt(np.mean((ratio - 1) ** 2)) < 0.05


def test_short_steps_share_a_fit_and_each_gets_its_own_answer(monkeypatch):
    detections, calls, solve = scatter(230), [], solver.solve_window
    monkeypatch.setattr(solver, "solve_window", lambda *task: calls.append(1) or solve(*task))
    winds = tomo.retrieve(detections, {"prior": TABLE, "grid": GRID, "time": {"step": "10min"}})
    assert winds.sizes["time"] == 6 and len(calls) == 2
    assert winds["link_count"].sum() == 230
    for index in (0, 1, 5):
        misfit, ratio, _ = against_dense(detections, winds, index)
        assert misfit < 1e-5 and abs(ratio - 1).max() < 0.05
    run, rows = restore_run(winds.attrs), observations_of(detections)
    alone = run.solve(int(CENTRE // 600) + 2, rows)
    assert np.array_equal(alone.wind, stacked(winds)[:, 5])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([60, 300, 600, 900, 1200, 3600]), st.integers(20, 900), st.integers(0, 99))
def test_a_batch_takes_the_same_rows_for_all_its_steps_from_their_windows(step, most, seed):
    rows, steps = observations_of(scatter(1500, seed, hours=4)), Steps(step, 3 * 3600.0)
    choice, number = Choice(steps, most, 1), int((CENTRE + 5400) // step) + seed % 7
    chosen, batch = choice.chosen(WAVY, number, rows.between(*steps.window_of(number)))
    own = rows.between(*steps.period_of(batch))
    assert number in batch and set(own.index) <= set(chosen.index)
    assert chosen.size <= max(most, own.size)
    for other in batch:
        if rows.between(*steps.period_of(other)).size:
            again = choice.chosen(WAVY, other, rows.between(*steps.window_of(other)))
            assert again[1] == batch and np.array_equal(again[0].index, chosen.index)


def test_errors_kernels_and_smoothing_agree_with_the_field(case):
    errors = np.sqrt(np.diag(case.covariance.values.reshape(144, 144)))
    assert_allclose(stacked(case.winds, "_error").ravel(), errors, rtol=1e-6)
    node = {"altitude": 89, "latitude": 69, "longitude": 22}
    for name in "uw":
        total = case.posterior.kernel(name, **node)[name].sum()
        assert_allclose(total, case.winds[f"{name}_total_response"].sel(node).item(), atol=1e-6)
    rows = observations_of(case.detections)
    measured = dict(zip(rows.time, rows.velocity[:, None] * rows.line_of_sight, strict=True))
    seen = case.posterior.smooth(lambda *place: np.array([measured[t] for t in place[3]]))
    assert_allclose(stacked(seen), stacked(case.winds)[:, 0], atol=1e-5)


def test_samples_have_the_posterior_mean_and_covariance(case):
    count = 6000
    drawn = np.moveaxis(stacked(case.posterior.samples(count, seed=1)), 1, 0).reshape(count, -1)
    root = np.linalg.cholesky(case.covariance.values.reshape(144, 144))
    white = np.linalg.solve(root, (drawn - stacked(case.winds).ravel()).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / count**0.5
    assert np.abs(np.cov(white) - np.eye(144)).max() < 6 / count**0.5


def test_predictions_averaged_over_the_step_give_the_mean(case):
    times = CENTRE - 1800 + (np.arange(200) + 0.5) * 18
    velocity, _ = case.posterior.predict(69, 22, 89, times, [0.6, 0, 0.8])
    node = case.winds.sel(latitude=69, longitude=22, altitude=89)
    assert_allclose(velocity.mean(), 0.6 * node["u"] + 0.8 * node["w"], atol=1e-3)


def test_a_false_vertical_wind_is_reported_with_its_link_and_kept_out_of_w(case):
    false = 4.0 * case.detections["los_up"] * (case.detections["link"] == "b")
    spoiled = case.detections.assign(radial_velocity=case.detections["radial_velocity"] + false)
    winds = tomo.retrieve(spoiled, {"prior": TABLE | {"artefact_offset": 5}, "grid": GRID})
    bias = winds["link_vertical_bias"].squeeze()
    assert bias.sel(link="b") - bias.sel(link="a") == pytest.approx(4, abs=1.2)
    assert abs((winds["w"] - case.winds["w"]).mean()) < 0.1


def test_wild_echoes_are_counted_and_move_nothing(case):
    wild = np.where(np.arange(230) % 23 == 0, 150.0, 0)
    spoiled = case.detections.assign(radial_velocity=case.detections["radial_velocity"] + wild)
    winds = tomo.retrieve(spoiled, {"prior": TABLE, "grid": GRID})
    assert winds["outlier_count"] == winds["link_outliers"].sum() == 10
    assert abs((winds["u"] - case.winds["u"]) / winds["u_error"]).max() < 0.6


def test_neighbours_inform_a_step_but_bridge_no_gap_and_a_given_window_is_obeyed():
    detections = scatter(300, hours=5, wind=gentle_wind)
    hour = detections["time"].dt.hour.values
    detections, tables = detections.isel(detection=hour != 2), {"prior": TABLE, "grid": GRID}
    own = np.bincount(hour[hour != 2])
    winds = tomo.retrieve(detections, tables | {"time": {"most_detections": 100}})
    alone = tomo.retrieve(detections, tables | {"time": {"window": "1h"}})
    assert winds["detection_count"].values.tolist() == [100, 100, 0, 100, 100]
    assert alone["detection_count"].values.tolist() == own.tolist()
    assert (winds["u_error"] < alone["u_error"]).isel(time=[0, 1, 3, 4]).mean() > 0.95
    assert json.loads(winds.attrs["settings"])["time"]["window"] != "1h"
