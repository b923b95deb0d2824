"""Silverman's rule as R and statsmodels have it: 0.9 min(sd, IQR / 1.349) n^(-1/5)."""

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.options import SelectorOptions


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return float(0.9 * draws.robust_sd * draws.kish_ess**-0.2)
