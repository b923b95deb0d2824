"""The curve of `bw="auto"`: find the groups and the edges, and fit each group."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.transforms import ShiftedLogit
from mcmckde.core.types import UNBOUNDED
from mcmckde.diagnostics.autocorrelation import autocorrelation_time
from mcmckde.diagnostics.edges import detect_edges, find_cluster_limits, find_singular_ends
from mcmckde.selectors import sheather_jones
from mcmckde.selectors.common.amise import AMISE
from mcmckde.univariate.auto.model_average import ModelAverage
from mcmckde.univariate.curves.composite import MixtureCurve
from mcmckde.univariate.curves.curve import Curve
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve
from mcmckde.univariate.curves.transformed import TransformedCurve

# Below this many distinct values there is no shape to fit, and the kernel estimate serves.
_FEWEST_VALUES = 12

# However badly chains mix, their draws are credited with this many independent ones, so that the
# curve still shows where they have been.
_LEAST_SIZE = 30


def fit_auto_curve(draws: Draws) -> tuple[Curve, float, float]:
    """The curve, and the mSJ bandwidth and zeta of its largest group."""
    ends = UNBOUNDED if draws.circular or draws.n < _FEWEST_VALUES else find_singular_ends(draws)
    if ends == UNBOUNDED:
        return _grouped(draws)
    lower, upper = np.where(np.isfinite(ends), ends, draws.bounds[0]).tolist()
    scale = ShiftedLogit.around(draws.x, (lower, upper))
    limits = scale.coordinate(np.array(scale.support)).tolist()
    logs = replace(
        draws.with_values(scale.coordinate(draws.x)), bounds=(tuple(limits),), declared=(True,)
    )
    curve, h, zeta = _grouped(logs)
    return (
        TransformedCurve(curve, scale),
        h / float(np.exp(scale.log_slope(draws.quantile([0.5])))[0]),
        zeta,
    )


def _grouped(draws: Draws) -> tuple[Curve, float, float]:
    limits = find_cluster_limits(draws)
    groups, shares = [draws], np.ones(1)
    if limits.size:
        member = np.searchsorted(limits, draws.x)
        groups = [draws.subset(member == k) for k in range(len(limits) + 1)]
        shares = np.bincount(member, draws.weights) / draws.n
    scales = [_scales(group) for group in groups]
    largest = max(range(len(groups)), key=lambda k: (scales[k][0] > 0, shares[k]))
    h, zeta, _ = scales[largest]

    support = draws.bounds[0]
    if not draws.declared[0] and not draws.circular:
        found = {
            k: detect_edges(groups[k], scales[k][2]) if scales[k][2] else support
            for k in {0, len(limits)}
        }
        support = found[0][0], found[len(limits)][1]
    parts: list[Curve] = []
    for group, (own_h, own_zeta, size) in zip(groups, scales, strict=True):
        group = group.bounded(support)
        if size and (average := ModelAverage.of(group, size)):
            parts.append(average.curve())
        else:
            parts.append(NormalMixtureCurve.smoothing(group, own_h or h, own_zeta, support))
    if len(parts) == 1:
        return parts[0], h, zeta
    times = [
        1.0 if draws.independent else autocorrelation_time(1.0 * (member == k), draws.starts)
        for k in range(len(parts))
    ]
    errors = np.sqrt(times * (1 - shares) / (shares * draws.kish_ess))
    return MixtureCurve(tuple(parts), shares, errors, support), h, zeta


def _scales(draws: Draws) -> tuple[float, float, float]:
    """The mSJ bandwidth, zeta there, and the effective size; that is 0 if too few values to fit."""
    distinct = len(draws.distinct)
    if distinct == 1 or draws.kish_ess < 1.5:
        return 0.0, draws.kish_ess, 0.0
    amise = AMISE(draws)
    h = sheather_jones.solve(amise)
    zeta = amise.zeta(h)
    if distinct < _FEWEST_VALUES:
        return h, zeta, 0.0
    return (
        h,
        zeta,
        max(draws.kish_ess / max(zeta, 1.0), min(float(distinct), draws.kish_ess, _LEAST_SIZE)),
    )
