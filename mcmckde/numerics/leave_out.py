"""The leave-one-out log-likelihood of a Gaussian kernel estimate, and its exact gradient.

With whitening matrix B, so that H = (B'B)^-1, and weights w,

    L = sum_i w_i log( sum_j w_j N(x_i - x_j; 0, H) / sum_j w_j ),

where j runs over the points that are not neighbours of i. Point i's neighbours are a range of
indices about it, and the relation is symmetric, so `after[i]`, the first index past that range,
describes it. For plain leave-one-out, `after[i] = i + 1`. Each point j belongs to a region, and
its kernel has that region's B; a global bandwidth is one region.
"""

import math

import numpy as np

from mcmckde.arguments import SYMMETRY
from mcmckde.draws import Array
from mcmckde.numerics.compiled import EXP2_FLOOR, aligned, compiled
from mcmckde.numerics.tiles import LANES, add_scatter, isolated_row, kernel_totals, whiten

# A sum this small may owe its value to the floor of `exp2`; its row is redone in logs.
_ISOLATED = 2.0 ** (EXP2_FLOOR + 100)


@compiled
def neighbours(starts: Array, gap: int) -> Array:
    """`after` for chains in which draws at most `gap` steps apart are neighbours."""
    after = np.empty(starts[-1], np.int64)
    for chain in range(len(starts) - 1):
        for i in range(starts[chain], starts[chain + 1]):
            after[i] = min(i + gap + 1, starts[chain + 1])
    return after


