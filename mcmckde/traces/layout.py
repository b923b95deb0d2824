"""The layout of a group of draws, and how arrays are put into it.

A group is an `xarray.Dataset` whose variables have the dims `(chain, draw, ...)`, as in ArviZ.
What ArviZ has no place for is kept where it survives selection and a trip through netCDF:

- the coordinate `draw_weight`, `(chain, draw)`, which is 0 where a short chain was padded;
- a variable's attributes `lower_bound` and `upper_bound`;
- the group's attribute `independent`, 1 if the order of the draws means nothing.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.draws import Array, real_array
from mcmckde.errors import InputError, listed

SAMPLE_DIMS = ("chain", "draw")
WEIGHT = "draw_weight"
LOWER, UPPER = "lower_bound", "upper_bound"
INDEPENDENT = "independent"


def group_of(arrays: Mapping[Any, Array], weights: Array | None = None) -> xr.Dataset:
    """A group from `(chain, draw, ...)` arrays, with ArviZ's names and numbers for the dims."""
    shapes = {array.shape[:2] for array in arrays.values()}
    if len(shapes) > 1:
        found = listed(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The variables must share one (chain, draw) shape; got {found}.")
    if taken := [name for name in arrays if name in (*SAMPLE_DIMS, WEIGHT)]:
        raise InputError(f"A variable cannot be named {taken[0]!r}. Rename it, or leave it out.")
    variables: dict[Hashable, Any] = {}
    coords: dict[Hashable, Any] = {}
    for name, array in arrays.items():
        dims = (*SAMPLE_DIMS, *(f"{name}_dim_{k}" for k in range(array.ndim - 2)))
        variables[name] = (dims, array)
        coords |= {dim: np.arange(size) for dim, size in zip(dims, array.shape, strict=True)}
    if weights is not None:
        coords[WEIGHT] = (SAMPLE_DIMS, weights)
    return xr.Dataset(variables, coords)


def stacked(chains: Sequence[Array]) -> tuple[Array, Array | None]:
    """Chains as one `(chain, draw, ...)` array; if unequal, padded with NaN and given weights."""
    lengths = np.array([len(chain) for chain in chains])
    if np.all(lengths == lengths[0]):
        return np.stack(chains), None
    kind = np.result_type(*chains, np.float32)
    padded = np.full((len(chains), lengths.max(), *chains[0].shape[1:]), np.nan, dtype=kind)
    for row, chain in zip(padded, chains, strict=True):
        row[: len(chain)] = chain
    return padded, (np.arange(lengths.max()) < lengths[:, None]).astype(float)


def as_chains(data: Any, who: str) -> tuple[Array, Array | None]:
    """An array as it is, or a list of chains `stacked`. The float type is kept."""
    if isinstance(data, list | tuple) and data and all(_has_length(chain) for chain in data):
        chains = [as_chains(chain, who)[0] for chain in data]
        if len({chain.shape[1:] for chain in chains}) > 1:
            shapes = listed(chain.shape for chain in chains)
            raise InputError(f"{who}: chains may differ in length only; got shapes {shapes}.")
        return stacked(chains)
    is_plain = type(data) is np.ndarray and data.dtype.kind != "O"
    return data if is_plain else real_array(data, who), None


def _has_length(item: Any) -> bool:
    return isinstance(item, list | tuple) or np.ndim(item) > 0
