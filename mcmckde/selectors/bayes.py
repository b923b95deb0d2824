"""The Bayesian bandwidth of Zhang, King and Hyndman (2006), without sampling."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior
from mcmckde.selectors.common.selector import Selector


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return float(np.sqrt(matrix(draws, replace(options, structure="diag"))[0, 0]))


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    posterior = BandwidthLogPosterior.of(draws, options)
    return posterior.matrices(posterior.approximate_mean())[0]


SELECTORS = {"bayes": Selector(bandwidth, matrix)}
