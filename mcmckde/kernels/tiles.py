"""The inner loops over pairs of points, for `gap_likelihood`, which defines `after`.

Coordinates are stored as (d, n) and scaled so that the kernel is 2 ** -|z_i - z_j|^2. The pairs
i < j are swept in tiles of columns that fit the first-level cache, and each pair's kernel goes to
both of its sums. The gradient needs the finished sums, so it sweeps again rather than store n^2.

Called from Python, a sweep's rows are shared between threads. Called from compiled code, as they
are inside a sampler whose chains have the cores, they are not.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from mcmckde.core.jit import (
    EXP2_FLOOR,
    LOG2_E,
    aligned_zeros,
    exp2,
    jit_in_place,
    jit_inner,
    jit_nogil,
    jit_short,
    vectorise_fully,
)
from mcmckde.core.threads import thread_map
from mcmckde.core.types import Array

# Inner loops run over whole multiples of LANES columns, so they have no scalar remainder.
LANES = 32
# A tile's coordinates and sums, in up to six dimensions, fit a first-level cache of 32 KiB.
TILE = 512

_SCALE = math.sqrt(LOG2_E / 2)

# Multiplying out a product of differences loses six digits at this distance from the origin.
_FAR = 1000.0

# A thread's turn has at least this many pairs, which take several times as long as handing it over.
PAIRS_PER_PART, _MOST_PARTS = 140_000, 32


def add_totals(z: Array, w: Array, after: Array, sums: Array) -> None:
    """Add sum_j w_j K_ij to each sums[i]."""
    _add_in_parts(_totals, (z, w, after), len(after), (TILE,), sums)


def add_scatter(z: Array, w: Array, after: Array, a: Array, scatter: Array) -> None:
    """Add sum_{i<j} c_ij (z_i - z_j)(z_i - z_j)', with c_ij = K_ij (a_i w_j + a_j w_i)."""
    _add_in_parts(_scatter, (z, w, after, a), len(after), (TILE, w.size, z.size), scatter)


@overload(add_totals, strict=False)
def _add_totals_alone(z: Any, w: Any, after: Any, sums: Any) -> Callable[..., None]:
    return lambda z, w, after, sums: _totals(z, w, after, 0, 1, aligned_zeros(TILE), sums)


@overload(add_scatter, strict=False)
def _add_scatter_alone(z: Any, w: Any, after: Any, a: Any, scatter: Any) -> Callable[..., None]:
    return lambda z, w, after, a, scatter: _scatter(
        z,
        w,
        after,
        a,
        0,
        1,
        aligned_zeros(TILE),
        aligned_zeros(w.size),
        aligned_zeros(z.size),
        scatter,
    )


