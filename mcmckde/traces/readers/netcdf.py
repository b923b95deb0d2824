"""netCDF as either generation of ArviZ writes it."""

from pathlib import Path
from typing import Any

import xarray as xr

from mcmckde.errors import InputError
from mcmckde.traces.limits import check_packing, check_shape
from mcmckde.traces.readers.joining import files_joined
from mcmckde.traces.readers.lazy import decoding
from mcmckde.traces.readers.stores import store_groups
from mcmckde.traces.readers.text import Head

NAME = "ArviZ netCDF"
HDF5 = b"\x89HDF\r\n\x1a\n"


def claims(path: Path, head: Head) -> bool:
    return head.raw.startswith(HDF5)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return files_joined(paths, [_groups(path) for path in paths])


def check_contents(path: Path, file: Any, *, sizes: bool = True) -> None:
    """Refuse an open HDF5 file that points at other files, or that claims too much."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    for name, link in links.items():
        item = file[name] if isinstance(link, h5py.HardLink) else None
        is_data = isinstance(item, h5py.Dataset)
        if item is None or (is_data and (item.external or item.is_virtual)):
            raise InputError(f"{path}: {name} is a link to data elsewhere. Save the data itself.")
        if is_data and sizes:
            check_shape(f"{path}: {name}", item.shape or ())
            check_packing(f"{path}: {name}", item.nbytes, path.stat().st_size)


def _groups(path: Path) -> dict[str, xr.Dataset]:
    import h5py

    with decoding(path, "netCDF"), h5py.File(path, "r") as file:
        check_contents(path, file)
    return store_groups(path, "netCDF", path.resolve(), engine="h5netcdf", phony_dims="access")
