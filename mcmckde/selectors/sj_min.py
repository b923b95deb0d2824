"""Sheather and Jones' plug-in, minimised: Kim, MacEachern and Jung's equations 6 and 12."""

from collections.abc import Callable

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.amise import AMISE
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.sheather_jones import squared_bias


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    amise = AMISE(draws)
    return amise.minimise(criterion(amise), "Sheather-Jones")


def criterion(amise: AMISE) -> Callable[[float], float]:
    bias = squared_bias(amise)
    return lambda h: amise.variance(h) + bias(h)
