"""Converting any supported kind of trace to one group in the package's layout."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.core.errors import InputError, not_found
from mcmckde.core.types import Array
from mcmckde.core.validation import real_array
from mcmckde.io.arrays import arranged, array_group, dict_group
from mcmckde.io.axes import LAYOUT, Layout, axis_names, not_an_array
from mcmckde.io.files import read_files
from mcmckde.io.frames import frame_groups
from mcmckde.io.layout import SAMPLE_DIMS, WEIGHT
from mcmckde.io.roles import FROM_TABLE
from mcmckde.io.samplers import fit_groups, is_fit
from mcmckde.io.stacking import unstack

Trace: TypeAlias = Any
"""An InferenceData, DataTree, Dataset, dict, DataFrame, array, paths or a sampler's own result.
Several of these types come from libraries that are never imported, so no union can list them."""

_LABELLED = (xr.DataTree, xr.Dataset, xr.DataArray, pd.DataFrame, pd.Series)


def load_trace(trace: Trace, layout: Layout = None) -> Trace:
    """Read paths, tables, samplers' results and arrays with a layout; return the rest as it is."""
    if is_fit(trace):
        return fit_groups(trace, layout)
    paths = trace if isinstance(trace, list | tuple) else [trace]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return read_files(paths, layout=layout)
    if layout is not None:
        return _with_layout(trace, layout)
    if isinstance(trace, pd.Series) and trace.index.nlevels > 1 and trace.name is None:
        trace = trace.to_frame("value" if trace.index.nlevels > 2 else "x")
    return frame_groups(trace) if isinstance(trace, pd.DataFrame) else trace


def _with_layout(trace: Trace, layout: Layout) -> Trace:
    stated = ",".join(axis_names(layout))
    if isinstance(trace, dict) and groups_of(trace):
        return {name: _with_layout(group, layout) for name, group in trace.items()}
    if groups_of(trace) or isinstance(trace, _LABELLED):
        # A trace that was read with this layout may be loaded again.
        if (
            getattr((groups_of(trace) or {}).get("posterior", trace), "attrs", {}).get(LAYOUT)
            != stated
        ):
            raise not_an_array(f"this {type(trace).__name__}")
        return trace
    is_dict = isinstance(trace, Mapping)
    group = dict_group(trace, layout) if is_dict else array_group(trace, None, layout)
    return group.assign_attrs({LAYOUT: stated})


def groups_of(trace: Trace) -> Mapping[str, Any] | None:
    """The groups of a trace that has any: a DataTree, an InferenceData or a dict of groups."""
    if isinstance(trace, xr.DataTree):
        return trace.children or None
    if type(trace).__name__ == "InferenceData":
        return trace
    if isinstance(trace, dict) and trace:
        is_nested = all(isinstance(v, Mapping | pd.DataFrame) for v in trace.values())
        return trace if is_nested else None
    return None


def as_group(trace: Trace, group: str = "posterior", columns: bool | None = None) -> xr.Dataset:
    """One group of a trace. A 2-D array is `(draw, d)` if `columns`; if `None`, the shape tells."""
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
        return frame_groups(trace)["posterior"]
    return dict_group(trace) if isinstance(trace, Mapping) else array_group(trace, columns)


def table_statistics(trace: Trace, names: Iterable[Any]) -> dict[str, xr.Variable]:
    """Those of the names that were columns of a table, and were set apart as statistics."""
    groups = groups_of(trace) or {}
    if "sample_stats" not in groups or FROM_TABLE not in getattr(
        groups["sample_stats"], "attrs", ()
    ):
        return {}
    stats = groups["sample_stats"].variables
    return {
        name: stats[name]
        for name in names
        if isinstance(name, str) and name in stats.keys() - {*SAMPLE_DIMS, WEIGHT}
    }


def _with_sample_dims(dataset: xr.Dataset) -> xr.Dataset:
    dataset = unstack(dataset)
    if "draw" not in dataset.dims:
        raise InputError(
            f"The draws need the dims 'chain' and 'draw', but these have {tuple(dataset.dims)}. "
            "Rename them, as in dataset.rename(sample='draw')."
        )
    sampled = dataset[[name for name in dataset if "draw" in dataset.variables[name].dims]]
    return sampled if "chain" in sampled.dims else sampled.expand_dims("chain")


def array_chains(data: Any, who: str, layout: Layout = None) -> tuple[Array, Array]:
    """An array of several variables as (n, d) values and the rows at which its chains start."""
    array, padding = arranged(data, who, layout)
    array = real_array(array if layout is None else np.atleast_3d(array), who)
    if padding is not None:
        starts = np.append(0, np.cumsum(padding.sum(axis=1))).astype(np.int64)
        return array[padding > 0].reshape(starts[-1], -1), starts
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"{who} must be (draw, d) or (chain, draw, d); got shape {array.shape}.")
    array = array if array.ndim == 3 else array.reshape(1, len(array), -1)
    return array.reshape(-1, array.shape[2]), np.arange(len(array) + 1) * array.shape[1]
