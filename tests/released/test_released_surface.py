"""Programs and command lines that were written for release 0.1.0 keep working."""

import zipfile
from itertools import pairwise
from pathlib import Path

import pytest

from tests.released import make
from tests.released.surface import surface
from tests.released.variables import assert_keeps_the_variables_of

HERE = Path(__file__).parent

OUTPUT_FLAGS = ("--out", "--table", "--vortices", "--factors-out")
LINES = {line.split("--out ")[1].split()[0]: line for line in make.COMMANDS.strip().splitlines()}
RESULTS = [name for name in LINES if name.endswith((".nc", ".csv")) and name[0] != "_"]
# The tests of these features compute them anyway, and compare their variables.
SLOW = ("design.nc", "qc.nc", "chemistry.nc")


def test_names_arguments_flags_and_keys_stay():
    released, present = set((HERE / "0.1.0.txt").read_text().splitlines()), set(surface())
    assert not sorted(line for line in released - present if " requires " not in line)
    needs = (line.split(" requires ") for line in present - released if " requires " in line)
    assert not [(call, argument) for call, argument in needs if call in released]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with zipfile.ZipFile(HERE / "0.1.0.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.mark.parametrize("name", [name for name in RESULTS if name not in SLOW])
def test_a_command_line_gives_every_variable_that_it_gave(name, old, cli, monkeypatch):
    monkeypatch.chdir(old)
    make.write_inputs()
    words = LINES[name].split()
    for needed in (word for word in words if word[0] == "_" and not Path(word).exists()):
        assert cli(*LINES[needed].split()).code == 0
    outputs = [w for flag, w in pairwise(words) if flag in OUTPUT_FLAGS]
    outcome = cli(*(f"new/{word}" if word in outputs else word for word in words))
    assert outcome.code == 0, outcome.err
    for output in outputs:
        assert_keeps_the_variables_of(output, Path("new", output))
