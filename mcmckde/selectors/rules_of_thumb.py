"""Rules of thumb, which see only the number of draws and their spread."""

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.selector import Selector


def normal_reference_factor(n: float, d: int, order: int = 0) -> float:
    """(4 / ((d + 2 r + 2) n))^(1 / (d + 2 r + 4)): the best bandwidth for independent normal draws,
    in standard deviations, for the density's derivative of order r."""
    return float((4 / ((d + 2 * order + 2) * n)) ** (1 / (d + 2 * order + 4)))


def normal_bandwidth(draws: Draws, options: SelectorOptions) -> float:
    """1.06 sd n^(-1/5), which Härdle and scipy call Silverman's rule."""
    return normal_reference_factor(draws.kish_ess, 1, options.deriv) * float(draws.sd[0])


def normal_matrix(draws: Draws, options: SelectorOptions) -> Array:
    """Diagonal whatever the options, as Zhang, King and Hyndman (2006) give it: their N1."""
    return np.diag((normal_reference_factor(draws.kish_ess, draws.d) * draws.sd) ** 2)


def silverman_matrix(draws: Draws, options: SelectorOptions) -> Array:
    """The normal reference factor squared, times the covariance."""
    return normal_reference_factor(draws.kish_ess, draws.d) ** 2 * options.shaped(draws.covariance)


def robust_bandwidth(draws: Draws, options: SelectorOptions) -> float:
    """0.9 min(sd, IQR / 1.349) n^(-1/5): Silverman's rule as R and statsmodels have it."""
    return float(0.9 * draws.robust_sd * draws.kish_ess**-0.2)


def scott_bandwidth(draws: Draws, options: SelectorOptions) -> float:
    """sd n^(-1/5)."""
    return float(draws.kish_ess**-0.2 * draws.sd[0])


def scott_matrix(draws: Draws, options: SelectorOptions) -> Array:
    """n^(-2 / (d + 4)) times the covariance (Härdle, 3.71)."""
    return draws.kish_ess ** (-2 / (draws.d + 4)) * options.shaped(draws.covariance)


SELECTORS = {
    "normal": Selector(normal_bandwidth, normal_matrix, derivatives=True),
    "scott": Selector(scott_bandwidth, scott_matrix),
    "silverman": Selector(normal_bandwidth, silverman_matrix, derivatives=True),
    "silverman-robust": Selector(robust_bandwidth),
}
