"""The leave-one-out log-likelihood of a Gaussian kernel estimate, and its exact gradient.

With whitening matrix B, so that H = (B'B)^-1, and weights w,

    L = sum_i w_i log( sum_j w_j N(x_i - x_j; 0, H) / sum_j w_j ),

where j runs over the points that are not neighbours of i. Point i's neighbours are a range of
indices about it, and the relation is symmetric, so `after[i]`, the first index past that range,
describes it. For plain leave-one-out, `after[i] = i + 1`.

Coordinates are stored as (d, n) and scaled so that the kernel is 2 ** -|z_i - z_j|^2. The pairs
i < j are swept in tiles of columns that fit the first-level cache, and each pair's kernel goes to
both of its sums. The gradient needs the finished sums, so it sweeps again rather than store n^2.
"""

import math

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.errors import InputError
from mcmckde.numerics.compiled import EXP2_FLOOR, LOG2_E, compiled, exp2

# Inner loops run over whole multiples of LANES columns, so they have no scalar remainder.
LANES = 32
TILE = 512

# A sum this small may owe its value to the floor of `exp2`; its row is redone in logs.
_ISOLATED = 2.0 ** (EXP2_FLOOR + 100)
_SCALE = math.sqrt(LOG2_E / 2)


def neighbours(starts: Array, gap: int) -> Array:
    """`after` for chains in which draws at most `gap` steps apart are neighbours."""
    chain_end = np.repeat(starts[1:], np.diff(starts))
    return np.minimum(np.arange(starts[-1]) + min(gap, starts[-1]) + 1, chain_end)


