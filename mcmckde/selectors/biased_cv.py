"""Biased cross-validation: Kim, MacEachern and Jung's equations 3 and 11."""

import math
from collections.abc import Callable

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.amise import Risk
from mcmckde.selectors.common.options import Options


def bandwidth(draws: Draws, options: Options) -> float:
    risk = Risk(draws)
    return risk.minimise(criterion(risk), "biased cross-validation")


def criterion(risk: Risk) -> Callable[[float], float]:
    """mAMISE, with R(f'') estimated by R(fhat_h'') less its terms i = j."""
    own_terms = 3 / (math.sqrt(2 * math.pi) * risk.draws.size)

    def mbcv(h: float) -> float:
        curvature = (risk.sums(4, math.sqrt(2) * h) - own_terms) / math.sqrt(2) ** 5
        return risk.variance(h) + curvature / (4 * h)

    return mbcv
