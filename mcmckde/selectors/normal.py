"""The normal reference rule: the best bandwidth for independent normal draws."""

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.selectors.options import Options


def factor(n: float, d: int) -> float:
    """The bandwidth in standard deviations: (4 / ((d + 2) n)) ** (1 / (d + 4))."""
    return float((4 / ((d + 2) * n)) ** (1 / (d + 4)))


def matrix(draws: Draws, options: Options) -> Array:
    """Diagonal, as Zhang, King and Hyndman give it (their N1), whatever the options."""
    return np.diag((factor(draws.size, draws.d) * draws.sd) ** 2)