def in_covariance(draws: Draws, H: Array, gap: int, with_gradient: bool) -> tuple[float, Array]:
    """L, and its symmetric derivative in H."""
    after = neighbours(draws.starts, gap)
    if others_weight(draws.weights, after).min() <= 0:
        raise InputError(f"{draws.n} draws are too few to leave one out with a gap of {gap}.")
    whitener = np.tril(np.linalg.inv(np.linalg.cholesky(H)))
    centred = draws.values - np.partition(draws.values, draws.n // 2, axis=0)[draws.n // 2]
    if not np.abs(centred).max() * np.abs(whitener).max() < 1e150:
        raise InputError("H is too small for these draws: the likelihood is beyond floating point.")
    log_density, scatter = sweep(centred, draws.weights, after, whitener, with_gradient)
    gradient = whitener.T @ (scatter - draws.n * np.eye(draws.d)) @ whitener / 2
    return float(draws.weights @ log_density), (gradient + gradient.T) / 2


@compiled
def loglik(
    x: Array, weights: Array, after: Array, whitener: Array, with_gradient: bool
) -> tuple[float, Array]:
    """L and dL/dB for centred (n, d) points and a lower-triangular (d, d) whitener B.

    dL/dB is the derivative in the entries on and below the diagonal, and zero above it.
    """
    log_density, scatter = sweep(x, weights, after, whitener, with_gradient)
    n, d = x.shape
    value = total = 0.0
    for i in range(n):
        value += weights[i] * log_density[i]
        total += weights[i]
    gradient = np.zeros((d, d))
    if with_gradient:
        # Solve G B' = total I - scatter by substitution, a row at a time.
        for a in range(d):
            for b in range(a + 1):
                rest = (total if a == b else 0.0) - scatter[a, b]
                for k in range(b):
                    rest -= gradient[a, k] * whitener[b, k]
                gradient[a, b] = rest / whitener[b, b]
    return value, gradient


@compiled
def sweep(
    x: Array, weights: Array, after: Array, whitener: Array, with_scatter: bool
) -> tuple[Array, Array]:
    """Each point's log leave-out density, and the scatter sum_ij w_i p_ij u_ij u_ij'.

    u_ij = B (x_i - x_j), and p_ij is the share of i's density that comes from j.
    """
    n, d = x.shape
    padded = -(-n // LANES) * LANES
    z, w = np.zeros((d, padded)), np.zeros(padded)
    constant = -0.5 * d * math.log(2 * math.pi)
    for i in range(n):
        w[i] = weights[i]
    for a in range(d):
        constant += math.log(whitener[a, a])
        for b in range(a + 1):
            for i in range(n):
                z[a, i] += _SCALE * whitener[a, b] * x[i, b]

    sums, others = _kernel_sums(z, w, after), others_weight(weights, after)
    log_density, inverse, scatter = np.empty(n), np.zeros(padded), np.zeros((d, d))
    for i in range(n):
        if sums[i] > _ISOLATED:
            log_sum, inverse[i] = math.log(sums[i]), 1 / sums[i]
        else:
            log_sum = _isolated_row(z, w, after, i, scatter)
        log_density[i] = constant + log_sum - math.log(others[i])
    if with_scatter:
        _add_scatter(z, w, after, inverse, scatter)
    for a in range(d):
        for b in range(d):
            scatter[a, b] /= _SCALE**2
    return log_density, scatter


@compiled
def others_weight(weights: Array, after: Array) -> Array:
    """For each point, the total weight of the points that are not its neighbours."""
    n = len(after)
    later = np.zeros(n + 1)
    for i in range(n - 1, -1, -1):
        later[i] = later[i + 1] + weights[i]
    others, first, earlier = np.empty(n), 0, 0.0
    for i in range(n):
        while after[first] <= i:
            earlier += weights[first]
            first += 1
        others[i] = earlier + later[after[i]]
    return others


@compiled
def tile_exponents(z: Array, i: int, start: int, stop: int, out: Array) -> None:
    """Write -|z_i - z_j|^2 for the columns `start:stop`, up to three coordinates a pass."""
    # Unsigned indices spare the loops Numba's test for negative ones, which blocks vectorising.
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


@compiled
def _kernel_sums(z: Array, w: Array, after: Array) -> Array:
    sums, exponent = np.zeros(len(w)), np.empty(TILE)
    for tile in range(0, len(w), TILE):
        stop = min(tile + TILE, len(w))
        for i in range(len(after)):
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
    return sums


@compiled
def _add_scatter(z: Array, w: Array, after: Array, inverse: Array, scatter: Array) -> None:
    """Add sum_{i<j} c_ij (z_i - z_j)(z_i - z_j)', with c_ij = w_i w_j K_ij (1/s_i + 1/s_j).

    That is sum_i z_i pull_i', with pull_i = sum_j c_ij (z_i - z_j): d operations a pair, not d^2.
    """
    d = z.shape[0]
    pull, c = np.zeros(z.shape), np.empty(TILE)
    for tile in range(0, len(w), TILE):
        stop = min(tile + TILE, len(w))
        for i in range(len(after)):
            if after[i] >= stop:
                break
            start = max(tile, after[i] // LANES * LANES)
            tile_exponents(z, i, start, stop, c)
            own, own_inverse = w[i], inverse[i]
            first, count = np.uint64(start), np.uint64(stop - start)
            for j in range(count):
                c[j] = exp2(c[j]) * own * w[first + j] * (own_inverse + inverse[first + j])
            for j in range(after[i] - start):
                c[j] = 0.0
            for k in range(d):
                row, here = 0.0, z[k, i]
                for j in range(count):
                    step = c[j] * (z[k, first + j] - here)
                    row += step
                    pull[k, first + j] += step
                pull[k, i] -= row
    for a in range(d):
        for b in range(d):
            total = 0.0
            for i in range(len(after)):
                total += z[a, i] * pull[b, i] + z[b, i] * pull[a, i]
            scatter[a, b] += total / 2


@compiled
def _isolated_row(z: Array, w: Array, after: Array, i: int, scatter: Array) -> float:
    """Row i's log sum by log-sum-exp. Adds the row's part of the scatter."""
    d, n = z.shape[0], len(after)
    share, top, total = np.empty(n), -np.inf, 0.0
    tile_exponents(z, i, 0, n, share)
    for j in range(n):
        is_neighbour = max(i, j) < after[min(i, j)]
        share[j] = -np.inf if is_neighbour else share[j] / LOG2_E + math.log(w[j])
        top = max(top, share[j])
    for j in range(n):
        share[j] = math.exp(share[j] - top)
        total += share[j]
    for j in range(n):
        if share[j] > 0:
            for a in range(d):
                for b in range(d):
                    product = (z[a, i] - z[a, j]) * (z[b, i] - z[b, j])
                    scatter[a, b] += w[i] * share[j] / total * product
    return top + math.log(total)
