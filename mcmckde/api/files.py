"""Reading samplers' files."""

import os
from collections.abc import Iterable

import xarray as xr

from mcmckde.errors import gathered
from mcmckde.traces.readers import read_files

Path = str | os.PathLike[str]


@gathered()
def read(paths: Path | Iterable[Path], *, burn: int = 0) -> xr.DataTree:
    """Read a trace from disk. The format is told from the content.

    Parameters
    ----------
    paths
        An ArviZ netCDF file, or the CmdStan CSV files of one run, or a glob that matches them.
    burn
        Draws to drop from the start of each chain. Warm-up that Stan saved is dropped besides.

    Returns
    -------
    xarray.DataTree
        With a `posterior` group, and whichever others the files hold.
    """
    return read_files(paths, burn)
