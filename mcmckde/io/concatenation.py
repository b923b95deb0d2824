"""Concatenating several files as chains of one run."""

from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array
from mcmckde.io.layout import SAMPLE_DIMS, WEIGHT
from mcmckde.io.stores.lazy import Key, lazy_variable


def concat_files(
    paths: Sequence[Path], files: Sequence[dict[str, xr.Dataset]]
) -> dict[str, xr.Dataset]:
    """Groups without draws, such as the observed data, are the first file's."""
    if len(files) == 1:
        return files[0]
    groups = {}
    for name in dict.fromkeys(name for file in files for name in file):
        parts = [file[name] for file in files if name in file]
        if "draw" not in parts[0].dims:
            groups[name] = parts[0]
        elif len(parts) < len(files) and name != "posterior":
            warn(name, "is missing from some of the files, and was left out")
        else:
            for path, file in zip(paths, files, strict=True):
                if cause := _difference(parts[0], file.get(name, xr.Dataset())):
                    raise InputError(
                        f"{path} and {paths[0]} are not chains of one run: in {name}, {cause}. "
                        "Read them one at a time."
                    )
            groups[name] = concat_chains(parts)
    return groups


def check_same_columns(paths: Sequence[Path], headers: Sequence[Sequence[str]]) -> None:
    """Refuse files whose columns differ in name or order."""
    for path, header in zip(paths, headers, strict=True):
        if header != headers[0]:
            odd = format_list(sorted(set(header) ^ set(headers[0]))) or "in their order"
            raise InputError(
                f"{path} and {paths[0]} have different columns ({odd}), so they are not chains "
                "of one run. Read them one at a time."
            )


def concat_chains(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Concatenate along `chain`, padding the short chains. Nothing is loaded."""
    parts = [part if "chain" in part.dims else part.expand_dims("chain") for part in parts]
    first, lengths = parts[0], [part.sizes["draw"] for part in parts]
    sampled = [name for name, v in first.variables.items() if set(SAMPLE_DIMS) & set(v.dims)]
    variables: dict[Hashable, Any] = {
        name: _concat_variables([part.variables[name] for part in parts])
        for name in first.data_vars
        if set(SAMPLE_DIMS) <= set(first.variables[name].dims)
    }
    coords: dict[Hashable, Any] = {
        "chain": np.arange(sum(part.sizes["chain"] for part in parts)),
        "draw": np.arange(max(lengths)),
    }
    if min(lengths) < max(lengths) or any(WEIGHT in part.coords for part in parts):
        weights = _concat_variables([_weights(part) for part in parts]).values
        coords[WEIGHT] = (SAMPLE_DIMS, np.nan_to_num(weights))
    return xr.Dataset(variables, coords, first.attrs).merge(first.drop_vars(sampled))


def _difference(first: xr.Dataset, other: xr.Dataset) -> str | None:
    if odd := set(first.data_vars) ^ set(other.data_vars):
        return f"only one has {format_list(sorted(map(str, odd)))}"
    for name in first.data_vars:
        ours, theirs = first.variables[name], other.variables[name]
        if ours.dims != theirs.dims or (ours.dtype.kind in "biuf") != (theirs.dtype.kind in "biuf"):
            return f"{name} differs in its dimensions or its type"
        if "draw" in ours.dims and "chain" not in ours.dims and "chain" in first.dims:
            return f"{name} has draws but no chains"
    for dim in first.sizes.keys() - set(SAMPLE_DIMS):
        if dim not in other.dims or not np.array_equal(_coord(first, dim), _coord(other, dim)):
            return f"their {dim} differs"
    return None


def _coord(group: xr.Dataset, dim: Hashable) -> Array:
    """`group[dim]`, without the pass over all variables that indexing a group makes."""
    return group.variables[dim].values if dim in group.variables else np.arange(group.sizes[dim])


def _weights(part: xr.Dataset) -> xr.Variable:
    ones = xr.Variable(SAMPLE_DIMS, np.ones([part.sizes[dim] for dim in SAMPLE_DIMS]))
    return ones * part.variables[WEIGHT] if WEIGHT in part.coords else ones


def _concat_variables(parts: list[xr.Variable]) -> xr.Variable:
    parts = [part.transpose(*SAMPLE_DIMS, ...) for part in parts]
    lengths = [part.shape[1] for part in parts]
    dtype = np.result_type(*{part.dtype for part in parts})
    if min(lengths) < max(lengths):
        dtype = np.result_type(dtype, np.float32) if dtype.kind in "biufc" else np.dtype(object)
    chains = [(part, k) for part in parts for k in range(part.shape[0])]
    shape = (len(chains), max(lengths), *parts[0].shape[2:])
    return lazy_variable(parts[0], shape, dtype, partial(_read_padded, chains, shape, dtype))


def _read_padded(
    chains: list[tuple[xr.Variable, int]], shape: tuple[int, ...], dtype: np.dtype, key: Key
) -> Array:
    sizes = [len(range(size)[k]) for size, k in zip(shape, key, strict=True)]
    values = np.empty(sizes, dtype)
    for row, (part, k) in zip(values, chains[key[0]], strict=True):
        own = part[(k, *key[1:])].values
        row[: len(own)] = own
        if len(own) < len(row):
            row[len(own) :] = np.nan
    return values
