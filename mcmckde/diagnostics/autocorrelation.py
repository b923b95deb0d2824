"""Integrated autocorrelation times over several chains: of a series, and of the kernel.

Both sum autocorrelations by Geyer's (1992) initial monotone sequence; the sum over every lag is
always near zero. No lag crosses the join of two chains.
"""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.jit import LOG2_E, exp2, jit_nogil
from mcmckde.core.types import Array
from mcmckde.kernels.binned_pair_sums import BinnedPairSums

# Pairs of lags are taken one by one at first, then this far apart in proportion (set by hand) and
# joined by the trapezoid rule, so a chain that never mixes costs n log n, not n^2. At that spacing
# no chain that fits in memory needs more than `_MAX_PAIRS`.
_SPACING, _MAX_PAIRS = 0.2, 160

# zeta is computed at bandwidths this ratio apart and interpolated, which also smooths the small
# jumps where the truncation lag changes. The ratio is derived: it makes each node's kernel the
# square of the next one's, so that one exponential serves a band of four nodes.
_NODE_RATIO, _BAND = math.sqrt(2), 4

# In a very long sample only this many draws begin a pair, in short, evenly spaced runs. Both were
# set by hand, to leave zeta within a few percent and the bandwidth, its fifth root, within one.
MAX_ORIGINS, _RUN = 2**17, 16


class KernelIAT:
    """zeta(h), the integrated autocorrelation time of the kernel (Kim, MacEachern and Jung 2016).

    Each point x has an autocorrelation time, that of the series K_h(x - Y_t). Averaged over x in
    proportion to that series' variance, which is proportional to the density for small h, the
    integral over x has a closed form: the autocovariance at lag t is

        mean_s phi_g(Y_s - Y_{s+t}) - mean_{i,j} phi_g(Y_i - Y_j),    g = sqrt(2) h.

    The second mean is over all chains, so chains that disagree raise zeta.
    """

    def __init__(self, draws: Draws) -> None:
        self._draws, self._sums = draws, BinnedPairSums(draws)
        # g at node 0. With this anchor, the bandwidths of usual samples share one band.
        self._unit = draws.robust_sd * draws.kish_ess**-0.2
        self._widest = 4 * float(draws.sd[0])
        self._bands: dict[int, list[float]] = draws.cached.setdefault(KernelIAT, {})
        # An odd spacing seldom keeps in step with the chains, or with a sampler's cycle.
        spacing = int(_RUN * draws.kish_ess / MAX_ORIGINS) | 1
        self._runs = (_RUN, spacing) if draws.kish_ess > 2 * MAX_ORIGINS else (draws.n, draws.n)

    def __call__(self, h: float) -> float:
        if self._draws.independent:
            return 1.0
        # Far beyond the draws' own spread zeta is constant, and its formula is 0 / 0.
        g = min(math.sqrt(2) * h, self._widest)
        node, share = divmod(math.log(g / self._unit, _NODE_RATIO), 1)
        return self._at(int(node)) ** (1 - share) * self._at(int(node) + 1) ** share

    def _at(self, node: int) -> float:
        band, place = divmod(node, _BAND)
        if band not in self._bands:
            draws = self._draws
            widths = [self._unit * _NODE_RATIO ** (_BAND * band + k) for k in range(_BAND)]
            pair_means = np.array([self._sums(0, g) * math.sqrt(2 * math.pi) for g in widths])
            series = draws.x, draws.unequal_weights, draws.starts, self._runs
            self._bands[band] = _kernel_times(*series, widths[-1], pair_means).tolist()
        return self._bands[band][place]


def autocorrelation_time(series: Array, starts: Array) -> float:
    """tau = 1 + 2 sum_t rho_t for a series about its mean, truncated as in Geyer (1992)."""
    centred = series - series.mean()
    return centred_autocorrelation_time(centred / (np.abs(centred).max() or 1.0), starts)


