"""The Bayesian bandwidth of Zhang, King and Hyndman (2006), without sampling."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.selectors.common.options import Options
from mcmckde.selectors.common.posterior import Posterior


def bandwidth(draws: Draws, options: Options) -> float:
    return float(np.sqrt(matrix(draws, replace(options, structure="diag"))[0, 0]))


def matrix(draws: Draws, options: Options) -> Array:
    posterior = Posterior.of(draws, options)
    return posterior.matrices(posterior.quick_mean())[0]
