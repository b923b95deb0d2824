"""Scott's rule, n^(-1/(d+4)) sds; with the full covariance, its generalisation (Härdle, 3.71)."""

from mcmckde.core.draws import Array, Draws
from mcmckde.selectors.common.options import Options


def bandwidth(draws: Draws, options: Options) -> float:
    return float(draws.size**-0.2 * draws.sd[0])


def matrix(draws: Draws, options: Options) -> Array:
    return draws.size ** (-2 / (draws.d + 4)) * options.shaped(draws.covariance)
