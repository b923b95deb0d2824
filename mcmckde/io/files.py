"""From paths to a trace. The format is detected from the content."""

from typing import Any

import xarray as xr

from mcmckde.core.errors import InputError, format_list
from mcmckde.io.axes import Layout, not_an_array
from mcmckde.io.burn_in import check_burn, drop_burn_in
from mcmckde.io.formats import npy
from mcmckde.io.formats.registry import detect_reader
from mcmckde.io.formats.stan_diagnostics import with_diagnostics
from mcmckde.io.paths import matching_files
from mcmckde.io.trees import as_tree


def read_files(
    paths: Any, burn: float = 0, layout: Layout = None, diagnostics: Any = None
) -> xr.DataTree:
    check_burn(burn)
    files, extra = matching_files(paths), [] if diagnostics is None else matching_files(diagnostics)
    # A folder or a pattern may take in the diagnostic files too.
    given = {file.resolve() for file in extra}
    files = [file for file in files if file.resolve() not in given] or files
    readers = {detect_reader(file): file for file in files}
    if len(readers) > 1:
        kinds = format_list(f"{file} is {reader.NAME}" for reader, file in readers.items())
        raise InputError(f"The files of one trace must share a format, but {kinds}.")
    (reader,) = readers
    if layout is not None and reader is not npy:
        raise not_an_array(files[0])
    try:
        groups = reader.read(files) if layout is None else npy.read(files, layout)
        groups = drop_burn_in(with_diagnostics(groups, extra) if extra else groups, burn, files[0])
    except MemoryError:
        raise InputError(f"{files[0]}: does not fit in memory. Save a part of it.") from None
    return as_tree(groups, files[0])
