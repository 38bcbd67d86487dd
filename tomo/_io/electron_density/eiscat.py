"""GUISDAP results, as MATLAB files and as EISCAT's level-3 HDF5."""

from pathlib import Path

import h5py
import numpy as np

from tomo._core.errors import TomoError
from tomo._io.binary import load_mat, open_hdf5, read_array, reading
from tomo._io.electron_density.profiles import FITTED, POWER, Profiles
from tomo._io.epochs import compose_times, unix_times

_ERROR = "electron_density_error"
_MAT_GATES = {
    FITTED: {
        "electron_density": "r_param",
        _ERROR: "r_error",
        "status": "r_status",
        "altitude": "r_h",
        "range": "r_range",
    },
    POWER: {"electron_density": "r_pp", _ERROR: "r_pperr", "range": "r_pprange"},
}
_LEVEL3_GATES = {
    FITTED: {
        "electron_density": "Ne",
        _ERROR: "var_Ne",
        "status": "status",
        "altitude": "h",
        "range": "range",
    },
    POWER: {"electron_density": "pp", _ERROR: "pperr", "range": "pprange"},
}


def guisdap(path: Path) -> dict[str, Profiles]:
    """The one integration in a GUISDAP file."""
    names = [name for gates in _MAT_GATES.values() for name in gates.values()]
    stored = load_mat(path, [*names, "r_time", "r_az", "r_el", "r_RECloc"])
    if "r_time" not in stored:
        raise TomoError(f"{path} is a MATLAB file, but no GUISDAP result: it has no r_time.")
    with reading(path, "a GUISDAP result"):
        stored = {name: np.asarray(value, float) for name, value in stored.items() if value.size}
        start, end = compose_times(*stored["r_time"].reshape(2, 6).T)[:, None]
        azimuth, elevation = (stored.get(n, np.array(np.nan)).ravel()[:1] for n in ("r_az", "r_el"))
        site = tuple(stored["r_RECloc"].reshape(3)) if "r_RECloc" in stored else None
        kinds = {}
        for kind, own in _MAT_GATES.items():
            gates = {
                name: stored[key][:, 0] if key in ("r_param", "r_error") else stored[key].ravel()
                for name, key in own.items()
                if key in stored
            }
            if "electron_density" in gates and gates.keys() & {"altitude", "range"}:
                record = np.zeros(len(gates["electron_density"]), int)
                kinds[kind] = Profiles(start, end, azimuth, elevation, record, gates, site)
        return kinds


def level3(path: Path) -> dict[str, Profiles]:
    """The records of an EISCAT level-3 file."""
    with open_hdf5(path, "an EISCAT level-3 file") as file:
        constant = _parameters(file, "par0d", path)
        kinds = {}
        for kind, array, count in ((FITTED, "par2d", "nrec"), (POWER, "par2d_pp", "ppnrec")):
            # In files converted from CEDAR, the power profiles may have their own records.
            apart = "_pp" if kind == POWER and "data/utime_pp" in file else ""
            start, end = unix_times(read_array(file, f"data/utime{apart}", path))
            each = constant | _parameters(file, "par1d", path)
            if kind == POWER:
                each = {n: v for n, v in each.items() if not apart or n in constant}
                each |= _parameters(file, "par0d_pp", path) | _parameters(file, "par1d_pp", path)
            each = {name: np.broadcast_to(values, start.shape) for name, values in each.items()}
            blank = np.full(start.shape, np.nan)
            place = [float(each.get(f"RECloc{axis}", blank)[0]) for axis in "123"]
            site = (place[0], place[1], place[2]) if np.isfinite(place).all() else None
            own = _LEVEL3_GATES[kind]
            # With one gate a record, as at a remote receiver, the gates are filed by record.
            stored = _parameters(file, array, path) or each
            gates = {name: stored[key] for name, key in own.items() if key in stored}
            if "electron_density" not in gates or not gates.keys() & {"altitude", "range"}:
                continue
            if kind == FITTED and _ERROR in gates:
                gates[_ERROR] = np.sqrt(np.where(gates[_ERROR] >= 0, gates[_ERROR], np.nan))
            counts = each.get(count, np.ones(len(start)))
            if counts.sum() != len(gates["electron_density"]):
                raise ValueError(f"{count} does not add up to the length of {array}")
            record = np.repeat(np.arange(len(start)), counts.astype(int))
            azimuth, elevation = each.get("az", blank), each.get("el", blank)
            kinds[kind] = Profiles(start, end, azimuth, elevation, record, gates, site)
        return kinds


def _parameters(file: h5py.File, array: str, path: Path) -> dict[str, np.ndarray]:
    """One of the file's arrays by parameter, with lengths in km."""
    if f"data/{array}" not in file:
        return {}
    described = np.char.strip(read_array(file, f"metadata/{array}", path)[:, [0, 2]].astype("S"))
    return {
        name.decode(): row.astype(float) / (1e3 if unit == b"m" else 1)
        for (name, unit), row in zip(
            described, read_array(file, f"data/{array}", path), strict=True
        )
    }