@compiled
def in_covariance(
    x: Array, starts: Array, H: Array, gap: int, with_gradient: bool
) -> tuple[float, Array]:
    """L and its symmetric derivative in H, for (n, d) draws of equal weight.

    L is not finite if any input is unfit. Checking that beforehand, in NumPy, would take half as
    long again as the likelihood of 1500 draws.
    """
    n, d = x.shape
    whitener, centred, weights = _inverse_root(H), np.empty((n, d)), np.ones(n)
    after, gradient, check = neighbours(starts, gap), np.zeros((d, d)), 0.0
    for k in range(d):
        # The median of three draws: no single wild one costs the others their digits.
        a, b, c = x[0, k], x[n // 2, k], x[n - 1, k]
        origin = max(min(a, b), min(max(a, b), c))
        for i in range(n):
            centred[i, k] = x[i, k] - origin
            check += (centred[i, k] * whitener[k, k]) ** 2
    if not check < 1e280:
        return np.nan, gradient
    region, whiteners = np.zeros(n, np.int64), whitener.reshape(1, d, d)
    log_density, _, scatter = sweep(centred, weights, after, region, whiteners, with_gradient)
    value = 0.0
    for i in range(n):
        value += log_density[i]
    # B' (scatter - n I) B / 2
    for a in range(d if with_gradient else 0):
        for j in range(d):
            inner = -n * whitener[j, a]
            for k in range(d):
                inner += whitener[k, a] * scatter[0, k, j]
            for b in range(a + 1):
                gradient[a, b] += inner * whitener[j, b] / 2
                gradient[b, a] = gradient[a, b]
    return value, gradient


@compiled
def _inverse_root(H: Array) -> Array:
    """B, the inverse of H's Cholesky factor; NaN unless H is symmetric and positive definite."""
    d = len(H)
    root, inverse = np.zeros((d, d)), np.zeros((d, d))
    for a in range(d):
        for b in range(a + 1):
            symmetric = abs(H[a, b] - H[b, a]) <= SYMMETRY * math.sqrt(H[a, a]) * math.sqrt(H[b, b])
            rest = (H[a, b] + H[b, a]) / 2 if symmetric else np.nan
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            root[a, b] = math.sqrt(rest) if a == b else rest / root[b, b]
        for b in range(a + 1):
            rest = 1.0 if a == b else 0.0
            for k in range(b, a):
                rest -= root[a, k] * inverse[k, b]
            inverse[a, b] = rest / root[a, a]
    return inverse


@compiled
def loglik(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, with_gradient: bool
) -> tuple[float, Array]:
    """L and dL/dB for centred (n, d) points and lower-triangular (regions, d, d) whiteners B.

    dL/dB is the derivative in the entries on and below the diagonal, and zero above it.
    """
    log_density, explained, scatter = sweep(x, weights, after, region, whiteners, with_gradient)
    value, gradient = 0.0, np.zeros(whiteners.shape)
    for i in range(len(x)):
        value += weights[i] * log_density[i]
    # Solve G B' = explained I - scatter by substitution, a row at a time.
    for r in range(len(whiteners) if with_gradient else 0):
        for a in range(x.shape[1]):
            for b in range(a + 1):
                rest = (explained[r] if a == b else 0.0) - scatter[r, a, b]
                for k in range(b):
                    rest -= gradient[r, a, k] * whiteners[r, b, k]
                gradient[r, a, b] = rest / whiteners[r, b, b]
    return value, gradient


@compiled
def sweep(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, with_scatter: bool
) -> tuple[Array, Array, Array]:
    """Each point's log leave-out density; and for each region, over its points j, the sums
    sum_ij w_i p_ij and sum_ij w_i p_ij u_ij u_ij'.

    p_ij is the share of i's density that comes from j, and u_ij = B (x_i - x_j).
    """
    (n, d), regions = x.shape, len(whiteners)
    padded = -(-n // LANES) * LANES
    z = aligned(regions * d * padded).reshape(regions, d, padded)
    w, sums = aligned(regions * padded).reshape(regions, padded), np.empty((regions, n))
    others, scatter = others_weight(weights, after), np.zeros((regions, d, d))
    parts, log_density = np.empty((regions, n)), np.empty(n)
    for i in range(n):
        w[region[i], i] = weights[i]
    for r in range(regions):
        constant = -0.5 * d * math.log(2 * math.pi)
        for a in range(d):
            constant += math.log(whiteners[r, a, a])
        whiten(x, whiteners[r], z[r])
        found = kernel_totals(z[r], w[r], after)
        for i in range(n):
            sums[r, i] = found[i]
            if found[i] > _ISOLATED:
                part = constant + math.log(found[i] / others[i])
            else:
                part = isolated_row(z[r], w[r], after, i, 0.0, scatter[r])
                part += constant - math.log(others[i])
            parts[r, i] = part
            log_density[i] = _log_add(log_density[i], part) if r else part

    explained = np.zeros(regions)
    for r in range(regions if with_scatter else 0):
        inverse = aligned(padded)
        for i in range(n):
            share = weights[i] * math.exp(parts[r, i] - log_density[i])
            explained[r] += share
            if sums[r, i] > _ISOLATED:
                inverse[i] = share / sums[r, i]
            elif share > 0:
                isolated_row(z[r], w[r], after, i, share, scatter[r])
        add_scatter(z[r], w[r], after, inverse, scatter[r])
    return log_density, explained, scatter


@compiled
def pair_sum(
    x: Array, weights: Array, after: Array, whitener: Array, with_scatter: bool = True
) -> tuple[float, Array]:
    """sum_ij w_i w_j exp(-|u_ij|^2 / 2) over the pairs that are not neighbours, and the same sum of
    u_ij u_ij'."""
    n, d = x.shape
    padded = -(-n // LANES) * LANES
    z, w, scatter = aligned(d * padded).reshape(d, padded), aligned(padded), np.zeros((d, d))
    whiten(x, whitener, z)
    for i in range(n):
        w[i] = weights[i]
    sums, total = kernel_totals(z, w, after), 0.0
    for i in range(n):
        total += w[i] * sums[i]
    if with_scatter:
        add_scatter(z, w, after, w, scatter)
    return total, scatter


@compiled
def low_density(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, alpha: float
) -> Array:
    """The regions anew: 1 for the share `alpha` of the weight with the lowest density under the
    estimator of the present ones, own kernel included, and 0 for the rest."""
    (n, d), others = x.shape, others_weight(weights, after)
    height, total = sweep(x, weights, after, region, whiteners, False)[0], 0.0
    for i in range(n):
        own = math.log(weights[i]) - 0.5 * d * math.log(2 * math.pi)
        for a in range(d):
            own += math.log(whiteners[region[i], a, a])
        height[i] = _log_add(height[i] + math.log(others[i]), own)
        height[i] -= math.log(others[i] + weights[i])
        total += weights[i]
    low, left = np.zeros(n, np.int64), alpha * total
    for i in np.argsort(height):
        if left < weights[i] / 2:
            break
        low[i], left = 1, left - weights[i]
    return low


@compiled
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) if min(a, b) > -np.inf else max(a, b)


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
