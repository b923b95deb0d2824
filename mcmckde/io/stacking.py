"""Groups whose chains and draws are stacked into one dim, as `az.extract` leaves them."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from mcmckde.io.layout import SAMPLE_DIMS, WEIGHT

POSITION = "stacked_position"
"""The coordinate `(chain, draw)` that says where each draw stood in the stacked dim."""


def stacked_dim(group: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The dim of any name along which `chain` and `draw` are both coordinates."""
    dims = {
        group.coords.variables[name].dims if name in group.coords else () for name in SAMPLE_DIMS
    }
    own = dims.pop()
    return own[0] if len(own) == 1 and not dims else None


def unstack(group: xr.Dataset) -> xr.Dataset:
    """Each draw back in its chain, whatever their order. Its weight is how often it was there."""
    if (dim := stacked_dim(group)) is None:
        return group
    if dim in group.xindexes:
        group = group.reset_index(dim)
    size = group.sizes[dim]
    (chains, chain), (draws, draw) = (
        np.unique(group.variables[name].values, return_inverse=True) for name in SAMPLE_DIMS
    )
    position, counts = np.zeros((len(chains), len(draws)), int), np.zeros((len(chains), len(draws)))
    position[chain, draw] = np.arange(size)
    np.add.at(counts, (chain, draw), group[WEIGHT].values if WEIGHT in group.coords else 1)
    along = [name for name, coord in group.coords.variables.items() if dim in coord.dims]
    group = group.drop_vars(along).isel(
        {dim: xr.Variable(SAMPLE_DIMS, position)}, missing_dims="ignore"
    )
    if not counts.all():
        present = xr.Variable(SAMPLE_DIMS, counts > 0)
        sampled = {n: v for n, v in group.data_vars.variables.items() if "draw" in v.dims}
        group = group.assign({name: v.where(present) for name, v in sampled.items()})
    coords = {"chain": chains, "draw": draws, WEIGHT: (SAMPLE_DIMS, counts)}
    return group.assign_coords(coords | {POSITION: (SAMPLE_DIMS, position, {"size": size})})
