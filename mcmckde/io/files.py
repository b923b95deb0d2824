"""From paths to a trace. The format is detected from the content."""

from typing import Any

import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.io.axes import Layout, not_an_array
from mcmckde.io.burn_in import check_burn, drop_burn_in
from mcmckde.io.formats import npy
from mcmckde.io.formats.registry import detect_reader
from mcmckde.io.paths import matching_files


def read_files(paths: Any, burn: float = 0, layout: Layout = None) -> xr.DataTree:
    check_burn(burn)
    files = matching_files(paths)
    readers = {detect_reader(file): file for file in files}
    if len(readers) > 1:
        kinds = format_list(f"{file} is {reader.NAME}" for reader, file in readers.items())
        raise InputError(f"The files of one trace must share a format, but {kinds}.")
    (reader,) = readers
    if layout is not None and reader is not npy:
        raise not_an_array(files[0])
    try:
        groups = reader.read(files) if layout is None else npy.read(files, layout)
        groups = drop_burn_in(groups, burn, files[0])
    except MemoryError:
        raise InputError(f"{files[0]}: does not fit in memory. Save a part of it.") from None
    try:
        return xr.DataTree.from_dict({name: _without_slashes(g) for name, g in groups.items()})
    except ValueError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{files[0]}: its names clash ({cause}). Rename them.") from None


def _without_slashes(group: xr.Dataset) -> xr.Dataset:
    """A DataTree reads a slash as a path separator."""
    names = {name: str(name).replace("/", "_") for name in group.variables if "/" in str(name)}
    for name in names.keys() & group.data_vars.keys():
        warn(name, f"is named {names[name]} here, as a name cannot hold a slash")
    return group.rename(names) if names else group
