"""Sheather and Jones' plug-in, minimised: Kim, MacEachern and Jung's equations 6 and 12."""

from collections.abc import Callable

from mcmckde.core.draws import Draws
from mcmckde.selectors.common.amise import Risk
from mcmckde.selectors.common.options import Options
from mcmckde.selectors.sheather_jones import squared_bias


def bandwidth(draws: Draws, options: Options) -> float:
    risk = Risk(draws)
    return risk.minimise(criterion(risk), "Sheather-Jones")


def criterion(risk: Risk) -> Callable[[float], float]:
    bias = squared_bias(risk)
    return lambda h: risk.variance(h) + bias(h)
