"""Where draws end abruptly, and where they fall into separate groups."""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array, Interval
from mcmckde.diagnostics.ecdf import SmoothedECDF

# A gap splits the draws when it is this many times the spread of the quarter on either side of it.
# This ratio, the limit on groups and the thresholds in the functions below were set by hand.
_GAP = 4.0
_MAX_GROUPS = 30
_PROBES = (np.arange(41) + 0.5) / 41


def detect_edges(draws: Draws, size: float) -> Interval:
    """The bounds, moved in to the outermost draw wherever the draws end abruptly.

    From the outermost draw, the k-th lies a quarter as far as the 4k-th if the density there is
    flat, half as far if it rises from zero like a line, and further in any tail that thins out.
    """
    k = min(size / 12, max(60.0, math.sqrt(size)))
    # The ratio's sd is about 0.27 / sqrt(k), so a line is taken for an edge under 1 time in 100.
    limit = min(0.38, 0.47 - 0.7 / math.sqrt(k))
    ecdf, bounds, x = SmoothedECDF(draws), list(draws.bounds[0]), draws.ascending[0]
    for side in (0, 1):
        end, *inner = ecdf.quantile([abs(side - r * k / size) for r in (0, 0.25, 1, 4)]).tolist()
        near, middle, far = (abs(z - end) for z in inner)
        # The second test keeps a small outlying mode from passing the first.
        is_edge = middle < limit * far and near < 0.5 * middle
        if is_edge and abs(ecdf.support[side] - end) > middle / 2:
            bounds[side] = float(x[-side])
    return bounds[0], bounds[1]


def find_singular_ends(draws: Draws) -> Interval:
    """The ends at which the draws accumulate over many orders of magnitude; any other is infinite.

    Each such end is a bound or else the outermost draw. The density there is steeper than about
    x^-0.6, as it is in a sparse Dirichlet, and only a logarithmic scale can resolve it.
    """
    x, ends = draws.ascending[0], [-np.inf, np.inf]
    for side, bound in enumerate(draws.bounds[0]):
        quantiles = draws.quantile([abs(side - q) for q in (0.04, 0.12, 0.36)]).tolist()
        for end in [bound] * math.isfinite(bound) + [x[-side]] * (not draws.declared[0]):
            near, middle, far = (abs(mark - end) for mark in quantiles)
            if near <= 0.08 * middle and middle < 0.08 * far:
                ends[side] = float(end)
                break
    return ends[0], ends[1]


def find_cluster_limits(draws: Draws) -> Array:
    """The values that separate groups of draws far apart for their widths; often there are none."""
    limits: list[float] = []
    pending = [draws.distinct]
    while pending and len(limits) < _MAX_GROUPS:
        x = pending.pop()
        if len(x) >= 20 and (k := _widest_split(x)):
            limits.append((x[k - 1] + x[k]) / 2)
            pending += [x[:k], x[k:]]
    return np.array(sorted(limits))


def _widest_split(x: Array) -> int:
    """Where to split distinct ascending values, or 0."""
    # A gap of over a fortieth of the range holds one of the probes.
    probed = np.searchsorted(x, x[0] + (x[-1] - x[0]) * _PROBES).clip(1, len(x) - 1)
    gaps = dict(zip(probed.tolist(), (x[probed] - x[probed - 1]).tolist(), strict=True))
    least = (x[-1] - x[0]) / 40
    for k in sorted((k for k in gaps if gaps[k] > least), key=lambda k: -gaps[k]):
        spread = (x[k - 1] - x[k - 1 - k // 4]) + (x[k + (len(x) - k) // 4] - x[k])
        # Fewer than ten outlying draws are taken as a heavy tail, unless the gap is much wider.
        if gaps[k] > _GAP * spread * (1 if min(k, len(x) - k) >= 10 else 3):
            return k
    return 0
