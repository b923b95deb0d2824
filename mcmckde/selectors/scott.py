"""Scott's rule, n^(-1/(d+4)) sds; with the full covariance, its generalisation (Härdle, 3.71)."""

from mcmckde.core.draws import Array, Draws
from mcmckde.selectors.common.options import SelectorOptions


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return float(draws.kish_ess**-0.2 * draws.sd[0])


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    return draws.kish_ess ** (-2 / (draws.d + 4)) * options.shaped(draws.covariance)
