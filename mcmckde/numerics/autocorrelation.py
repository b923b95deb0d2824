"""Integrated autocorrelation times over several chains: of a series, and of the kernel.

Both sum autocorrelations by Geyer's (1992) initial monotone sequence; the sum over every lag is
always near zero. No lag crosses the join of two chains.
"""

import math

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.numerics.compiled import LOG2_E, compiled, exp2
from mcmckde.numerics.pair_sums import PairSums

# Pairs of lags are taken one by one at first, then this far apart in proportion and joined by the
# trapezoid rule: a chain that never mixes costs n log n, not n^2.
_SPACING = 0.2

# zeta is computed at bandwidths this ratio apart and interpolated, which also smooths the small
# jumps where the truncation lag changes.
_NODE_RATIO = math.sqrt(2)


class KernelTime:
    """zeta(h), the integrated autocorrelation time of the kernel (Kim, MacEachern and Jung).

    Each point x has an autocorrelation time, that of the series K_h(x - Y_t). Averaged over x in
    proportion to that series' variance, which is proportional to the density for small h, the
    integral over x has a closed form: the autocovariance at lag t is

        mean_s phi_g(Y_s - Y_{s+t}) - mean_{i,j} phi_g(Y_i - Y_j),    g = sqrt(2) h.

    The second mean is over all chains, so chains that disagree raise zeta.
    """

    def __init__(self, draws: Draws, sums: PairSums | None = None) -> None:
        self._draws, self._sums = draws, sums or PairSums(draws)
        self._unit = draws.scale * draws.size**-0.2
        self._nodes: dict[int, float] = {}

    def __call__(self, h: float) -> float:
        if self._draws.independent:
            return 1.0
        node, share = divmod(math.log(h / self._unit, _NODE_RATIO), 1)
        return self._at(int(node)) ** (1 - share) * self._at(int(node) + 1) ** share

    def _at(self, node: int) -> float:
        if node not in self._nodes:
            draws, g = self._draws, math.sqrt(2) * self._unit * _NODE_RATIO**node
            # Far beyond the draws' own spread zeta is constant, and its formula is 0 / 0.
            g = min(g, 4 * float(draws.sd[0]))
            chance = self._sums(0, g) * math.sqrt(2 * math.pi)
            self._nodes[node] = _summed(draws.x, draws.weights, draws.starts, g, chance)
        return self._nodes[node]


def series_time(series: Array, starts: Array, *, within: bool = False) -> float:
    """The autocorrelation time of a series about its mean; `within`, about each chain's own."""
    lengths = np.diff(starts)
    means = np.repeat(np.add.reduceat(series, starts[:-1]) / lengths, lengths)
    centred = series - (means if within else series.mean())
    if not centred.any():
        return 1.0
    # With no width the kernel term is 1, and the "weights" carry the series itself.
    return _summed(np.zeros(len(series)), centred / np.abs(centred).max(), starts, np.inf, 0.0)


@compiled
def _summed(x: Array, weights: Array, starts: Array, g: float, chance: float) -> float:
    longest = 0
    for chain in range(len(starts) - 1):
        longest = max(longest, starts[chain + 1] - starts[chain])
    variance = _lag_sum(x, weights, starts, 0, g, chance)
    previous = variance + _lag_sum(x, weights, starts, 1, g, chance)
    total, k = previous, 0
    while 2 * k < longest:
        step = 1 + int(_SPACING * k)
        k += step
        pair = _lag_sum(x, weights, starts, 2 * k, g, chance)
        pair += _lag_sum(x, weights, starts, 2 * k + 1, g, chance)
        pair = min(pair, previous)
        total += max(pair, 0.0) * (step + 1) / 2 + previous * (step - 1) / 2
        if pair <= 0:
            break
        previous = pair
    # An antithetic chain can beat independent draws, but not by more than this (as in Stan).
    return max(2 * total / variance - 1, 1 / max(1.0, math.log10(len(x))))


@compiled
def _lag_sum(x: Array, weights: Array, starts: Array, lag: int, g: float, chance: float) -> float:
    total, inverse = 0.0, math.sqrt(LOG2_E / 2) / g
    for chain in range(len(starts) - 1):
        early, late = np.uint64(starts[chain]), np.uint64(starts[chain] + lag)
        for s in range(np.uint64(max(starts[chain + 1] - starts[chain] - lag, 0))):
            kernel = exp2(-(((x[early + s] - x[late + s]) * inverse) ** 2))
            total += weights[early + s] * weights[late + s] * (kernel - chance)
    return total
