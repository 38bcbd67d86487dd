"""Solar and geomagnetic indices, from files or from memory, and which of them to use."""

from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd
import xarray as xr

from tomo._core.errors import TomoError
from tomo._io.paths import Paths

Indices: TypeAlias = Paths | xr.Dataset | pd.DataFrame | None

STANDARD = ("ap", "f107", "lyman_alpha")
_SUPERSEDED_BY = {
    **dict.fromkeys(("f107_burst", "f107_interpolated", "f107_adjusted", "sunspot_number"), "f107"),
    "f107": "lyman_alpha",
    **dict.fromkeys(("kp", "ap30", "ap60"), "ap"),
    "hp30": "ap30",
    "hp60": "ap60",
    "kp_median": "kp",
    "k": "ap",
    "k_median": "k",
}


def load_indices(indices: Indices) -> xr.Dataset | None:
    """Indices along `time` or `year`, without radio bursts."""
    if indices is None:
        return None
    if isinstance(indices, pd.DataFrame):
        along = "time" if isinstance(indices.index, pd.DatetimeIndex) else "year"
        dataset = indices.rename(columns=str).rename_axis(along).to_xarray()
        return without_bursts(dataset.assign_attrs(indices.attrs))
    if isinstance(indices, xr.Dataset):
        return without_bursts(indices)
    from tomo._io.indices import read_indices

    return without_bursts(read_indices(indices))


def without_bursts(indices: xr.Dataset) -> xr.Dataset:
    """Indices without the F10.7 of days on which a radio burst spoiled the measurement."""
    if "f107_burst" not in indices:
        return indices
    fluxes = [name for name in ("f107", "f107_adjusted") if name in indices]
    return indices.assign({name: indices[name].where(indices.f107_burst != 1) for name in fluxes})


def chosen_proxies(indices: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Some of the indices as columns."""
    names = [names] if isinstance(names, str) else list(names)
    if missing := [name for name in names if name not in indices.data_vars]:
        held = ", ".join(map(str, indices.data_vars))
        raise TomoError(f"The indices have no {missing[0]}. They hold {held}.")
    chosen = indices[names].reset_coords(drop=True)
    if len(chosen.sizes) != 1:
        raise TomoError("The proxies must have one dimension, time or year.")
    frame = chosen.to_dataframe()
    frame.attrs["simulated"] = indices.attrs.get("simulated")
    return frame


def usual_proxies(indices: xr.Dataset) -> list[str]:
    """All variables, except that of an index file's many, Ap and one solar index are taken."""
    names = [str(name) for name, variable in indices.data_vars.items() if variable.ndim == 1]
    return [name for name in names if _SUPERSEDED_BY.get(name) not in names]
