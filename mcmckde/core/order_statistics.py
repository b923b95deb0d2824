"""Sorting finite numbers, and what is read off them once they are sorted."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name
from numpy.typing import NDArray

from mcmckde.core.jit import jit, jit_nogil

Array = NDArray[Any]

# Numbers are first dealt into piles of about this many, so that a pile is sorted within the cache.
_PILE, _MOST_PILES = 4096, 2048

# Insertion gives a pile up after this many moves for each number in it.
_MOVES = 8


def in_order(x: Array) -> Array:
    """`np.sort(x)`, by the quicker way for this processor."""
    return dealt_in_order(x) if _numpy_sorts_slowly() else np.sort(x)


@cache
def _numpy_sorts_slowly() -> bool:
    """AMD's Zen 4 runs the compress-store of NumPy's AVX-512 sort in microcode. Sorting a million
    draws then takes longer than ArviZ's whole estimate, and three times as long as dealing them."""
    return get_host_cpu_name() == "znver4"


def dealt_in_order(x: Array) -> Array:
    """`np.sort(x)`, in linear time where the numbers have a smooth density.

    NumPy still sorts the piles that are too unevenly spread for dealing, as heavy tails make them.
    """
    # NumPy asks for huge pages, and Numba does not.
    ascending = np.empty(len(x))
    for first, stop in _dealt(x, ascending).tolist():
        ascending[first:stop].sort()
    return ascending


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


@jit_nogil
def _dealt(x: Array, out: Array) -> Array:
    """Write the numbers in ascending piles. Returns the (first, stop) of each left unsorted."""
    ends = np.empty(min(len(x) // _PILE + 1, _MOST_PILES), np.uint64)
    _deal(x, out, ends)
    unfinished, count, first = np.empty((len(ends), 2), np.int64), 0, 0
    spare, cells = np.empty(16 * _PILE), np.empty(32 * _PILE, np.uint64)
    for end in ends:
        stop = int(np.int64(end))
        size = stop - first
        if 1 < size <= len(spare):
            _deal(out[first:stop], spare[:size], cells[: 2 * size])
        if size > len(spare) or (size > 1 and not _insert(spare[:size], out[first:stop])):
            unfinished[count, 0], unfinished[count, 1], count = first, stop, count + 1
        first = stop
    return unfinished[:count]


@jit_nogil
def _deal(x: Array, out: Array, ends: Array) -> None:
    """Write x into `len(ends)` piles of equal width, and where each pile ends."""
    least = most = x[0] if len(x) else 0.0
    for i in range(len(x)):
        least, most = x[i] if x[i] < least else least, x[i] if x[i] > most else most
    scale = (len(ends) - 0.5) / max(most - least, 1e-300)
    for k in range(len(ends)):
        ends[k] = 0
    for i in range(len(x)):
        ends[np.uint32((x[i] - least) * scale)] += np.uint64(1)
    start = np.uint64(0)
    for k in range(len(ends)):
        ends[k], start = start, start + ends[k]
    for i in range(len(x)):
        pile = np.uint32((x[i] - least) * scale)
        out[ends[pile]] = x[i]
        ends[pile] += np.uint64(1)


@jit_nogil
def _insert(x: Array, out: Array) -> bool:
    """Write x in order, by insertion; or in any order, and return False, if that takes too long."""
    moves = _MOVES * len(x)
    for i in range(len(x)):
        at, value = i, x[i]
        while at and out[np.uint64(at - 1)] > value and moves:
            out[np.uint64(at)] = out[np.uint64(at - 1)]
            at, moves = at - 1, moves - 1
        out[np.uint64(at)] = value
    return moves > 0