def _add_in_parts(
    loop: Callable[..., None], given: tuple[Array, ...], n: int, work: tuple[int, ...], out: Array
) -> None:
    """`work` has the sizes of the loop's work arrays, which it is given as zeros."""
    parts = min(max(n * n // 2 // PAIRS_PER_PART, 1), _MOST_PARTS)
    spans = list(itertools.pairwise(itertools.accumulate((0, *work, out.size))))

    def run(part: int) -> Array:
        store = aligned_zeros(spans[-1][1])
        *arrays, found = (store[start:stop] for start, stop in spans)
        loop(*given, part, parts, *arrays, found := found.reshape(out.shape))
        return found

    for found in thread_map(run, range(parts)):
        out += found


@jit_short
def whiten(x: Array, weights: Array, region: Array, whiteners: Array, z: Array, w: Array) -> None:
    """Write every region's coordinates of all the points, and the weights of its own."""
    vectorise_fully()
    for i in range(len(x)):
        w[region[i], i] = weights[i]
    for r in range(len(whiteners)):
        for a in range(x.shape[1]):
            for b in range(a + 1):
                for i in range(len(x)):
                    z[r, a, i] += _SCALE * whiteners[r, a, b] * x[i, b]


@jit_inner
def tile_exponents(z: Array, i: int, start: int, stop: int, out: Array) -> None:
    """Write -|z_i - z_j|^2 for the columns `start:stop`, up to three coordinates a pass."""
    # Unsigned indices spare the loops Numba's test for negative ones, which blocks vectorising.
    vectorise_fully()
    first, count, d = np.uint64(start), np.uint64(stop - start), z.shape[0]
    k = (d - 1) % 3 + 1
    if k == 1:
        a = z[0, i]
        for j in range(count):
            out[j] = -((z[0, first + j] - a) ** 2)
    elif k == 2:
        a, b = z[0, i], z[1, i]
        for j in range(count):
            out[j] = -((z[0, first + j] - a) ** 2) - (z[1, first + j] - b) ** 2
    else:
        a, b, c = z[0, i], z[1, i], z[2, i]
        for j in range(count):
            at = first + j
            out[j] = -((z[0, at] - a) ** 2) - (z[1, at] - b) ** 2 - (z[2, at] - c) ** 2
    while k < d:
        a, b, c = z[k, i], z[k + 1, i], z[k + 2, i]
        for j in range(count):
            at = first + j
            out[j] -= (z[k, at] - a) ** 2 + (z[k + 1, at] - b) ** 2 + (z[k + 2, at] - c) ** 2
        k += 3


@jit_in_place
def _totals(
    z: Array, w: Array, after: Array, part: int, parts: int, exponent: Array, sums: Array
) -> None:
    vectorise_fully()
    for tile in range(0, len(w), TILE):
        stop = min(tile + TILE, len(w))
        for i in range(part, len(after), parts):
            if after[i] >= stop:
                break
            start = max(tile, after[i] // LANES * LANES)
            tile_exponents(z, i, start, stop, exponent)
            for j in range(after[i] - start):
                exponent[j] = EXP2_FLOOR
            row, own, first = 0.0, w[i], np.uint64(start)
            for j in range(np.uint64(stop - start)):
                kernel = exp2(exponent[j])
                row += w[first + j] * kernel
                sums[first + j] += own * kernel
            sums[i] += row


@jit_in_place
def _scatter(
    z: Array,
    w: Array,
    after: Array,
    a: Array,
    part: int,
    parts: int,
    c: Array,
    mass: Array,
    pull: Array,
    scatter: Array,
) -> None:
    """With the product multiplied out, which takes d operations a pair, not d^2."""
    vectorise_fully()
    d, n = z.shape
    for tile in range(0, len(w), TILE):
        stop = min(tile + TILE, len(w))
        for i in range(part, len(after), parts):
            if after[i] >= stop:
                break
            start = max(tile, after[i] // LANES * LANES)
            tile_exponents(z, i, start, stop, c)
            for j in range(after[i] - start):
                c[j] = EXP2_FLOOR
            row, own_w, own_a, near = 0.0, w[i], a[i], 1.0
            for k in range(d):
                near *= abs(z[k, i]) < _FAR
            first, count = np.uint64(start), np.uint64(stop - start)
            for j in range(count):
                pair = exp2(c[j]) * (own_a * w[first + j] + own_w * a[first + j])
                c[j], row = pair, row + pair
                mass[first + j] += near * pair
            if not near:
                _add_row(z, i, start, stop, c, scatter)
                continue
            mass[i] += row
            for k in range(d):
                row = 0.0
                for j in range(count):
                    row += c[j] * z[k, first + j]
                pull[k * n + i] += row
    for k in range(d):
        for m in range(d):
            total = 0.0
            for i in range(len(after)):
                total += (mass[i] * z[k, i] - pull[k * n + i]) * z[m, i] - z[k, i] * pull[m * n + i]
            scatter[k, m] += total / _SCALE**2


@jit_inner
def _add_row(z: Array, i: int, start: int, stop: int, c: Array, scatter: Array) -> None:
    """Add sum_j c_j (z_i - z_j)(z_i - z_j)' as it stands, for the columns `start:stop`."""
    first = np.uint64(start)
    for k in range(len(z)):
        for m in range(k + 1):
            total, a, b = 0.0, z[k, i], z[m, i]
            for j in range(np.uint64(stop - start)):
                total += c[j] * (z[k, first + j] - a) * (z[m, first + j] - b)
            scatter[k, m] += total / _SCALE**2
            scatter[m, k] = scatter[k, m]


@jit_nogil
def isolated_row(z: Array, w: Array, after: Array, i: int, weight: float, scatter: Array) -> float:
    """Row i's log sum by log-sum-exp. Adds the row's part of the scatter, times `weight`."""
    n = len(after)
    share, top, total = np.empty(n), -np.inf, 0.0
    tile_exponents(z, i, 0, n, share)
    for j in range(n):
        is_neighbour = max(i, j) < after[min(i, j)]
        share[j] = -np.inf if is_neighbour else share[j] / LOG2_E + math.log(w[j])
        top = max(top, share[j])
    if top == -np.inf:
        return top
    for j in range(n):
        share[j] = math.exp(share[j] - top)
        total += share[j]
    if weight > 0:
        for j in range(n):
            share[j] *= weight / total
        _add_row(z, i, 0, n, share, scatter)
    return top + math.log(total)
