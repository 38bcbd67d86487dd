"""Several devices, and dask."""

import json
import os
import signal
import socket
import threading

import dask
import distributed
import psutil
import pytest

from tests.batch.runs import FIRST_STEP, assert_honest, assert_same, plain, python, save, table
from tomo._wind.field.run import Run
from tomo._wind.pipeline.cluster import ClusterPool
from tomo._wind.pipeline.store import Store

# The real command, which also says on which devices the solver's results lay.
ON_FOUR_DEVICES = """
import sys, jax, tomo._cli, tomo.retrieval._wind.solve as solver
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_disable_most_optimizations", True)  # Each device compiles for itself.
solve, used = solver.solve_window, set()

def watched(*arguments, **options):
    result = solve(*arguments, **options)
    used.update(device.id for leaf in jax.tree.leaves(result) for device in leaf.devices())
    return result

solver.solve_window = watched
assert tomo._cli.run(sys.argv[1:]) == 0
print(sorted(used))
"""


@pytest.fixture
def file(tmp_path):
    return save(table(0, 16), tmp_path / "a.csv")


@pytest.fixture
def scheduler():
    """A cluster of threads in this process, reached through a socket like any other."""
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": 3}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=options,
            memory_limit=0,
        ) as cluster,
    ):
        yield cluster


@pytest.mark.slow
def test_four_devices_all_work(file, run_file, store, child_environment):
    arguments = "retrieve", file, "--config", run_file, "--out", store
    with python("-c", ON_FOUR_DEVICES, *arguments, **child_environment) as process:
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert json.loads(output.splitlines()[-1]) == [0, 1, 2, 3]
    assert_same(store, plain(file, run_file))


@pytest.mark.slow
def test_two_workers_with_one_killed(
    file, retrieve, run_file, store, monkeypatch, child_environment
):
    outcome, killed, hosts = ClusterPool.outcome, [], set()

    def killing(pool, *arguments):
        busy = [worker for worker, tasks in pool._client.processing().items() if tasks]
        if busy and not killed:
            pids = pool._client.run(os.getpid)
            assert len(set(pids.values()) - {os.getpid()}) == 2
            for pid in (os.getpid(), *pids.values()):
                sockets = psutil.Process(pid).net_connections()
                hosts.update(s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN)
            killed.append(pids[busy[0]])
            os.kill(killed[0], signal.SIGKILL)
        return outcome(pool, *arguments)

    monkeypatch.setattr(ClusterPool, "outcome", killing)
    for name, value in child_environment.items():
        monkeypatch.setenv(name, value)
    environment = dict(os.environ)
    result = retrieve(file, "--workers", 2)
    assert result.code == 0, result.err
    assert killed and hosts == {"127.0.0.1"}
    assert dict(os.environ) == environment
    assert_same(store, plain(file, run_file))


@pytest.mark.parametrize("name", ["winds.nc", "winds.zarr"])
def test_joining_a_scheduler(name, file, tmp_path, retrieve, run_file, scheduler):
    outcome = retrieve(file, "--scheduler", scheduler.scheduler_address, out=tmp_path / name)
    assert outcome.code == 0, outcome.err
    assert_same(tmp_path / name, plain(file, run_file))
    assert sum(worker.state.executed_count for worker in scheduler.workers.values()) == 16
    assert scheduler.scheduler.status.name == "running"


def test_losing_the_scheduler(file, retrieve, run_file, store, scheduler, monkeypatch):
    write = Store.write

    def closing(*arguments):
        write(*arguments)
        scheduler.sync(scheduler.scheduler.close)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", closing)
        outcome = retrieve(file, "--scheduler", scheduler.scheduler_address)
    assert outcome.code == 2 and "The cluster failed" in outcome.err
    assert 0 < assert_honest(store, plain(file, run_file)) < 16


def test_a_scheduler_that_is_not_there(file, retrieve, store):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        deaf.bind(("127.0.0.1", 0))
        outcome = retrieve(file, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert outcome.code == 2 and "Cannot join the scheduler" in outcome.err
    assert not store.exists()


def test_solving_goes_on_while_a_step_is_saved(file, retrieve, monkeypatch):
    solve, write = Run.solve, Store.write
    saving, overlapped = threading.Event(), threading.Event()

    def solving(run, number, observations):
        if number > FIRST_STEP and saving.wait(120):
            overlapped.set()
        return solve(run, number, observations)

    def writing(*arguments):
        saving.set()
        assert overlapped.wait(120)
        write(*arguments)

    monkeypatch.setattr(Run, "solve", solving)
    monkeypatch.setattr(Store, "write", writing)
    assert retrieve(file).code == 0