@jit_nogil
def centred_autocorrelation_time(series: Array, starts: Array) -> float:
    """The autocorrelation time of a series about zero; 1 if it is zero throughout."""
    pairs, variance, k, count = np.empty(_MAX_PAIRS), 0.0, 0, 0
    while count == 0 or pairs[count - 1] > 0:
        even = _lag_product(series, starts, 2 * k)
        variance = even if k == 0 else variance
        pairs[count] = even + _lag_product(series, starts, 2 * k + 1)
        k, count = k + _step(k), count + 1
    return _monotone_sum(pairs, variance, len(series)) if variance else 1.0


@jit_nogil
def _kernel_times(
    x: Array, weights: Array, starts: Array, runs: tuple[int, int], g: float, pair_means: Array
) -> Array:
    """zeta at a band's widths, ascending to g. `pair_means` are the means over all pairs."""
    pairs, variance = np.zeros((_BAND, _MAX_PAIRS)), np.empty(_BAND)
    open_, k, count = np.full(_BAND, True), 0, 0
    while open_[0] or open_[1] or open_[2] or open_[3]:
        for lag in range(2 * k, 2 * k + 2):
            total, kernels = _lag_kernels(x, weights, starts, runs, lag, g)
            for r in range(_BAND):
                pairs[r, count] += kernels[r] - pair_means[r] * total
                variance[r] = pairs[r, 0] if lag == 0 else variance[r]
        for r in range(_BAND):
            open_[r] &= pairs[r, count] > 0
        k, count = k + _step(k), count + 1
    for r in range(_BAND):
        variance[r] = _monotone_sum(pairs[r], variance[r], len(x))
    return variance


@jit_nogil
def _step(k: int) -> int:
    return 1 + int(_SPACING * k)


@jit_nogil
def _monotone_sum(pairs: Array, variance: float, n: int) -> float:
    """The autocorrelation time, from the summed autocovariances of lags 2k and 2k + 1, up to the
    first sum that is not positive."""
    total = previous = pairs[0]
    k = count = 0
    while previous > 0:
        step, count = _step(k), count + 1
        pair = max(min(pairs[count], previous), 0.0)
        total += pair * (step + 1) / 2 + previous * (step - 1) / 2
        k, previous = k + step, pair
    # An antithetic chain can have a time below 1. As in Stan, it is at least 1 / log10(n).
    return max(2 * total / variance - 1, 1 / max(1.0, math.log10(n)))


@jit_nogil
def _lag_product(series: Array, starts: Array, lag: int) -> float:
    total = 0.0
    for chain in range(len(starts) - 1):
        early, late = np.uint64(starts[chain]), np.uint64(starts[chain] + lag)
        for s in range(np.uint64(max(starts[chain + 1] - starts[chain] - lag, 0))):
            total += series[early + s] * series[late + s]
    return total


@jit_nogil
def _lag_kernels(
    x: Array, weights: Array, starts: Array, runs: tuple[int, int], lag: int, g: float
) -> tuple[float, tuple[float, float, float, float]]:
    """The weight of the pairs this lag apart, and their weighted sum of each kernel of the band.

    A pair counts if it begins in one of the `runs`, which are given by length and spacing.
    """
    total = first = second = fourth = eighth = 0.0
    (length, spacing), inverse, weighted = runs, math.sqrt(LOG2_E / 2) / g, len(weights) > 0
    for chain in range(len(starts) - 1):
        stop = starts[chain + 1] - lag
        for run in range(starts[chain] // spacing * spacing, stop, spacing):
            begin = max(run, starts[chain])
            early, late = np.uint64(begin), np.uint64(begin + lag)
            for s in range(np.uint64(max(min(run + length, stop) - begin, 0))):
                weight = weights[early + s] * weights[late + s] if weighted else 1.0
                square = ((x[early + s] - x[late + s]) * inverse) ** 2
                # The floor keeps the eighth power clear of the subnormal numbers.
                kernel = exp2(-square if square < 100 else -100.0)
                squared = kernel * kernel
                total += weight
                first += weight * kernel
                second += weight * squared
                fourth += weight * squared**2
                eighth += weight * squared**4
    return total, (eighth, fourth, second, first)
