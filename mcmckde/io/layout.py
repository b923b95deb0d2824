"""The layout of a group of draws, and how arrays are put into it.

A group is an `xarray.Dataset` whose variables have the dims `(chain, draw, ...)`, as in ArviZ.
What ArviZ has no place for is kept where it survives selection and a trip through netCDF:

- the coordinate `draw_weight`, `(chain, draw)`: repeat counts or importance weights, and 0
  where a short chain was padded;
- a variable's attributes `lower_bound` and `upper_bound`; `circular`, 1 if it wraps round between
  them; and `latex_label`, its label without dollar signs;
- the group's attribute `independent`, 1 if the order of the draws means nothing; and
  `burn_removed`, 1 if the file says that its burn-in has been dropped.

Gradients are kept as nutpie keeps them: `gradient` and `unconstrained_draw` in `sample_stats`.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list
from mcmckde.core.types import Array
from mcmckde.core.validation import real_array
from mcmckde.io.limits import MAX_PADDING_RATIO, RATIO_CHECK_FLOOR

SAMPLE_DIMS = ("chain", "draw")
WEIGHT = "draw_weight"
LOWER, UPPER = "lower_bound", "upper_bound"
CIRCULAR = "circular"
LATEX = "latex_label"
INDEPENDENT = "independent"
BURN_REMOVED = "burn_removed"
GRADIENT, UNCONSTRAINED_DRAW = "gradient", "unconstrained_draw"
UNCONSTRAINED_DIM = "unconstrained_parameter"


class PaddedChains(NamedTuple):
    values: Array
    weights: Array | None  # (chain, draw), 0 at the padding; None if there is no padding.


def group_of(
    arrays: Mapping[Any, Array],
    weights: Array | None = None,
    indices: Mapping[Any, Sequence[Sequence[Any]]] | None = None,
) -> xr.Dataset:
    """A group from `(chain, draw, ...)` arrays, with ArviZ's names for the dims.

    A variable's own dims are numbered from 0, unless `indices` has their values under its name.
    """
    shapes = {array.shape[:2] for array in arrays.values()}
    if len(shapes) > 1:
        found = format_list(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The variables must share one (chain, draw) shape; got {found}.")
    if taken := [name for name in arrays if name in (*SAMPLE_DIMS, WEIGHT)]:
        raise InputError(f"A variable cannot be named {taken[0]!r}. Rename it, or leave it out.")
    variables: dict[Hashable, Any] = {}
    sizes = zip(SAMPLE_DIMS, next(iter(shapes), ()), strict=False)
    coords: dict[Hashable, Any] = {dim: np.arange(size) for dim, size in sizes}
    for name, array in arrays.items():
        dims = (*SAMPLE_DIMS, *(f"{name}_dim_{k}" for k in range(array.ndim - 2)))
        variables[name] = (dims, array)
        own = (indices or {}).get(name) or map(np.arange, array.shape[2:])
        coords |= {dim: np.asarray(values) for dim, values in zip(dims[2:], own, strict=True)}
    if taken := [name for name in arrays if name in coords]:
        raise InputError(f"{taken[0]!r} names both a variable and a dimension. Rename it.")
    if weights is not None:
        coords[WEIGHT] = (SAMPLE_DIMS, weights)
    return xr.Dataset(variables, coords)


def stack_chains(chains: Sequence[Array]) -> PaddedChains:
    """Chains as one `(chain, draw, ...)` array; if unequal, padded with NaN and given weights."""
    lengths = np.array([len(chain) for chain in chains])
    if len(chains) == 1:
        return PaddedChains(np.asarray(chains[0])[None], None)
    if np.all(lengths == lengths[0]):
        return PaddedChains(np.stack(chains), None)
    kind = np.result_type(*{chain.dtype for chain in chains}, np.float32)
    size = len(chains) * int(lengths.max()) * math.prod(chains[0].shape[1:]) * kind.itemsize
    if size > max(RATIO_CHECK_FLOOR, MAX_PADDING_RATIO * sum(chain.nbytes for chain in chains)):
        raise InputError(
            f"The {len(chains):,} chains have from {lengths.min():,} to {lengths.max():,} draws, "
            "which is too unequal to hold side by side. Check what marks the chains."
        )
    padded = np.full((len(chains), lengths.max(), *chains[0].shape[1:]), np.nan, dtype=kind)
    for row, chain in zip(padded, chains, strict=True):
        row[: len(chain)] = chain
    return PaddedChains(padded, (np.arange(lengths.max()) < lengths[:, None]).astype(float))


def as_chains(data: Any, who: str) -> PaddedChains:
    """Stack a list of chains, or return an array unchanged. The float type is kept."""
    if isinstance(data, list | tuple) and data and all(_has_length(chain) for chain in data):
        chains = [as_chains(chain, who).values for chain in data]
        if len({chain.shape[1:] for chain in chains}) > 1:
            shapes = format_list(chain.shape for chain in chains)
            raise InputError(f"{who}: chains may differ in length only; got shapes {shapes}.")
        return stack_chains(chains)
    is_plain = type(data) is np.ndarray and data.dtype.kind != "O"
    return PaddedChains(data if is_plain else real_array(data, who), None)


def _has_length(item: Any) -> bool:
    return isinstance(item, list | tuple) or np.ndim(item) > 0
