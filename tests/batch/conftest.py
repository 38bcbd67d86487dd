import sys

import pytest

from tests.batch.runs import FIRST_STEP, RUN_FILE
from tomo._wind.field.run import Run


@pytest.fixture
def run_file(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text(RUN_FILE)
    return path


@pytest.fixture
def store(tmp_path):
    return tmp_path / "winds.zarr"


@pytest.fixture
def retrieve(cli, run_file, store):
    """The command, with the tiny run file and the store."""
    return lambda *arguments, out=store: cli(
        "retrieve", *arguments, "--config", run_file, "--out", out
    )


@pytest.fixture
def solved(monkeypatch):
    """The hours whose steps this process has solved since the list was last cleared."""
    hours, solve = [], Run.solve

    def recording(run, number, observations):
        hours.append(number - FIRST_STEP)
        return solve(run, number, observations)

    monkeypatch.setattr(Run, "solve", recording)
    return hours


@pytest.fixture(scope="session")
def child_environment(tmp_path_factory):
    """Child processes compile their modules once. They find the solver in this process's cache."""
    bytecode = {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(tmp_path_factory.mktemp("bytecode")),
    }
    return (bytecode if sys.dont_write_bytecode else {}) | {"JAX_PLATFORMS": "cpu"}
