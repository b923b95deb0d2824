"""netCDF as either generation of ArviZ writes it."""

from pathlib import Path

import xarray as xr

from mcmckde.traces.readers.hdf5 import SIGNATURE, check_contents, opened
from mcmckde.traces.readers.joining import files_joined
from mcmckde.traces.readers.stores import store_groups
from mcmckde.traces.readers.text import Head

NAME = "ArviZ netCDF"


def claims(path: Path, head: Head) -> bool:
    return head.raw.startswith(SIGNATURE)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return files_joined(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    with opened(path, "netCDF") as file:
        check_contents(path, file)
    return store_groups(path, "netCDF", path.resolve(), engine="h5netcdf", phony_dims="access")
