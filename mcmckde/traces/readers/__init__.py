"""Samplers' files, told apart by their content. Internal.

Each format is a module with `NAME`, `claims(path, head)`, which judges by the first bytes, and
`read(paths)`, which returns the groups in the layout of `traces.layout`.
"""

import glob
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from mcmckde.errors import InputError, listed
from mcmckde.traces.readers import cmdstan, netcdf

READERS = (netcdf, cmdstan)
_HEAD = 2**16


def read_files(paths: Any, burn: int = 0) -> xr.DataTree:
    files = matching_files(paths)
    if isinstance(burn, bool) or not isinstance(burn, numbers.Integral) or burn < 0:
        raise InputError(f"burn must be a number of draws, 0 or more; got {burn!r}.")
    readers = {_reader(file): file for file in files}
    if len(readers) > 1:
        kinds = listed(f"{file} is {reader.NAME}" for reader, file in readers.items())
        raise InputError(f"The files of one trace must share a format, but {kinds}.")
    groups: dict[str, xr.Dataset] = next(iter(readers)).read(files)
    if "posterior" in groups and burn >= (length := groups["posterior"].sizes.get("draw", 1)):
        raise InputError(f"{files[0]}: burn={burn} leaves none of the {length} draws.")
    for name, group in groups.items():
        if "draw" in group.dims and not name.startswith(("warmup", "prior", "sample_stats_prior")):
            groups[name] = group.isel(draw=slice(burn, None))
    return xr.DataTree.from_dict(groups)


def matching_files(paths: Any) -> list[Path]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    files: list[Path] = []
    for given in paths if several else [paths]:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"Expected a path, or a list of paths; got {type(given).__name__}.")
        path = os.path.expanduser(given)
        found = [path] if os.path.exists(path) else sorted(glob.glob(path))
        if not found:
            raise InputError(f"{given}: there is no such file.")
        files += map(Path, found)
    if not files:
        raise InputError("No files were given.")
    if len({file.resolve() for file in files}) < len(files):
        raise InputError(f"A file is given twice, which would double its draws: {listed(files)}.")
    return files


def _reader(file: Path) -> ModuleType:
    try:
        with file.open("rb") as stream:
            head = stream.read(_HEAD)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}).") from None
    for reader in READERS:
        if reader.claims(file, head):
            return reader
    formats = listed(reader.NAME for reader in READERS)
    raise InputError(f"{file}: {'is not in a known format' if head else 'is empty'} ({formats}).")
