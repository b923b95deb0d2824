"""Silverman's rule as R and statsmodels have it: 0.9 min(sd, IQR / 1.349) n^(-1/5)."""

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.options import Options


def bandwidth(draws: Draws, options: Options) -> float:
    return float(0.9 * draws.scale * draws.size**-0.2)
