"""The tail-adaptive kernel estimate of one variable (Hu, Poskitt and Zhang 2010)."""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Interval
from mcmckde.diagnostics.autocorrelation import KernelIAT
from mcmckde.selectors.tail_adaptive import TailBandwidths
from mcmckde.univariate.curves.composite import MixtureCurve
from mcmckde.univariate.curves.curve import CurveFit
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve


def fit_tail_curve(draws: Draws, bandwidths: TailBandwidths, support: Interval) -> CurveFit:
    """f(x) = sum_i w_i K_h(i)(x - x_i), where h(i) is the bandwidth of the region of draw i.

    The bandwidth and zeta that are returned are those of the high-density region.
    """
    regions = bandwidths.regions(draws.values, draws.weights)
    widths = [math.sqrt(H[0, 0]) for _, H in regions]
    zeta = KernelIAT(draws)(widths[0])
    parts = [
        NormalMixtureCurve.from_draws(draws.subset(own), h, zeta, support)
        for (own, _), h in zip(regions, widths, strict=True)
    ]
    shares = np.array([draws.weights[own].sum() for own, _ in regions]) / draws.n
    return CurveFit(MixtureCurve(tuple(parts), shares, np.zeros(2), support), widths[0], zeta)
