"""What is read off sorted numbers: distinct values, ranks and quantiles."""

import numpy as np

from mcmckde.core.jit import jit, jit_nogil
from mcmckde.core.types import Array


@jit_nogil
def distinct(ascending: Array) -> Array:
    """Each value once. With no ties, the array itself."""
    ties = 0
    for i in range(np.uint64(max(len(ascending) - 1, 0))):
        ties += ascending[i] == ascending[i + np.uint64(1)]
    if not ties:
        return ascending
    values, count = np.empty(len(ascending) - ties), 0
    values[0] = ascending[0]
    for i in range(1, len(ascending)):
        count += ascending[i] != ascending[i - 1]
        values[count] = ascending[i]
    return values


@jit
def count_below(ascending: Array, value: float) -> int:
    """How many are below `value`. `np.searchsorted` would do, but takes seconds to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[np.uint64(middle)] < value else (low, middle)
    return low


@jit
def sample_quantiles(ascending: Array, q: Array) -> Array:
    """As `np.quantile` gives them."""
    found, last = np.empty(len(q)), len(ascending) - 1
    for k in range(len(q)):
        left = int(q[k] * last)
        gap = ascending[min(left + 1, last)] - ascending[left]
        found[k] = ascending[left] + (q[k] * last - left) * gap
    return found
