"""The leave-one-out log-likelihood of a Gaussian kernel estimate, with a gap, and its gradient.

Without a gap it is the likelihood of Zhang, King and Hyndman (2006). With one, a draw's neighbours
in its chain are left out with it, as in the h-block cross-validation of Burman, Chow and Nolan
(1994).

With whitening matrix B, so that H = (B'B)^-1, and weights w,

    L = sum_i w_i log( sum_j w_j N(x_i - x_j; 0, H) / sum_j w_j ),

where j runs over the points that are not neighbours of i. Point i's neighbours are a range of
indices about it, and the relation is symmetric, so `after[i]`, the first index past that range,
describes it. For plain leave-one-out, `after[i] = i + 1`. Each point j belongs to a region, and
its kernel has that region's B; a global bandwidth is one region.

What is `register_jitable` runs as Python, on threads, unless compiled code calls it.
"""

import math

import numpy as np
from numba.extending import register_jitable

from mcmckde.core.jit import EXP2_FLOOR, aligned_zeros, jit, jit_inner, jit_nogil
from mcmckde.core.types import Array
from mcmckde.core.validation import SYMMETRY
from mcmckde.kernels.tiles import LANES, add_scatter, add_totals, isolated_row, whiten

# A sum this small may owe its value to the floor of `exp2`; its row is redone in logs.
_ISOLATED = 2.0 ** (EXP2_FLOOR + 100)


@jit
def neighbours(starts: Array, gap: int) -> Array:
    """`after` for chains in which draws at most `gap` steps apart are neighbours."""
    after = np.empty(starts[-1], np.int64)
    for chain in range(len(starts) - 1):
        for i in range(starts[chain], starts[chain + 1]):
            after[i] = min(i + gap + 1, starts[chain + 1])
    return after


def loglik_in_covariance(
    x: Array, starts: Array, H: Array, gap: int, with_gradient: bool
) -> tuple[float, Array]:
    """L and, if wanted, its symmetric derivative in H, for (n, d) draws of equal weight.

    L is not finite if any input is unfit. Checking that beforehand, in NumPy, would take half as
    long again as the likelihood of 1500 draws.
    """
    whitener, n = _inverse_root(H), len(x)
    centred, reach = _centred(x, whitener)
    if not reach < 1e280:
        return np.nan, np.zeros(H.shape)
    after, region = neighbours(starts, gap), np.zeros(n, np.int64)
    logs, _, scatter = leave_out_sums(
        centred, np.ones(n), after, region, whitener[None], with_gradient
    )
    if not with_gradient:
        return float(logs.sum()), np.zeros(H.shape)
    with np.errstate(all="ignore"):
        gradient = whitener.T @ (scatter[0] - n * np.eye(len(H))) @ whitener
        return float(logs.sum()), (gradient + gradient.T) / 4


