"""Sums of isotropic normal kernels at given points, a tile at a time: no points-by-draws array.

Centres are a (d, n) array `z`, and kernel j at y is 2 ** (height[j] - sharpness[j] |z_j - y|^2).
"""

import math

import numpy as np

from mcmckde.core.jit import EXP2_FLOOR, LOG2_E, exp2, jit_in_place, jit_inner, vectorise_fully
from mcmckde.core.threads import thread_map
from mcmckde.core.types import Array
from mcmckde.kernels.tiles import PAIRS_PER_PART, TILE, tile_exponents

# A thread takes enough points at a time to repay copying each tile.
_FEWEST_POINTS = 64


def log_sums(
    y: Array, z: Array, height: Array, sharpness: Array, skip: Array
) -> tuple[Array, Array]:
    """At each of the (m, d) points, the log of the sum and the sum of its squared shares.

    Point i leaves out the kernels `skip[i, 0]:skip[i, 1]`. No height may be above zero.
    """
    step = max(_FEWEST_POINTS, PAIRS_PER_PART // max(z.shape[1], 1))
    blocks = [slice(first, first + step) for first in range(0, max(len(y), 1), step)]
    found = thread_map(lambda rows: _log_sums(y[rows], z, height, sharpness, skip[rows]), blocks)
    sums, squares = np.concatenate(found, axis=1)
    return sums, squares


def _log_sums(
    y: Array, z: Array, height: Array, sharpness: Array, skip: Array
) -> tuple[Array, Array]:
    sums, squares = np.zeros((2, len(y)))
    # One tile of centres stays in the cache while the points pass through its spare column.
    tile, exponent = np.empty((len(z), TILE + 8)), np.empty(TILE)
    _add_terms(y, z, height, sharpness, skip, tile, exponent, sums, squares)
    far = np.flatnonzero(~(sums > 2.0 ** (EXP2_FLOOR / 2 + 80)))
    sums[far] = 1.0
    logs, squares = np.log(sums), squares / sums / sums
    if far.size:
        _redo_in_logs(far, y, z, height, sharpness, skip, np.empty(len(height)), logs, squares)
    return logs, squares


@jit_in_place
def _add_terms(
    y: Array,
    z: Array,
    height: Array,
    sharpness: Array,
    skip: Array,
    tile: Array,
    exponent: Array,
    sums: Array,
    squares: Array,
) -> None:
    vectorise_fully()
    m, (d, n) = len(y), z.shape
    for start in range(0, n, TILE):
        count, first = min(TILE, n - start), np.uint64(start)
        for k in range(d):
            for j in range(count):
                tile[k, j] = z[k, start + j]
        for i in range(m):
            for k in range(d):
                tile[k, TILE] = y[i, k]
            tile_exponents(tile, TILE, 0, count, exponent)
            for j in range(max(skip[i, 0] - start, 0), min(skip[i, 1] - start, count)):
                exponent[j] = -np.inf
            total = square = 0.0
            for j in range(np.uint64(count)):
                power = height[first + j] + sharpness[first + j] * exponent[j]
                # Floored at half the usual depth, so that the square stays a normal number.
                term = exp2(power if power > EXP2_FLOOR / 2 else EXP2_FLOOR / 2)
                total += term
                square += term * term
            sums[i] += total
            squares[i] += square


@jit_in_place
def _redo_in_logs(
    far: Array,
    y: Array,
    z: Array,
    height: Array,
    sharpness: Array,
    skip: Array,
    share: Array,
    logs: Array,
    squares: Array,
) -> None:
    """At the points so far out that the floor of the terms would show."""
    for i in far:
        logs[i], squares[i] = (
            _shares(y[i], z, height, sharpness, skip[i, 0], skip[i, 1], share),
            0.0,
        )
        for j in range(len(share)):
            squares[i] += share[j] * share[j]


def slopes(y: Array, z: Array, height: Array, sharpness: Array, order: int) -> tuple[Array, Array]:
    """The sum's gradient (m, d) and, for order 2, its Hessian (m, d, d), each over the sum."""
    m, (d, n) = len(y), z.shape
    gradient, hessian = np.zeros((m, d)), np.zeros((m, d, d))
    _write_slopes(y, z, height, sharpness, order, np.empty(n), np.empty(n), gradient, hessian)
    return gradient, hessian


@jit_in_place
def _write_slopes(
    y: Array,
    z: Array,
    height: Array,
    sharpness: Array,
    order: int,
    share: Array,
    pull: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    vectorise_fully()
    m, (d, n) = len(y), z.shape
    for i in range(m):
        _shares(y[i], z, height, sharpness, 0, 0, share)
        flat = 0.0
        for j in range(n):
            share[j] *= 2 * sharpness[j] / LOG2_E
            flat += share[j]
        for a in range(d):
            total = 0.0
            for j in range(n):
                pull[j] = share[j] * (z[a, j] - y[i, a])
                total += pull[j]
            gradient[i, a] = total
            for b in range(a + 1 if order == 2 else 0):
                total = 0.0
                for j in range(n):
                    total += pull[j] * sharpness[j] * (z[b, j] - y[i, b])
                hessian[i, a, b] = hessian[i, b, a] = 2 * total / LOG2_E - flat * (a == b)


@jit_inner
def _shares(
    y: Array, z: Array, height: Array, sharpness: Array, first: int, stop: int, share: Array
) -> float:
    """Write each kernel's share of the sum at y, and return the log sum, however small."""
    vectorise_fully()
    d, n = z.shape
    for j in range(n):
        share[j] = height[j]
    for k in range(d):
        for j in range(n):
            share[j] -= sharpness[j] * (z[k, j] - y[k]) ** 2
    for j in range(first, stop):
        share[j] = -np.inf
    top, total = -1e300, 0.0
    for j in range(n):
        top = max(top, share[j])
    for j in range(n):
        share[j] = exp2(share[j] - top)
        total += share[j]
    for j in range(n):
        share[j] /= total
    return top / LOG2_E + math.log(total)
