"""Silverman's rule of thumb as Härdle and scipy have it: 1.06 sd n^(-1/5) in one dimension."""

from mcmckde.draws import Array, Draws
from mcmckde.selectors import normal
from mcmckde.selectors.options import Options


def bandwidth(draws: Draws, options: Options) -> float:
    return normal.bandwidth(draws, options)


def matrix(draws: Draws, options: Options) -> Array:
    return normal.factor(draws.size, draws.d) ** 2 * options.shaped(draws.covariance)
