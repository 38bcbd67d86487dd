"""The host's shortcuts give what the plain operations give."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_t
from threadpoolctl import threadpool_info

import tomo
from tests.wind.cases import GRID, scatter
from tomo._core.runtime import double_precision, small_factorisations
from tomo._domain.steps import Steps, observations_of
from tomo._wind.links.comparison import _TAIL, _Belief, _Data, _log_density
from tomo._wind.links.profiles import Profiles
from tomo._wind.methods import learning
from tomo.forward._ordering import quick_median, stable_order
from tomo.forward._turns import in_turn
from tomo.retrieval._wind.bundle import Bundle
from tomo.retrieval._wind.learn import compile_learning


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 300), st.integers(1, 400), st.booleans(), st.sampled_from(["f8", "M8[us]"]))
def test_the_order_is_that_of_lexsort(count, distinct, ascending, kind):
    random = np.random.default_rng(count)
    values, ties = random.integers(distinct, size=count), random.integers(3, size=(2, count))
    values = (np.sort(values) if ascending else values).astype(kind)
    assert np.array_equal(stable_order(values, ties), np.lexsort([*ties, values]))
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-1e9, 1e9), st.integers(-3, 3)), min_size=1, max_size=40))
def test_numbers_that_differ_in_their_last_digit_keep_their_order(pairs):
    values, shifts = np.array(pairs * 2).T
    values += np.spacing(values) * np.roll(shifts, 1) * (np.arange(values.size) % 3)
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(-400, 400), max_size=60), st.sampled_from([0.5, 7.0, 60.0]))
def test_each_time_is_counted_in_its_own_step(halves, step):
    time = np.sort(halves) / 2
    assert Steps(step, step).counts(time) == Counter(int(t // step) for t in time)


def test_a_bundle_gives_back_what_it_was_given(x64):
    given = {"a": np.arange(6.0).reshape(2, 3), "b": (np.float32(2), None, [np.ones(3, bool), 0.1])}
    bundle = Bundle.of(given)
    assert len(jax.tree.leaves(bundle)) == 3
    for found in (bundle.opened(), jax.jit(Bundle.opened)(bundle)):
        jax.tree.map(partial(np.testing.assert_array_equal, strict=True), found, given)


def test_the_density_of_a_profile_is_students():
    random = np.random.default_rng(0)
    kernel, root = random.normal(size=(2, 5, 14, 14))
    seen, mean = random.normal(size=(2, 5, 14)) * 5
    found = _log_density(_Data.of(Profiles(kernel, seen, 1.0)), _Belief.of(mean, root @ root.mT))
    expected = [
        multivariate_t(k @ m, k @ r @ r.T @ k.T + np.eye(14), _TAIL).logpdf(y)
        for k, m, r, y in zip(kernel, mean, root, seen, strict=True)
    ]
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-9)


def test_a_thread_that_waits_or_fails_gives_up_its_turn():
    waiting = threading.Barrier(2, timeout=20)

    @in_turn()
    def step(number):
        with in_turn(), in_turn(False):
            waiting.wait()
        return 1 // number

    with ThreadPoolExecutor(2) as threads:
        failed, done = (threads.submit(step, number) for number in (0, 1))
        assert isinstance(failed.exception(), ZeroDivisionError) and done.result() == 1
        assert list(threads.map(step, [1, 1])) == [1, 1]


def test_the_limit_on_lapack_holds_until_the_last_user_has_left():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before, first, second = counts(), small_factorisations(), small_factorisations()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert counts() == {1}
    second.__exit__(None, None, None)
    assert counts() == before


@pytest.mark.slow
def test_the_programs_that_are_compiled_ahead_are_those_that_run(monkeypatch):
    events, learn, names = [], learning.learn_prior, ["jit(optimise)", "jit(solve_window)"]
    monkeypatch.setattr(learning, "learn_prior", lambda *a: (learn(*a), events.append("done"))[0])

    def note(event, _, fun_name="", **__):
        if event.endswith("backend_compile_duration") and fun_name in names:
            events.append(fun_name)

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        double_precision()(compile_learning)()
        tomo.retrieve(scatter(900, hours=2), {"grid": GRID, "time": {"most_detections": 700}})
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert events == [*names, "done"]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.text("aZ-é東 ", max_size=12), min_size=1, max_size=30), st.integers(1, 2))
def test_links_get_the_same_codes_from_fixed_width_text_as_from_objects(names, stride):
    detections = scatter(len(names)).assign(link=("detection", names))
    detections = detections.isel(detection=slice(None, None, stride))
    rows = observations_of(detections)
    given, distinct = np.array(names, object)[::stride], sorted(set(names[::stride]))
    assert rows.link_name.tolist() == given[rows.index].tolist()
    assert rows.link.tolist() == [distinct.index(name) for name in rows.link_name]
    assert rows.link_names() == dict(enumerate(distinct))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30))
def test_the_median_is_numpys(values):
    assert quick_median(np.array(values)) == np.median(values)


def test_short_files_that_are_read_ahead_keep_their_order_and_their_faults(tmp_path):
    table = scatter(240).to_dataframe()
    files = [tmp_path / f"{number:02}.csv" for number in range(24)]
    for number, file in enumerate(files):
        table[10 * number :][:10].to_csv(file, index=False)
    found = tomo.read_detections(files)
    np.testing.assert_allclose(found["radial_velocity"], table["radial_velocity"])

    for file in files[13:15]:
        file.write_text(file.read_text().replace("\n2020", "\nsoon", 1))
    with pytest.raises(tomo.TomoError, match=r"13\.csv, line 2"):
        tomo.read_detections(files)
