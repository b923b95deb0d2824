"""Unlabelled arrays, alone or in a dict, as a group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, warn
from mcmckde.core.types import Array
from mcmckde.io.axes import Layout, axis_names, chains_first
from mcmckde.io.layout import PaddedChains, as_chains, group_of

# A 2-D array with more rows than columns is not (chain, draw) unless the chains are this long.
_MIN_CHAIN_LENGTH = 50  # Set by hand.

# So many chains, each shorter than their number, are more likely draws.
_MANY_CHAINS = 500  # Set by hand.


def dict_group(trace: Mapping[Any, Any], layout: Layout = None) -> xr.Dataset:
    """Each entry is a variable: `(draw,)`, `(chain, draw, ...)` or a list of chains."""
    arrays, paddings = {}, []
    for name, data in trace.items():
        array, padding = arranged(data, str(name), layout, exact=False)
        if layout is None:
            _check_entry(name, array, padding)
        arrays[name] = array[None] if array.ndim == 1 else array
        paddings.append(padding)
    if not arrays:
        raise InputError("The trace holds no variables.")
    if not all(np.array_equal(padding, paddings[0]) for padding in paddings):  # type: ignore[arg-type]
        raise InputError("The variables must share the lengths of their chains.")
    return group_of(arrays, paddings[0])


def _check_entry(name: Any, array: Array, padding: Array | None) -> None:
    if array.ndim == 0 or (array.ndim == 2 and is_tall(array) and padding is None):
        raise InputError(
            f"{name}: expected the shape (chain, draw, ...), but got {array.shape}. For a "
            "single chain, add the first axis with array[None]; or state the axes with layout."
        )
    if array.ndim > 1 and len(array) >= max(_MANY_CHAINS, array.shape[1]):
        warn(
            name,
            f"was read as {len(array)} chains of {array.shape[1]} draws; if the first axis "
            "holds the draws, pass array[None] or the sampler's fit itself, or state the layout",
        )


def arranged(data: Any, who: str, layout: Layout, *, exact: bool = True) -> PaddedChains:
    """An array or a list of chains: `(chain, draw, ...)` if it has a layout, else as it came."""
    array, padding = as_chains(data, who)
    if layout is None:
        return PaddedChains(array, padding)
    if padding is not None and axis_names(layout)[:2] != ("chain", "draw"):
        raise InputError(f"{who}: the layout of unequal chains must begin with chain and draw.")
    return PaddedChains(chains_first(array, layout, who, exact=exact), padding)


def array_group(data: Any, columns: bool | None, layout: Layout = None) -> xr.Dataset:
    """One variable `x`, or a variable for each column. See `convert.as_group` for `columns`."""
    array, padding = arranged(data, "The draws", layout)
    if not 1 <= array.ndim <= 3:
        raise InputError(
            "Expected a trace (InferenceData, DataTree, Dataset, dict, DataFrame or paths) or an "
            f"array of 1 to 3 dimensions; got {type(data).__name__} of shape {array.shape}."
        )
    if array.ndim == 2 and padding is None and layout is None:
        if columns is None and array.shape[0] > array.shape[1] >= _MIN_CHAIN_LENGTH:
            raise InputError(
                f"An array of shape {array.shape} may be (chain, draw) or (draw, d). Pass "
                "{'x': array} for the first, or array[None] for the second; or state the layout."
            )
        if columns or is_tall(array):
            array = array[None]
    if array.ndim == 3:
        return group_of({k: array[..., k] for k in range(array.shape[2])}, padding)
    return group_of({"x": np.atleast_2d(array)}, padding)


def is_tall(array: Array) -> bool:
    """Whether a 2-D array is clearly (draw, d)."""
    return array.shape[1] < min(array.shape[0], _MIN_CHAIN_LENGTH)
