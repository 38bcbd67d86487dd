"""The public names, the help, and what importing costs."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jaxtyping import TypeCheckError

import tomo
from tomo._cli import COMMANDS

ROOT = Path(__file__).resolve().parents[2]


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from tomo._cli import run; run(['--help']); "
        "assert not {'jax', 'numpy', 'xarray', 'cyclopts'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_an_example(cli, command):
    done = cli(command, "--help")
    assert done.code == 0 and f"Example: tomo {command}" in done.out


def test_mistakes_exit_2(cli):
    assert "Did you mean retrieve" in cli("retreive").err
    assert {cli(*line).code for line in (["retreive"], ["retrieve"], ["demo", "--ot"])} == {2}


def test_help_opens_with_the_main_job(cli):
    assert cli("--help").out.split("  tomo ")[1].startswith("retrieve")


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "tomo"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_wrong_shapes_fail_in_tests():
    with pytest.raises(TypeCheckError, match="line_of_sight"):
        tomo.forward.radial_velocity(np.ones((4, 3)), np.ones((4, 2)))
