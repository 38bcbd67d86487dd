"""Programs and command lines that were written for release 0.1.0 keep working."""

import zipfile
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from tests.released import make
from tests.released.surface import surface

HERE = Path(__file__).parent

OUTPUT_FLAGS = ("--out", "--table", "--vortices", "--factors-out")
LINES = {line.split("--out ")[1].split()[0]: line for line in make.COMMANDS.strip().splitlines()}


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


def contents(path):
    if path.suffix == ".csv":
        return dict.fromkeys(pd.read_csv(path))
    with xr.open_dataset(path, decode_timedelta=False) as result:
        variables = {n: (v.dims, v.attrs.get("units")) for n, v in result.variables.items()}
        return variables | dict.fromkeys(f"attribute {name}" for name in result.attrs)


@pytest.mark.parametrize("name", [n for n in LINES if n.endswith((".nc", ".csv")) and n[0] != "_"])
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
        before, now = contents(Path(output)), contents(Path("new", output))
        assert {key: now.get(key, "missing") for key in before} == before
