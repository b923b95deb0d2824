"""The curve of `bw="auto"`: find the groups and the edges, and fit each group."""

from dataclasses import replace

import numpy as np

from mcmckde.densities.averaged import Average
from mcmckde.densities.composite import SumCurve
from mcmckde.densities.curve import Curve
from mcmckde.densities.edges import group_limits, with_edges
from mcmckde.densities.normal_curve import NormalCurve
from mcmckde.draws import Draws
from mcmckde.numerics.autocorrelation import series_time
from mcmckde.selectors import sj
from mcmckde.selectors.risk import Risk

# Below this many distinct values there is no shape to fit, and the kernel estimate serves.
_FEWEST_VALUES = 12

# However badly chains mix, their draws are credited with this many independent ones, so that the
# curve still shows where they have been.
_LEAST_SIZE = 30


def default_curve(draws: Draws) -> tuple[Curve, float, float]:
    """The curve, and the mSJ bandwidth and zeta of its largest group."""
    limits = group_limits(draws)
    member = np.searchsorted(limits, draws.x)
    groups = [draws.subset(member == k) for k in range(len(limits) + 1)] if limits.size else [draws]
    shares = np.bincount(member, draws.weights) / draws.n
    scales = [_scales(group) for group in groups]
    h, zeta, _ = max(zip(shares, scales, strict=True), key=lambda pair: (pair[1][0] > 0, pair[0]))[1]

    support = draws.bounds[0]
    if not draws.declared[0] and not draws.circular:
        found = {k: with_edges(groups[k], scales[k][2]) if scales[k][2] else support for k in {0, len(limits)}}
        support = found[0][0], found[len(limits)][1]
    parts: list[Curve] = []
    for group, (own_h, own_zeta, size) in zip(groups, scales, strict=True):
        group = replace(group, bounds=(support,)) if support != group.bounds[0] else group
        if size:
            parts.append(Average.of(group, size).curve())
        else:
            parts.append(NormalCurve.smoothing(group, own_h or h, own_zeta, support))
    if len(parts) == 1:
        return parts[0], h, zeta
    times = [1.0 if draws.independent else series_time(1.0 * (member == k), draws.starts) for k in range(len(parts))]
    errors = np.sqrt(times * (1 - shares) / (shares * draws.size))
    return SumCurve(tuple(parts), shares, errors, support), h, zeta


def _scales(draws: Draws) -> tuple[float, float, float]:
    """The mSJ bandwidth, zeta there, and the effective size; that is 0 if too few values to fit."""
    x = draws.ascending[0]
    distinct = 1 + np.count_nonzero(x[1:] != x[:-1])
    if distinct == 1 or draws.size < 1.5:
        return 0.0, draws.size, 0.0
    risk = Risk(draws)
    h = sj.solve(risk)
    zeta = risk.zeta(h)
    if distinct < _FEWEST_VALUES:
        return h, zeta, 0.0
    return h, zeta, max(draws.size / max(zeta, 1.0), min(distinct, draws.size, _LEAST_SIZE))
