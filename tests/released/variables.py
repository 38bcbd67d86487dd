"""Compare an output with the file of its kind that release 0.1.0 wrote."""

import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr


def assert_keeps_the_variables_of(name, path):
    """Every column, or every variable with its axes and units and every global attribute."""
    with zipfile.ZipFile(Path(__file__).with_name("0.1.0.zip")) as old, TemporaryDirectory() as to:
        before, now = _contents(Path(old.extract(name, to))), _contents(path)
    changed = {key: now.get(key) for key, value in before.items() if now.get(key) != value}
    assert not changed, f"{name} has lost or changed {changed}"


def _contents(path):
    if path.suffix == ".csv":
        return dict.fromkeys(pd.read_csv(path), "column")
    with xr.open_dataset(path, decode_timedelta=False) as result:
        variables = {n: (v.dims, v.attrs.get("units")) for n, v in result.variables.items()}
        return variables | {f"attrs[{name}]": "attribute" for name in result.attrs}
