"""A smooth fit to the log prior. As a factor of the kernel it all but cancels the weights 1 / p."""

from typing import NamedTuple

import numpy as np

from mcmckde.core.draws import kish_ess
from mcmckde.core.types import Array
from mcmckde.likelihood.auto.whitening import WhitenedDraws


class PriorFit(NamedTuple):
    coefficients: Array
    """Of the basis."""
    powers: Array
    """Of the distance from each finite bound."""
    residuals: Array


def fit_prior(whitened: WhitenedDraws, weights: Array) -> PriorFit:
    """Least squares of the log prior on simple terms and on the log distances from the bounds."""
    basis = whitened.basis
    simple = ~basis.higher | (np.count_nonzero(basis.powers, axis=1) == 1)
    # With few draws a rich fit would pass through them all and be wrong in between.
    if kish_ess(weights) < 3 * simple.sum():
        simple = basis.degree == 1
    logs = [np.log(distance) for distance, _ in whitened.bound_distances()]
    design = np.vstack([basis.values(whitened.z, simple), *logs])
    design -= (design @ weights)[:, None]
    values = whitened.log_prior - whitened.log_prior @ weights
    gram = (design * weights) @ design.T
    solved = np.linalg.solve(gram + 1e-9 * np.eye(len(gram)), design @ (weights * values))
    coefficients = np.zeros(len(simple))
    coefficients[simple] = solved[: simple.sum()]
    return PriorFit(coefficients, solved[simple.sum() :], values - solved @ design)