@jit
def _centred(x: Array, whitener: Array) -> tuple[Array, float]:
    """The points about a middle one, and about the sum of their whitened squares."""
    (n, d), centred, reach = x.shape, np.empty(x.shape), 0.0
    for k in range(d):
        # The median of three draws: no single wild one costs the others their digits.
        a, b, c = x[0, k], x[n // 2, k], x[n - 1, k]
        origin = max(min(a, b), min(max(a, b), c))
        for i in range(n):
            centred[i, k] = x[i, k] - origin
            reach += (centred[i, k] * whitener[k, k]) ** 2
    return centred, reach


@jit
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


@register_jitable
def loglik(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, with_gradient: bool
) -> tuple[float, Array]:
    """L and dL/dB for centred (n, d) points and lower-triangular (regions, d, d) whiteners B.

    dL/dB is the derivative in the entries on and below the diagonal, and zero above it.
    """
    log_density, explained, scatter = leave_out_sums(
        x, weights, after, region, whiteners, with_gradient
    )
    return _dot(weights, log_density), _in_whiteners(whiteners, explained, scatter)


@jit
def _in_whiteners(whiteners: Array, explained: Array, scatter: Array) -> Array:
    """Solve G B' = explained I - scatter by substitution, a row at a time."""
    gradient = np.zeros(whiteners.shape)
    for r in range(len(whiteners)):
        for a in range(whiteners.shape[1]):
            for b in range(a + 1):
                rest = (explained[r] if a == b else 0.0) - scatter[r, a, b]
                for k in range(b):
                    rest -= gradient[r, a, k] * whiteners[r, b, k]
                gradient[r, a, b] = rest / whiteners[r, b, b]
    return gradient


@register_jitable
def leave_out_sums(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, with_scatter: bool
) -> tuple[Array, Array, Array]:
    """Each point's log leave-out density; and for each region, over its points j, the sums
    sum_ij w_i p_ij and sum_ij w_i p_ij u_ij u_ij'.

    p_ij is the share of i's density that comes from j, and u_ij = B (x_i - x_j).
    """
    d, regions = x.shape[1], len(whiteners)
    z, w, sums = _laid_out(x, weights, region, whiteners)
    for r in range(regions):
        add_totals(z[r], w[r], after, sums[r])
    parts, log_density = _log_densities(z, w, sums, weights, after, whiteners)
    explained, scatter = np.zeros(regions), np.zeros((regions, d, d))
    for r in range(regions if with_scatter else 0):
        explained[r], inverse = _inverse_sums(
            z[r], w[r], sums[r], weights, after, parts[r], log_density, scatter[r]
        )
        add_scatter(z[r], w[r], after, inverse, scatter[r])
    return log_density, explained, scatter


@jit
def _laid_out(
    x: Array, weights: Array, region: Array, whiteners: Array
) -> tuple[Array, Array, Array]:
    """For each region, as `tiles` takes them: the points, its own weights, and zeros to add to."""
    (n, d), regions = x.shape, len(whiteners)
    padded = -(-n // LANES) * LANES
    z = aligned_zeros(regions * d * padded).reshape(regions, d, padded)
    w = aligned_zeros(regions * padded).reshape(regions, padded)
    for i in range(n):
        w[region[i], i] = weights[i]
    for r in range(regions):
        whiten(x, whiteners[r], z[r])
    return z, w, aligned_zeros(w.size).reshape(regions, padded)


@jit_nogil
def _log_densities(
    z: Array, w: Array, sums: Array, weights: Array, after: Array, whiteners: Array
) -> tuple[Array, Array]:
    """The log of each region's part of each point's density, and of the whole."""
    (regions, d, _), n = whiteners.shape, len(after)
    others, unused = others_weight(weights, after), np.zeros((d, d))
    parts, log_density = np.empty((regions, n)), np.empty(n)
    for r in range(regions):
        constant = -0.5 * d * math.log(2 * math.pi)
        for a in range(d):
            constant += math.log(whiteners[r, a, a])
        for i in range(n):
            if sums[r, i] > _ISOLATED:
                part = constant + math.log(sums[r, i] / others[i])
            else:
                part = isolated_row(z[r], w[r], after, i, 0.0, unused)
                part += constant - math.log(others[i])
            parts[r, i] = part
            log_density[i] = _log_add(log_density[i], part) if r else part
    return parts, log_density


@jit_nogil
def _inverse_sums(
    z: Array,
    w: Array,
    sums: Array,
    weights: Array,
    after: Array,
    part: Array,
    whole: Array,
    scatter: Array,
) -> tuple[float, Array]:
    """The weight that one region explains: in all, and of each point over its sum. An isolated
    point has none of the second, and goes straight into the scatter."""
    explained, inverse = 0.0, aligned_zeros(len(w))
    for i in range(len(after)):
        share = weights[i] * math.exp(part[i] - whole[i])
        explained += share
        if sums[i] > _ISOLATED:
            inverse[i] = share / sums[i]
        elif share > 0:
            isolated_row(z, w, after, i, share, scatter)
    return explained, inverse


def pair_sum(
    x: Array, weights: Array, after: Array, whitener: Array, with_scatter: bool = True
) -> tuple[float, Array]:
    """sum_ij w_i w_j exp(-|u_ij|^2 / 2) over the pairs that are not neighbours, and the same sum of
    u_ij u_ij'."""
    n, d = x.shape
    (z,), (w,), (sums,) = _laid_out(x, weights, np.zeros(n, np.int64), whitener[None])
    scatter = np.zeros((d, d))
    add_totals(z, w, after, sums)
    if with_scatter:
        add_scatter(z, w, after, w, scatter)
    return _dot(w, sums), scatter


@register_jitable
def low_density(
    x: Array, weights: Array, after: Array, region: Array, whiteners: Array, alpha: float
) -> Array:
    """The regions anew: 1 for the share `alpha` of the weight with the lowest density under the
    estimator of the present ones, own kernel included, and 0 for the rest."""
    height = leave_out_sums(x, weights, after, region, whiteners, False)[0]
    return _lowest(height, weights, after, region, whiteners, alpha)


@jit_nogil
def _lowest(
    height: Array, weights: Array, after: Array, region: Array, whiteners: Array, alpha: float
) -> Array:
    n, d, others, total = len(after), whiteners.shape[1], others_weight(weights, after), 0.0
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


@jit
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit_inner
def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) if min(a, b) > -np.inf else max(a, b)


@jit_nogil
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
