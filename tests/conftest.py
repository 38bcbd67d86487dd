import os
from copy import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import jax
import pytest
from hypothesis import HealthCheck, settings

from tomo._cli import run

# Most of the tests' time is compilation, which this halves. Another jaxlib may not know the flags.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
    )

# compliance-checker repeats these searches of a whole file for each pair of its variables.
CF_SEARCHES = (
    "coordinate_dimension_matrix",
    "get_auxiliary_coordinate_variables",
    "get_axis_variables",
    "get_climatology_variable",
    "get_geophysical_variables",
    "get_time_variable",
    "get_z_variables",
)

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's data, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TOMO_TEST_DATA", default))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("the real test data are missing: set TOMO_TEST_DATA to their folder")
    return folder


@pytest.fixture
def x64():
    """Double precision and strict broadcasting, for tests of the array layers."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a tomo command in this process."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def assert_cf():
    """Assert that a netCDF file passes compliance-checker's CF test."""
    from compliance_checker.cf import util
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()

    def remembered(name):
        search = cache(getattr(util, name))
        return lambda dataset: copy(search(dataset))

    def check(path):
        report = Path(f"{path}.cf.txt")
        with patch.multiple(util, **{name: remembered(name) for name in CF_SEARCHES}):
            passed, crashed = ComplianceChecker.run_checker(
                str(path), ["cf:1.11"], 0, "normal", output_filename=str(report)
            )
        assert passed and not crashed, report.read_text()

    return check


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time of day, and parallel workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None
