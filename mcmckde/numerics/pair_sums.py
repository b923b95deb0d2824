"""Sums of a Gaussian derivative over all pairs of draws, in time linear in the draws."""

import math

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.numerics.compiled import LOG2_E, compiled, exp2

# A kernel's sd spans between 16 and 64 bins, which keeps the sums within 1e-3 even for rounded
# draws, and the table of distances reaches 7.5 of the widest such sd.
_FEWEST_BINS, _LEVEL_RATIO = 16, 4
_LAGS = 480


class PairSums:
    """psi_r(g) = n^-2 sum_i sum_j w_i w_j phi_g^(r)(x_i - x_j), the terms i = j included.

    The draws are binned and reduced to a table of how much weight lies each number of bins apart.
    One table serves a fourfold range of g; others are made as they are asked for, so neither an
    outlier nor a distant mode costs resolution.
    """

    def __init__(self, draws: Draws) -> None:
        self._x, self._weights = draws.ascending
        # With this anchor, the bandwidths and pilots of usual samples share one table.
        self._unit = 0.85 * draws.scale * draws.size**-0.2 / _FEWEST_BINS
        self._tables: dict[int, Array] = {}

    def __call__(self, order: int, g: float) -> float:
        """g^(r+1) psi_r(g), which has no units, for an even `order` r."""
        level = math.floor(math.log(g / (_FEWEST_BINS * self._unit), _LEVEL_RATIO))
        step = self._unit * float(_LEVEL_RATIO) ** level
        if level not in self._tables:
            self._tables[level] = _distance_table(self._x, self._weights, step)
        return _hermite_sum(self._tables[level], g / step, order)


@compiled
def _distance_table(x: Array, weights: Array, step: float) -> Array:
    """The share of all ordered pairs that lie 0, 1, ... bins apart, after linear binning."""
    table, n, first = np.zeros(_LAGS), len(x), 0
    while first < n:
        # Stretches further apart than the table reaches are binned each on its own.
        last = first
        while last + 1 < n and x[last + 1] - x[last] < _LAGS * step:
            last += 1
        bins = np.zeros(int((x[last] - x[first]) / step) + 3)
        for i in range(first, last + 1):
            # The offset gives a lone draw the variance, 1/6, that binning adds on average.
            position = (x[i] - x[first]) / step + 0.2113
            left = int(position)
            bins[left] += weights[i] / n * (left + 1 - position)
            bins[left + 1] += weights[i] / n * (position - left)
        for left in range(len(bins)):
            here, at = bins[left], np.uint64(left)
            if here > 0:
                for lag in range(np.uint64(min(_LAGS, len(bins) - left))):
                    table[lag] += 2 * here * bins[at + lag]
        first = last + 1
    table[0] /= 2
    return table


@compiled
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
