"""How far the higher terms of an expansion are shrunk: by empirical Bayes."""

from typing import NamedTuple

import numpy as np

from mcmckde.core.types import Array
from mcmckde.likelihood.auto.basis import Basis

# The prior sd of a cubic and a quartic coefficient, before the draws adjust it, and the sd of the
# log of those adjustments. They were set by hand; benchmarks/tuning_joint.py varies the first pair.
# The sd falls by the same factor with each further degree.
_TYPICAL_SD, _ADJUSTMENT_SD = (0.05, 0.015), 2.0

# The sd of a log-likelihood up to which it is taken as fitted, and the factor of the squared
# excess in `Departure.discount`. Set by hand.
_TRUSTED_SD, _RATE = 0.3, 2.0


class Departure(NamedTuple):
    """The expansion less the quadratic that fits best: its coefficients and their covariance."""

    coefficients: Array
    covariance: Array

    @classmethod
    def of(cls, coefficients: Array, precision: Array, basis: Basis) -> "Departure":
        """From all the coefficients and their posterior precision."""
        high, low = basis.higher, ~basis.higher
        mapping = np.eye(len(high))[:, high]
        mapping[low] = -np.linalg.solve(precision[np.ix_(low, low)], precision[np.ix_(low, high)])
        covariance = mapping @ np.linalg.solve(precision[high] @ mapping, mapping.T)
        return cls(mapping @ coefficients[high], covariance)

    def discount(self, terms: Array) -> tuple[Array, Array]:
        """What to take off the expansion at points with these (terms, m) values, and its gradient
        in them.

        Away from the draws a polynomial can rise into a false ridge, which a profile would follow.
        So where the departure is positive and its sd is large, it is discounted: smoothly, by the
        lesser of itself and the square of the sd's excess over a limit.
        """
        rise, spread = np.maximum(self.coefficients @ terms, 0), self.covariance @ terms
        sd = np.sqrt(np.maximum((terms * spread).sum(axis=0), _TRUSTED_SD**2))
        doubt = _RATE * (sd - _TRUSTED_SD) ** 2
        share = doubt / (rise + doubt + 1e-300)
        of_doubt = 2 * _RATE * (1 - _TRUSTED_SD / sd) * (rise > 0) * (1 - share) ** 2
        return rise * share, np.outer(self.coefficients, share**2 * (rise > 0)) + spread * of_doubt


def _typical_penalty(basis: Basis) -> Array:
    """Prior precisions of the coefficients before the draws adjust them."""
    cubic, quartic = np.log(_TYPICAL_SD)
    return np.where(
        basis.higher, np.exp(-2 * (cubic + (basis.degree - 3) * (quartic - cubic))), 1e-6
    )


def fit_penalty(gram: Array, target: Array, basis: Basis) -> Array:
    """Prior precisions of the coefficients, by their marginal likelihood.

    A higher term's variance is a factor for its degree times one for each variable in it, so the
    terms of variables in which the likelihood is normal shrink away, and add no noise.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    high, low = basis.higher, ~basis.higher
    penalty = _typical_penalty(basis)
    across = gram[np.ix_(high, low)]
    solved = np.linalg.solve(gram[np.ix_(low, low)] + np.diag(penalty[low]), across.T)
    gram, target = gram[np.ix_(high, high)] - across @ solved, target[high] - target[low] @ solved
    degree = basis.degree[high] - 3
    factors = np.column_stack([np.eye(degree.max() + 1)[degree], basis.powers[high] > 0])
    typical = -np.log(penalty[high])

    def loss(adjustment: Array) -> tuple[float, Array]:
        precision = np.exp(-typical - factors @ adjustment)
        factor = cho_factor(gram + np.diag(precision))
        covariance = cho_solve(factor, np.eye(len(gram)))
        mean, pull = covariance @ target, adjustment / _ADJUSTMENT_SD**2
        evidence = mean @ target + np.log(precision).sum() - 2 * np.log(np.diag(factor[0])).sum()
        slope = factors.T @ (precision * (mean**2 + np.diag(covariance)) - 1)
        return (adjustment @ pull - evidence) / 2, pull - slope / 2

    start = np.zeros(factors.shape[1])
    limits = [(-8, 3)] * len(start)
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, tol=1e-4)
    penalty[high] = np.exp(-typical - factors @ found.x)
    return penalty
