"""Zarr stores of version 2 or 3, as a folder or a zip file, as ArviZ and xarray write them."""

from pathlib import Path

import xarray as xr

from mcmckde.core.errors import InputError
from mcmckde.io.concatenation import concat_files
from mcmckde.io.limits import check_compression, check_shape
from mcmckde.io.stores.groups import store_groups
from mcmckde.io.stores.lazy import as_input_error, import_optional
from mcmckde.io.text.lines import Head

NAME = "ArviZ Zarr"

_MARKS = ("zarr.json", ".zgroup")


def is_store(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def matches_format(path: Path, head: Head) -> bool:
    return is_store(path) or any(mark in head.members for mark in _MARKS)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    zarr = import_optional("zarr", path)
    with as_input_error(path, "Zarr"):
        if path.is_dir():
            store = zarr.storage.LocalStore(path.resolve(), read_only=True)
            size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
        else:
            store, size = zarr.storage.ZipStore(path.resolve(), mode="r"), path.stat().st_size
        # The consolidated copy of the metadata is never used: it may differ from what is checked.
        top = zarr.open_group(store, mode="r", use_consolidated=False)
        for name, item in top.members(max_depth=None, use_consolidated_for_children=False):
            if isinstance(item, zarr.Array):
                if "pickle" in repr((item.filters, item.compressors, item.serializer)).lower():
                    raise InputError(
                        f"{path}: {name} is pickled, and is never opened because that can run "
                        "code. Save the trace without it."
                    )
                for shape in (item.shape, item.chunks):
                    check_shape(f"{path}: {name}", shape)
                check_compression(f"{path}: {name}", item.nbytes, size)
    return store_groups(path, "Zarr", store, engine="zarr", consolidated=False, chunks=None)
