"""Which draws get the tail's bandwidth, in Hu, Poskitt and Zhang's estimator."""

import math

import numpy as np

from mcmckde.core.draws import Array, Draws, Interval
from mcmckde.diagnostics.autocorrelation import KernelIAT
from mcmckde.multivariate.mixture import NormalComponents, NormalMixture
from mcmckde.selectors.tail_adaptive import TailBandwidths
from mcmckde.univariate.curves.composite import MixtureCurve
from mcmckde.univariate.curves.curve import Curve
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve


def tail_regions(split: TailBandwidths, points: Array, weights: Array) -> list[tuple[Array, Array]]:
    """For the high-density region and then the low one: a mask of these points, and its H.

    The bandwidths may have been chosen on a thinned sample, whose estimator then ranks the rest.
    """
    (posterior, whiteners), sample = split, split.posterior.sample
    matrices, parts = posterior.matrices(whiteners), []
    for region, H in enumerate(matrices / sample.rescale):
        own = posterior.region == region
        parts.append(
            NormalComponents(
                sample.points[own], np.log(sample.weights[own]), np.ones(own.sum()), H, 1.0
            )
        )
    order = np.argsort(NormalMixture(tuple(parts)).log_density(points)[0], kind="stable")
    low = np.empty(len(points), dtype=bool)
    low[order] = (
        np.cumsum(weights[order]) - weights[order] / 2 <= posterior.options.alpha * weights.sum()
    )
    return [(~low, matrices[0]), (low, matrices[1])]


def tail_curve(
    draws: Draws, split: TailBandwidths, support: Interval
) -> tuple[Curve, float, float]:
    """The estimate for one variable, and the bandwidth and zeta of its high-density region."""
    regions = tail_regions(split, draws.values, draws.weights)
    widths = [math.sqrt(H[0, 0]) for _, H in regions]
    zeta = KernelIAT(draws)(widths[0])
    parts = [
        NormalMixtureCurve.smoothing(draws.subset(own), h, zeta, support)
        for (own, _), h in zip(regions, widths, strict=True)
    ]
    shares = np.array([draws.weights[own].sum() for own, _ in regions]) / draws.n
    return MixtureCurve(tuple(parts), shares, np.zeros(2), support), widths[0], zeta
