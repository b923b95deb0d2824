"""Whatever a user calls a trace, as one group in the package's layout."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.draws import Array, real_array
from mcmckde.errors import InputError, not_found
from mcmckde.traces.frames import frame_group
from mcmckde.traces.layout import SAMPLE_DIMS, WEIGHT, as_chains, group_of
from mcmckde.traces.readers import read_files

# A 2-D array with more rows than columns is not (chain, draw) unless the chains are this long.
_SHORTEST_CHAIN = 50


def loaded(trace: Any) -> Any:
    """Paths, read; anything else as it is."""
    paths = trace if isinstance(trace, list | tuple) else [trace]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return read_files(paths)
    return trace


def groups_of(trace: Any) -> Mapping[str, Any] | None:
    """The groups of a trace that has any: a DataTree, an InferenceData or a dict of groups."""
    if isinstance(trace, xr.DataTree):
        return trace.children or None
    if type(trace).__name__ == "InferenceData":
        return trace
    if isinstance(trace, dict) and trace:
        is_nested = all(isinstance(v, Mapping | pd.DataFrame) for v in trace.values())
        return trace if is_nested else None
    return None


def as_group(trace: Any, group: str = "posterior", columns: bool | None = None) -> xr.Dataset:
    """One group of a trace. A 2-D array is `(draw, d)` if `columns`; if `None`, its shape tells."""
    if (groups := groups_of(trace)) is not None:
        if group not in groups:
            raise not_found("group", group, groups)
        trace = groups[group]
    elif group != "posterior" and getattr(trace, "name", None) != group:
        raise InputError(f"There is no group {group!r}: this {type(trace).__name__} has no groups.")

    if isinstance(trace, xr.DataTree):
        trace = trace.to_dataset()
    elif isinstance(trace, xr.DataArray):
        trace = trace.to_dataset(name="x" if trace.name is None else trace.name)
    elif isinstance(trace, pd.Series):
        trace = trace.to_frame("x" if trace.name is None else trace.name)
    if isinstance(trace, xr.Dataset):
        return _with_sample_dims(trace)
    if isinstance(trace, pd.DataFrame):
        return frame_group(trace)
    return _dict_group(trace) if isinstance(trace, Mapping) else _array_group(trace, columns)


def _with_sample_dims(dataset: xr.Dataset) -> xr.Dataset:
    if "sample" in dataset.dims and set(SAMPLE_DIMS) <= set(dataset.coords):
        # az.extract stacks the two, and may shuffle and subsample them.
        weight = dataset.coords.get(WEIGHT, xr.ones_like(dataset["sample"], dtype=float))
        dataset = (
            dataset.assign_coords({WEIGHT: weight}).unstack("sample").sortby(list(SAMPLE_DIMS))
        )
        dataset = dataset.assign_coords({WEIGHT: dataset[WEIGHT].fillna(0)})
    if "draw" not in dataset.dims:
        raise InputError(
            f"The draws need the dims 'chain' and 'draw', but these have {tuple(dataset.dims)}. "
            "Rename them, as in dataset.rename(sample='draw')."
        )
    sampled = dataset[[name for name, array in dataset.items() if "draw" in array.dims]]
    return sampled if "chain" in sampled.dims else sampled.expand_dims("chain")


def _dict_group(trace: Mapping[Any, Any]) -> xr.Dataset:
    arrays, paddings = {}, []
    for name, data in trace.items():
        array, padding = as_chains(data, str(name))
        if array.ndim == 0 or (array.ndim == 2 and _is_tall(array) and padding is None):
            raise InputError(
                f"{name}: expected the shape (chain, draw, ...), but got {array.shape}. For a "
                "single chain, add the first axis with array[None]."
            )
        arrays[name] = array[None] if array.ndim == 1 else array
        paddings.append(padding)
    if not arrays:
        raise InputError("The trace holds no variables.")
    if not all(np.array_equal(padding, paddings[0]) for padding in paddings):  # type: ignore[arg-type]
        raise InputError("The variables must share the lengths of their chains.")
    return group_of(arrays, paddings[0])


def _array_group(data: Any, columns: bool | None) -> xr.Dataset:
    array, padding = as_chains(data, "The draws")
    if not 1 <= array.ndim <= 3:
        raise InputError(
            "Expected a trace (InferenceData, DataTree, Dataset, dict, DataFrame or paths) or an "
            f"array of 1 to 3 dimensions; got {type(data).__name__} of shape {array.shape}."
        )
    if array.ndim == 2 and padding is None:
        if columns is None and array.shape[0] > array.shape[1] >= _SHORTEST_CHAIN:
            raise InputError(
                f"An array of shape {array.shape} may be (chain, draw) or (draw, d). Pass "
                "{'x': array} for the first, or array[None] for the second."
            )
        if columns or _is_tall(array):
            array = array[None]
    if array.ndim == 3:
        return group_of({k: array[..., k] for k in range(array.shape[2])}, padding)
    return group_of({"x": np.atleast_2d(array)}, padding)


def array_chains(data: Any, who: str) -> tuple[Array, Array]:
    """An array of several variables as (n, d) values and the rows at which its chains start."""
    array, padding = as_chains(data, who)
    array = real_array(array, who)
    if padding is not None:
        starts = np.append(0, np.cumsum(padding.sum(axis=1))).astype(np.int64)
        return array[padding > 0].reshape(starts[-1], -1), starts
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"{who} must be (draw, d) or (chain, draw, d); got shape {array.shape}.")
    array = array if array.ndim == 3 else array.reshape(1, len(array), -1)
    return array.reshape(-1, array.shape[2]), np.arange(len(array) + 1) * array.shape[1]


def _is_tall(array: Array) -> bool:
    return array.shape[1] < min(array.shape[0], _SHORTEST_CHAIN)
