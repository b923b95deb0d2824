"""Silverman's rule of thumb as Härdle and scipy have it: 1.06 sd n^(-1/5) in one dimension."""

from mcmckde.core.draws import Array, Draws
from mcmckde.selectors import rules_of_thumb
from mcmckde.selectors.common.options import SelectorOptions


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return rules_of_thumb.bandwidth(draws, options)


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    return rules_of_thumb.factor(draws.kish_ess, draws.d) ** 2 * options.shaped(draws.covariance)
