"""The normal reference rule: the best bandwidth for independent normal draws."""

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.selectors.common.options import SelectorOptions


def factor(n: float, d: int, order: int = 0) -> float:
    """The bandwidth in standard deviations, for the density's derivative of this order."""
    return float((4 / ((d + 2 * order + 2) * n)) ** (1 / (d + 2 * order + 4)))


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return factor(draws.kish_ess, 1, options.deriv) * float(draws.sd[0])


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    """Diagonal, as Zhang, King and Hyndman give it (their N1), whatever the options."""
    return np.diag((factor(draws.kish_ess, draws.d) * draws.sd) ** 2)
