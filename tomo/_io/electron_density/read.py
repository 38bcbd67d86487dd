"""Reading electron density files, and joining their records."""

from pathlib import Path
from typing import Literal

import xarray as xr
from numpy.typing import ArrayLike

from tomo._core.errors import TomoError, warn
from tomo._core.output import stamp
from tomo._io.electron_density import eiscat, madrigal
from tomo._io.electron_density.dataset import density_dataset, regrid
from tomo._io.electron_density.profiles import FITTED, POWER, Profiles
from tomo._io.identify import DENSITY, Format, files_holding
from tomo._io.paths import Paths
from tomo._io.screening import check_one_site, read_each

_READERS = {
    Format.GUISDAP: eiscat.guisdap,
    Format.EISCAT: eiscat.level3,
    Format.MADRIGAL: madrigal.madrigal_hdf5,
    Format.NETCDF: madrigal.netcdf,
}
_TITLES = {FITTED: "fitted electron density", POWER: "raw power profile"}


def read_electron_density(
    paths: Paths,
    *,
    kind: Literal["auto", "fitted", "power"] = "auto",
    profile: int | None = None,
    altitude_km: ArrayLike | None = None,
    keep_failed: bool = False,
) -> xr.Dataset:
    """Read electron density from an incoherent scatter radar.

    Parameters
    ----------
    paths
        Files, folders or patterns: GUISDAP ``.mat``, EISCAT level-3 HDF5, Madrigal HDF5 or ASCII,
        or netCDF and text tables of time, altitude and ``electron_density``.
    kind
        The fitted density, or the raw power profile scaled as a density, which is often negative.
        "auto" is the fitted density if any file has it.
    profile
        Which of the power profiles that a record joins, from 0. By default, the one that starts
        lowest.
    altitude_km
        Ascending altitudes to interpolate to, linearly and never across a missing gate.
    keep_failed
        Keep the values of gates whose fit failed or was not made, which are otherwise NaN.

    Returns
    -------
    xarray.Dataset
        ``electron_density`` and ``electron_density_error`` (m⁻³), ``status``, ``altitude`` and
        ``range`` (km) on ``(time, gate)``, padded with NaN, or else on ``(time, altitude)``.
        ``time`` is the centre of ``time_bounds``, and has an ``azimuth`` and an ``elevation``.

    Examples
    --------
    >>> density = tomo.read_electron_density("eiscat/", altitude_km=[80, 85, 90])  # doctest: +SKIP
    """
    if kind not in ("auto", FITTED, POWER):
        raise TomoError(f'kind must be "auto", "fitted" or "power", not {kind!r}.')
    files = files_holding(paths, DENSITY)

    def read(path: Path) -> dict[str, Profiles]:
        kinds = _READERS.get(files[path], madrigal.text_table)(path)
        wanted = kind if kind != "auto" else FITTED if FITTED in kinds else POWER
        return {wanted: kinds[wanted]} if wanted in kinds else {}

    held = dict(read_each(files, read, paths))
    if kind == "auto":
        kind = "fitted" if any(FITTED in kinds for kinds in held.values()) else "power"
    parts = {path: kinds[kind] for path, kinds in held.items() if kind in kinds}
    if kind == POWER:
        parts = {path: part.one_profile(profile) for path, part in parts.items()}
    elif profile is not None:
        raise TomoError('profile chooses among power profiles, so it needs kind="power".')
    parts = {path: part for path, part in parts.items() if part.record.size}
    if lacking := [path for path in held if path not in parts]:
        more = f" and {len(lacking) - 1:,} more files" if len(lacking) > 1 else ""
        what = _TITLES[kind] + ("" if profile is None else f" with the number {profile}")
        if not parts:
            raise TomoError(f"There is no {what} in {lacking[0]}{more}. See tomo inspect.")
        warn(f"Passed over {lacking[0]}{more}: no {what} there.")
    density = density_dataset(parts, keep_failed).assign_attrs(kind=kind, **_site(parts))
    if altitude_km is not None:
        density = regrid(density, altitude_km)
    return stamp(density, "electron_density", _TITLES[kind].capitalize())


def _site(parts: dict[Path, Profiles]) -> dict[str, float]:
    sites = {path: part.site for path, part in parts.items() if part.site is not None}
    if not sites:
        return {}
    check_one_site(sites)
    site = next(iter(sites.values()))
    names = ("station_latitude", "station_longitude", "station_altitude_km")
    place = (site[0], (site[1] + 180) % 360 - 180, site[2])
    return {name: round(float(value), 5) for name, value in zip(names, place, strict=True)}
