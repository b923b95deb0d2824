"""Zarr stores of version 2 or 3, in a folder or a zip file, from ArviZ, xarray or PyMC."""

from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array
from mcmckde.io.concatenation import concat_files
from mcmckde.io.layout import SAMPLE_DIMS, WEIGHT
from mcmckde.io.limits import check_compression, check_shape
from mcmckde.io.stores.groups import store_groups
from mcmckde.io.stores.lazy import as_input_error, import_optional
from mcmckde.io.text.lines import Head

NAME = "ArviZ Zarr"

_MARKS = ("zarr.json", ".zgroup")
_STATE = "_sampling_state"  # The group in which PyMC's `ZarrTrace` keeps its progress.
_PICKLED = "is pickled, and is never opened because that can run code"


def is_store(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def matches_format(path: Path, head: Head) -> bool:
    return is_store(path) or any(mark in head.members for mark in _MARKS)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    return concat_files(paths, [_groups(path) for path in paths])


def _groups(path: Path) -> dict[str, xr.Dataset]:
    zarr = import_optional("zarr", path)
    from mcmckde.io.stores.zarr_filter import open_filtered

    with as_input_error(path, "Zarr"):
        store, size = open_filtered(path)
        # The consolidated copy of the metadata is never used: it may differ from what is checked.
        top = zarr.open_group(store, mode="r", use_consolidated=False)
        members = dict(top.members(max_depth=None, use_consolidated_for_children=False))
        arrays = {name: item for name, item in members.items() if isinstance(item, zarr.Array)}
        for name, item in arrays.items():
            for shape in (item.shape, item.chunks):
                check_shape(f"{path}: {name}", shape)
            check_compression(f"{path}: {name}", item.nbytes, size)
        tune, filled = (
            arrays[key][...] if (key := f"{_STATE}/{name}") in arrays else np.array(0)
            for name in ("tuning_steps", "draw_idx")
        )
    pickled = sorted(filter(_is_posterior, store.hidden))
    if pickled and not any(_is_posterior(n) and a.ndim > 1 for n, a in arrays.items()):
        raise InputError(f"{path}: {pickled[0]} {_PICKLED}. Save the draws as numbers.")
    for name in pickled:
        warn(name, _PICKLED)
    store.hidden.add(_STATE)
    # PyMC fills counts with 0 and flags with False, which xarray would take for missing values.
    options = {"consolidated": False, "chunks": None, "mask_and_scale": _STATE not in members}
    groups = store_groups(path, "Zarr", store, engine="zarr", **options)
    with as_input_error(path, "Zarr"):
        return _finished_draws(path, groups, int(tune), filled) if filled.any() else groups


def _is_posterior(array: str) -> bool:
    return array.rpartition("/")[0] in ("", "posterior")


def _finished_draws(
    path: Path, groups: dict[str, xr.Dataset], tune: int, filled: Array
) -> dict[str, xr.Dataset]:
    """PyMC reserves every row at the start, and sets the warm-up apart only at the end.

    `filled` counts the rows that each chain has written, with its `tune` rows of warm-up.
    """
    lengths = np.maximum(filled - tune, 0)
    if not lengths.any():
        raise InputError(f"{path}: holds no draws after warm-up. Let the sampler run for longer.")
    for name in groups.keys() & {"posterior", "unconstrained_posterior", "sample_stats"}:
        group = groups[name]
        if tune and f"warmup_{name}" not in groups and filled.max() <= group.sizes["draw"]:
            if filled.min() >= tune:
                groups[f"warmup_{name}"] = group.isel(draw=slice(tune))
            group = group.isel(draw=slice(tune, None))
            group = group.assign_coords(draw=np.arange(group.sizes["draw"]))
        if lengths.min() < (planned := group.sizes["draw"]):
            warn(
                path.name,
                f"is unfinished: its chains have {format_list(lengths)} of {planned} draws",
            )
            group = group.isel(draw=slice(int(lengths.max())))
            written = np.arange(group.sizes["draw"]) < lengths[:, None]
            group = group.assign_coords({WEIGHT: (SAMPLE_DIMS, written.astype(float))})
        groups[name] = group
    return groups
