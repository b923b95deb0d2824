"""Loops over a mixture of normals on the line, whose components are sorted by centre."""

import math

import numpy as np

from mcmckde.draws import Array
from mcmckde.numerics.compiled import LOG2_E, compiled, exp2

REACH = 8.5
"""Standard deviations beyond which a normal's density and tail are below 1e-15 of the whole."""

# Draws within a cell this many bandwidths wide become one normal with their mean and variance.
# The density changes by the cell's third moment: under 1e-5 of itself near the draws.
_CELL = 1 / 16


@compiled
def condense(x: Array, weights: Array, h: float) -> tuple[Array, Array, Array, Array]:
    """Sorted draws as components: their centres, sds, weights, and sums of squared weights.

    Equal draws count as one heavy draw in the last, which is how they add to the variance.
    """
    n = len(x)
    centre, sd, mass, squares = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    count = i = 0
    while i < n:
        origin, total, first, second, square, run = x[i], 0.0, 0.0, 0.0, 0.0, 0.0
        while i < n and x[i] - origin <= _CELL * h:
            offset = (x[i] - origin) / h
            total += weights[i]
            first += weights[i] * offset
            second += weights[i] * offset**2
            run += weights[i]
            i += 1
            if i == n or x[i] != x[i - 1]:
                square, run = square + run**2, 0.0
        centre[count] = origin + h * first / total
        sd[count] = h * math.sqrt(1 + second / total - (first / total) ** 2)
        mass[count], squares[count] = total / n, square / n**2
        count += 1
    return centre[:count].copy(), sd[:count].copy(), mass[:count].copy(), squares[:count].copy()


@compiled
def log_density(
    x: Array, centre: Array, sd: Array, mass: Array, noise: Array
) -> tuple[Array, Array]:
    """log f(x), and sum_j noise_j share_j(x)^2: its variance, if mass_j has that relative one."""
    height, inverse = np.empty(len(sd)), np.empty(len(sd))
    widest = 0.0
    for j in range(len(sd)):
        height[j] = math.log2(mass[j]) - math.log2(sd[j] * math.sqrt(2 * math.pi))
        inverse[j], widest = math.sqrt(LOG2_E / 2) / sd[j], max(widest, sd[j])
    log_f, variance, exponent = np.empty(len(x)), np.ones(len(x)), np.empty(len(sd))
    for i in range(len(x)):
        first, count = _window(centre, x[i], REACH * widest)
        for j in range(count):
            square = ((x[i] - centre[first + j]) * inverse[first + j]) ** 2
            exponent[j] = height[first + j] - (square if square < 1e300 else 1e300)
        top = _largest(exponent, count)
        total = square = 0.0
        for j in range(count):
            term = exp2(max(exponent[j] - top, -400.0))
            total += term
            square += noise[first + j] * term * term
        log_f[i] = top / LOG2_E + math.log(total)
        variance[i] = square / total / total
    return log_f, variance


@compiled
def cumulative(x: Array, centre: Array, sd: Array, mass: Array) -> Array:
    before, out, widest = np.zeros(len(sd) + 1), np.empty(len(x)), 0.0
    for j in range(len(sd)):
        before[j + 1], widest = before[j] + mass[j], max(widest, sd[j])
    for i in range(len(x)):
        first, count = _window(centre, x[i], REACH * widest)
        out[i] = before[first]
        for j in range(first, first + count):
            out[i] += mass[j] * math.erfc((centre[j] - x[i]) / (math.sqrt(2) * sd[j])) / 2
    return out


@compiled
def derivative(x: Array, centre: Array, sd: Array, mass: Array, order: int) -> Array:
    out, widest = np.zeros(len(x)), sd.max()
    for i in range(len(x)):
        first, count = _window(centre, x[i], (REACH + order) * widest)
        for j in range(first, first + count):
            z = min(max((x[i] - centre[j]) / sd[j], -50.0), 50.0)
            lower, term = 0.0, mass[j] * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            for r in range(order):
                lower, term = term, -z * term - r * lower
            out[i] += term / sd[j] ** (order + 1)
    return out


def covering(centre: Array, sd: Array, reach: float, per_sd: float) -> Array:
    """Ascending points that cover `reach` sds about every centre, at least `per_sd` to its sd."""
    octave = np.floor(np.log2(sd / sd.min()))
    origin, parts = centre[len(centre) // 2], []
    for k in np.unique(octave):
        # Steps are powers of two apart from one origin, so overlapping octaves share points.
        step, own = sd.min() * 2**k / per_sd, octave == k
        at, half = np.rint((centre[own] - origin) / step), np.ceil(reach * sd[own].max() / step)
        first = np.append(True, np.diff(at) > 2 * half)
        counts = (at[np.roll(first, -1)] - at[first] + 2 * half + 1).astype(np.int64)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        parts.append(origin + step * (np.repeat(at[first] - half, counts) + within))
    return np.unique(np.concatenate(parts))


@compiled
def _window(centre: Array, x: float, reach: float) -> tuple[np.uint64, np.uint64]:
    """The components that matter at x: those within `reach` of the nearest one's distance."""
    at = _rank(centre, x)
    left, right = max(at - 1, 0), min(at, len(centre) - 1)
    radius = math.hypot(min(abs(x - centre[left]), abs(x - centre[right])), reach)
    first, stop = min(_rank(centre, x - radius), left), max(_rank(centre, x + radius), right + 1)
    return np.uint64(first), np.uint64(stop - first)


@compiled
def _rank(ascending: Array, x: float) -> int:
    # np.searchsorted would do, but takes seconds to compile.
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < x else (low, middle)
    return low


@compiled
def _largest(values: Array, count: np.uint64) -> float:
    """The largest of the first values, rounded to a whole number: integer maxima vectorise."""
    top = np.int32(-(2**30))
    for j in range(count):
        top = max(top, np.int32(values[j] if values[j] > -(2.0**30) else -(2.0**30)))
    exact = -np.inf
    for j in range(count if top == -(2**30) else np.uint64(0)):
        exact = max(exact, values[j])
    return exact if top == -(2**30) else float(top)
