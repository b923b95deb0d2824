"""Sheather and Jones' plug-in, minimised: Kim, MacEachern and Jung's equations 6 and 12."""

from collections.abc import Callable

from mcmckde.draws import Draws
from mcmckde.selectors.options import Options
from mcmckde.selectors.risk import Risk
from mcmckde.selectors.sj import squared_bias


def bandwidth(draws: Draws, options: Options) -> float:
    risk = Risk(draws)
    return risk.minimise(criterion(risk), "Sheather-Jones")


def criterion(risk: Risk) -> Callable[[float], float]:
    bias = squared_bias(risk)
    return lambda h: risk.variance(h) + bias(h)
