"""Biased cross-validation (Scott and Terrell 1987), BCV, and its modification for chains, mBCV.

The bandwidth minimises R(K) zeta(h) / (n h) + h^4 R(f'') / 4, with R(f'') estimated from the kernel
estimate itself: Kim, MacEachern and Jung's equations 3 and 11. BCV has zeta = 1.
"""

import math
from collections.abc import Callable

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.amise import AMISE
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.selector import Selector


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    amise = AMISE(draws)
    return amise.minimise(criterion(amise), "biased cross-validation")


def criterion(amise: AMISE) -> Callable[[float], float]:
    """mAMISE, with R(f'') estimated by R(fhat_h'') less its terms i = j."""
    own_terms = 3 / (math.sqrt(2 * math.pi) * amise.draws.kish_ess)

    def mbcv(h: float) -> float:
        curvature = (amise.sums(4, math.sqrt(2) * h) - own_terms) / math.sqrt(2) ** 5
        return amise.variance(h) + curvature / (4 * h)

    return mbcv


SELECTORS = {"mbcv": Selector(bandwidth), "bcv": Selector(bandwidth, ignores_order=True)}
