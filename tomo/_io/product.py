"""Opening netCDF files and Zarr stores, our own or anyone's."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from tomo._core.errors import TomoError
from tomo._core.output import PathLike, check_format
from tomo._io.arrays import mend_zones
from tomo._io.binary import container_of, decompressed, reading
from tomo._io.streams import check_size, is_compressed


def open_product(
    path: PathLike,
    kind: str | None = None,
    variables: Iterable[str] = (),
    *,
    newest: int | None = None,
    lazy: bool = False,
) -> xr.Dataset:
    """A netCDF file or Zarr store as a Dataset, in memory and closed unless `lazy`.

    A file of ours must be of this `kind` and of a format version up to `newest`, by default the
    one that this release writes. Any file must hold these `variables`.
    """
    path = Path(path)
    container = container_of(path)
    if container not in ("zarr", "hdf5", "netcdf3"):
        raise TomoError(f"{path} is neither a netCDF file nor a Zarr store.")
    with reading(path, "Zarr" if container == "zarr" else "netCDF"):
        if container == "zarr":
            dataset = xr.open_zarr(path, chunks=None, consolidated=False, decode_timedelta=False)
            return _checked(dataset, path, kind, variables, newest, lazy)
        with decompressed(path) as plain:
            dataset = xr.open_dataset(plain, engine="netcdf4", decode_timedelta=False)
            lazy = lazy and not is_compressed(path)
            return _checked(dataset, path, kind, variables, newest, lazy)


def _checked(
    dataset: xr.Dataset,
    path: Path,
    kind: str | None,
    variables: Iterable[str],
    newest: int | None,
    lazy: bool,
) -> xr.Dataset:
    try:
        found = dataset.attrs.get("format_name", kind)
        if kind is not None and found != kind:
            raise TomoError(f"{path} holds {found!r}, but {kind!r} is needed here.")
        check_format(dataset, path, newest)
        mend_zones(dataset, path)
        if missing := [name for name in variables if name not in dataset.variables]:
            present = ", ".join(map(str, list(dataset.data_vars)[:20])) or "no variables"
            raise TomoError(f"{path} has no {', '.join(missing)}. It holds {present}.")
        if lazy:
            return dataset
        check_size(path, dataset.nbytes)
        dataset.load()
    except BaseException:
        dataset.close()
        raise
    dataset.close()
    return dataset
