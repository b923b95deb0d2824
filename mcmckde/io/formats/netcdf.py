"""netCDF as either generation of ArviZ writes it."""

from pathlib import Path

import xarray as xr

from mcmckde.io.concatenation import concat_files
from mcmckde.io.stores.groups import store_groups
from mcmckde.io.stores.hdf5 import SIGNATURE, check_contents, open_hdf5
from mcmckde.io.text.lines import Head

NAME = "ArviZ netCDF"


def matches_format(path: Path, head: Head) -> bool:
    return head.raw.startswith(SIGNATURE)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    with open_hdf5(path, "netCDF") as file:
        check_contents(path, file)
    return store_groups(path, "netCDF", path.resolve(), engine="h5netcdf", phony_dims="access")
