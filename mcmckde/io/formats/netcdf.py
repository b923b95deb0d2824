"""netCDF as either generation of ArviZ writes it, and netCDF-3, which has no groups."""

from pathlib import Path
from typing import Any

import xarray as xr

from mcmckde.io.concatenation import concat_files
from mcmckde.io.stores.groups import sampled_groups, store_groups
from mcmckde.io.stores.hdf5 import SIGNATURE, check_contents, open_hdf5
from mcmckde.io.stores.lazy import as_input_error
from mcmckde.io.text.lines import Head, read_head

NAME = "ArviZ netCDF"

_CLASSIC = (b"CDF\x01", b"CDF\x02")


def matches_format(path: Path, head: Head) -> bool:
    return head.raw.startswith((SIGNATURE, *_CLASSIC))


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    if read_head(path).raw.startswith(_CLASSIC):
        # Mapped, so that a variable which claims more than the file holds takes no memory.
        options: dict[str, Any] = {"engine": "scipy", "mmap": True, "decode_timedelta": False}
        with as_input_error(path, "netCDF-3"), xr.open_dataset(path, **options) as dataset:
            return sampled_groups(path, {"": dataset.compute()})
    with open_hdf5(path, "netCDF") as file:
        check_contents(path, file)
    return store_groups(path, "netCDF", path.resolve(), engine="h5netcdf", phony_dims="access")
