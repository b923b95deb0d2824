"""The readers, and which of them takes a file."""

from pathlib import Path
from types import ModuleType

from mcmckde.core.errors import InputError, format_list
from mcmckde.io.formats import (
    coda,
    emcee,
    getdist,
    json_draws,
    multinest,
    netcdf,
    npy,
    parquet,
    stan_csv,
    table,
    zarr,
)
from mcmckde.io.text.lines import read_head

# The first reader that matches a file reads it, so specific formats come before general ones.
READERS = (zarr, emcee, netcdf, parquet, npy, json_draws, stan_csv, multinest, getdist, coda, table)

_PICKLE = "a pickle, which is never opened because it can run code"
_REFUSED = {
    **{b"\x80" + bytes([protocol]): _PICKLE for protocol in range(2, 6)},
    **dict.fromkeys((b"RDX", b"X\n\0\0"), "an R data file"),
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02"), "a compressed netCDF file, which must be unpacked"),
    b"CDF\x05": "in netCDF's format CDF-5",
    b"PK": "a workbook, or an archive of several files",
    b"\x89HDF": "a compressed HDF5 file, which must be unpacked",
}


def detect_reader(path: Path) -> ModuleType:
    head = read_head(path)
    for reader in READERS:
        if reader.matches_format(path, head):
            return reader
    if not head.decompressed.strip():
        raise InputError(f"{path}: is empty.")
    for start, kind in _REFUSED.items():
        if head.decompressed.startswith(start):
            raise InputError(f"{path}: is {kind}. Save the draws as netCDF-4 or CSV.")
    formats = format_list((reader.NAME for reader in READERS), len(READERS))
    raise InputError(f"{path}: is not in a known format ({formats}).")
