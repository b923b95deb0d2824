"""Sums of a Gaussian derivative over all pairs of draws, in time linear in the draws."""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.jit import LOG2_E, exp2, jit, jit_nogil
from mcmckde.core.order_statistics import count_below
from mcmckde.core.types import Array

# A kernel's sd spans between 16 and 64 bins, which keeps the sums within 1e-3 even for rounded
# draws, and the table of distances reaches 7.5 of the widest such sd.
_FEWEST_BINS, _LEVEL_RATIO = 16, 4
_LAGS = 480

# The bins whose pairs are added to the table in one pass over it.
_ROWS = 4

# The first draw lies this far into its bin. A lone one then gets the variance, 1/6, that binning
# adds on average.
_OFFSET = 0.2113


class BinnedPairSums:
    """psi_r(g) = n^-2 sum_i sum_j w_i w_j phi_g^(r)(x_i - x_j), the terms i = j included.

    The draws are binned and reduced to a table of how much weight lies each number of bins apart.
    One table serves a fourfold range of g; others are made as they are asked for, so neither an
    outlier nor a distant mode costs resolution.
    """

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        # With this anchor, the bandwidths and pilots of usual samples share one table.
        self._unit = 0.85 * draws.robust_sd * draws.kish_ess**-0.2 / _FEWEST_BINS
        self._tables: dict[int, Array] = draws.cached.setdefault(BinnedPairSums, {})

    def __call__(self, order: int, g: float, widest: float | None = None) -> float:
        """g^(r+1) psi_r(g), which has no units, for an even `order` r.

        Sums that are to be subtracted share one table, and its error, if given the same `widest`.
        """
        level = math.floor(math.log((widest or g) / (_FEWEST_BINS * self._unit), _LEVEL_RATIO))
        step = self._unit * float(_LEVEL_RATIO) ** level
        if level not in self._tables:
            self._tables[level] = self._table(step)
        return _hermite_sum(self._tables[level], g / step, order)

    def _table(self, step: float) -> Array:
        return _distance_table(*self._draws.ascending, step)


class GapPairSums(BinnedPairSums):
    """The same sums without the terms i = j, and those within `gap` steps in one chain."""

    def __init__(self, draws: Draws, gap: int) -> None:
        super().__init__(draws)
        self._tables = {}
        # Long gaps are sampled at lags a twentieth apart, which keeps the cost near linear.
        limits = np.unique(np.geomspace(1, gap + 1, 2 + int(20 * math.log(gap + 1))).round())
        limits = np.union1d(np.arange(min(gap, 20) + 2), limits).astype(np.int64)
        self._lags, self._counts = (limits[:-1] + limits[1:] - 1) // 2, 2.0 * np.diff(limits)
        self._counts[0] = 1
        self.share = float(1 - self._near(np.inf).sum())
        """Of all pairs' weight, that which is left."""

    def _table(self, step: float) -> Array:
        return super()._table(step) - self._near(step)

    def _near(self, step: float) -> Array:
        draws = self._draws
        return _lag_table(draws.x, draws.weights, draws.starts, self._lags, self._counts, step)


@jit_nogil
def _lag_table(
    x: Array, weights: Array, starts: Array, lags: Array, counts: Array, step: float
) -> Array:
    """As `_distance_table`, for the pairs these lags apart, each lag counted so many times."""
    table = np.zeros(_LAGS + 2)
    for k in range(len(lags)):
        for chain in range(len(starts) - 1):
            for i in range(starts[chain], starts[chain + 1] - lags[k]):
                distance = abs(x[i] - x[i + lags[k]]) / step
                if distance < _LAGS - 1:
                    # Three bins, with the mean and the variance of 1/3 that binning both gives.
                    at = int(distance + 0.5)
                    share = counts[k] * weights[i] * weights[i + lags[k]] / len(x) ** 2
                    offset, square = distance - at, (distance - at) ** 2 + 1 / 3
                    table[abs(at - 1)] += share * (square - offset) / 2
                    table[at] += share * (1 - square)
                    table[at + 1] += share * (square + offset) / 2
    return table[:_LAGS]


@jit_nogil
def _distance_table(x: Array, weights: Array, step: float) -> Array:
    """The share of all ordered pairs that lie 0, 1, ... bins apart, after linear binning."""
    table, n, first = np.zeros(_LAGS), len(x), 0
    while first < n:
        # Stretches further apart than the table reaches are binned each on its own.
        last = first
        while last + 1 < n and x[last + 1] - x[last] < _LAGS * step:
            last = max(last + 1, count_below(x, x[last] + _LAGS * step / 2) - 1)
        bins = _binned(x[first : last + 1], weights[first : last + 1], step)
        for left in range(0, len(bins) - 2 * _ROWS, _ROWS):
            a, b, c, d = bins[left], bins[left + 1], bins[left + 2], bins[left + 3]
            if a + b + c + d > 0:
                near = bins[left:]
                for lag in range(min(_LAGS, len(near) - _ROWS)):
                    pairs = a * near[lag] + b * near[lag + 1] + c * near[lag + 2]
                    table[lag] += (pairs + d * near[lag + 3]) * (2 / n / n)
        first = last + 1
    table[0] /= 2
    return table


@jit_nogil
def _binned(x: Array, weights: Array, step: float) -> Array:
    """Ascending draws, binned linearly, and then `2 * _ROWS` empty bins."""
    bins, weighted = np.zeros(int((x[-1] - x[0]) / step) + 3 + 2 * _ROWS), len(weights) > 0
    origin, scale, first, n = x[0], 1 / step, np.uint64(0), np.uint64(len(x))
    while first < n:
        left, stop = int((x[first] - origin) * scale + _OFFSET), first + np.uint64(1)
        # With its end found first, the sums over a bin vectorise.
        edge = (left + 1 - _OFFSET) * step
        for stride in (np.uint64(32), np.uint64(1)):
            while stop + stride <= n and x[stop + stride - np.uint64(1)] - origin < edge:
                stop += stride
        mass = moved = 0.0
        for i in range(first, stop):
            weight = weights[i] if weighted else 1.0
            mass += weight
            moved += weight * ((x[i] - origin) * scale + (_OFFSET - left))
        bins[left] += mass - moved
        bins[left + 1] += moved
        first = stop
    return bins


@jit
def _hermite_sum(table: Array, width: float, order: int) -> float:
    # Binning has already spread each difference by a variance of 1/3, so the kernel adds less.
    narrowed = math.sqrt(width**2 - 1 / 3)
    lower, term = np.zeros(len(table)), np.empty(len(table))
    for lag in range(len(table)):
        term[lag] = table[lag] * exp2(-0.5 * LOG2_E * (lag / narrowed) ** 2)
    for r in range(order):
        for lag in range(len(table)):
            lower[lag], term[lag] = term[lag], lag / narrowed * term[lag] - r * lower[lag]
    total = 0.0
    for lag in range(len(table)):
        total += term[lag]
    return total * (width / narrowed) ** (order + 1) / math.sqrt(2 * math.pi)
