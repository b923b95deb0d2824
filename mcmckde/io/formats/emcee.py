"""emcee's HDF5 back end: `chain` is (step, walker, parameter), filled up to `iteration`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array
from mcmckde.io.concatenation import concat_files
from mcmckde.io.layout import SAMPLE_DIMS, group_of
from mcmckde.io.limits import check_compression, check_shape
from mcmckde.io.stores.hdf5 import SIGNATURE, open_hdf5
from mcmckde.io.text.lines import Head

NAME = "emcee HDF5"


def matches_format(path: Path, head: Head) -> bool:
    if not head.raw.startswith(SIGNATURE):
        return False
    with open_hdf5(path, "HDF5") as file:
        return bool(_runs(file))


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def ensemble_groups(
    chain: Array, log_prob: Array, blobs: Array | None, names: Mapping[str, Any] | None = None
) -> dict[str, xr.Dataset]:
    """Each walker is a chain. `names` gives each variable's place or places in a position.

    Flattening step by step would put other walkers between a walker's draws, and hide their
    autocorrelation. Kept apart, walkers give the right effective sample: their cross-correlation
    is measured in the tests, against the scatter of whole ensembles.
    """
    walkers = np.array(chain).swapaxes(0, 1)
    arrays = {name: walkers[..., place] for name, place in (names or {"x": slice(None)}).items()}
    stats = {"lp": np.array(log_prob).T} | ({} if blobs is None else _blobs(np.array(blobs)))
    return {"posterior": group_of(arrays), "sample_stats": group_of(stats)}


def _blobs(blobs: Array) -> dict[str, Array]:
    """What the model returned besides its log density, by the names in `blobs_dtype` if any."""
    found = {}
    for name in blobs.dtype.names or ["blobs"]:
        values = blobs[name] if blobs.dtype.names else blobs
        if values.dtype.kind in "biuf":
            found[f"blob_{name}" if name in ("lp", *SAMPLE_DIMS) else name] = values.swapaxes(0, 1)
        else:
            warn(name, "is a blob that does not hold real numbers, and was left out")
    return found


def _runs(file: Any) -> list[str]:
    """The back ends at any depth."""
    found = {"/": file}
    file.visititems(found.__setitem__)
    return [
        n for n, item in found.items() if "nwalkers" in item.attrs and "iteration" in item.attrs
    ]


def _groups(path: Path) -> dict[str, xr.Dataset]:
    with open_hdf5(path, "emcee's") as file:
        if len(runs := _runs(file)) > 1:
            raise InputError(
                f"{path}: holds several runs ({format_list(runs)}). Pass one of them as "
                f"emcee.backends.HDFBackend(path, name={runs[-1]!r}, read_only=True)."
            )
        run = file[runs[0]]
        steps, chain, log_prob = int(run.attrs["iteration"]), run["chain"], run["log_prob"]
        if steps <= 0:
            raise InputError(f"{path}: holds no finished step. Let the sampler run for longer.")
        if chain.ndim != 3 or steps > len(chain) or log_prob.shape != chain.shape[:2]:
            raise ValueError(f"{steps} steps are claimed for a chain of shape {chain.shape}")
        # Only the finished steps count: a stopped run has reserved far more than it stores.
        blobs = run["blobs"] if run.attrs.get("has_blobs") else None
        if blobs is not None and blobs.shape[:2] != chain.shape[:2]:
            raise ValueError(f"its blobs have the shape {blobs.shape}")
        for item in (chain,) if blobs is None else (chain, blobs):
            check_shape(path, (steps, *item.shape[1:]))
            check_compression(path, steps * (item.nbytes // len(item)), path.stat().st_size)
        blobs = None if blobs is None else blobs[:steps]
        return ensemble_groups(chain[:steps], log_prob[:steps], blobs)
