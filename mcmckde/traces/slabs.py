"""Cutting a large variable into slabs, so that one on disk is never in memory all at once."""

import itertools
import math
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from mcmckde.traces.selection import own_dims

SLAB = 2**24
"""The most numbers read at a time, unless one element has more draws than that."""


def slabs(
    variable: xr.DataArray, wanted: list[int]
) -> Iterator[tuple[xr.DataArray, int, list[int]]]:
    """For each run of the flat indices `wanted` that share a slab: the slab, the flat index of its
    first element, and that run. A slab's elements are consecutive in C order."""
    dims = own_dims(variable)
    shape = [variable.sizes[dim] for dim in dims]
    room = max(1, SLAB * math.prod(shape) // max(1, variable.size))
    if math.prod(shape) <= room:
        yield variable, 0, wanted
        return
    # The dims after `cut` are taken whole, and those before it one value at a time.
    cut = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= room)
    inner, row = math.prod(shape[cut + 1 :]), math.prod(shape[cut:])
    step = room // inner
    for first, run in itertools.groupby(wanted, lambda k: k - k % row % (step * inner)):
        corner = np.unravel_index(first, shape)
        window: dict[Hashable, slice] = {
            dims[k]: slice(corner[k], corner[k] + (step if k == cut else 1)) for k in range(cut + 1)
        }
        yield variable.isel(window), first, list(run)
