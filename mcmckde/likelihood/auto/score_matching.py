"""The log-likelihood under one kernel, with the kernel's smoothing taken out.

Under the weights K(z) / p(z), for any smooth kernel K, posterior draws are draws from L(z) K(z).
Integrating by parts gives, for every term phi of a basis,

    E[ grad phi . (grad log L + grad log K) + laplacian phi ] = 0,

which is linear in the coefficients of log L (score matching; Hyvärinen 2005). With terms up to
degree two the solution is the familiar information C^-1 - H^-1, for local covariance C; the higher
terms remove the shift of the maximum that smoothing a skewed likelihood causes.

The kernel is a normal one times two factors. One vanishes at the bounds, where the integration by
parts would otherwise leave a term. The other is a smooth fit to the prior, which all but cancels
1 / p, so that weights are heavy-tailed only as far as the prior is irregular.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcmckde.core.draws import kish_ess
from mcmckde.core.types import Array
from mcmckde.likelihood.auto.basis import Basis

# Draws are processed in blocks of this size to limit memory.
_CHUNK = 4096

# The kernel rises from zero at a bound over this many sds. Set by hand; benchmarks/tuning_joint.py
# varies it.
_TAPER_WIDTH = 0.25

# Derived: for a normal likelihood the equations of degree k have k times the variance that their
# matrix suggests, and those being shrunk are of degree three or more.
_VARIANCE_RATIO = 3.0

# The prior sd of a cubic and a quartic coefficient, before the draws adjust it, and the sd of the
# log of those adjustments. They were set by hand; benchmarks/tuning_joint.py varies the first pair.
_TYPICAL_SD, _ADJUSTMENT_SD = (0.05, 0.015), 2.0


@dataclass(frozen=True, eq=False)
class WhitenedDraws:
    """Draws in whitened coordinates z, where u = centre + root z."""

    u: Array
    weights: Array
    log_prior: Array
    """The density of u, so with the scale's Jacobian."""
    box: Array
    centre: Array
    root: Array
    tau: float
    """The draws' autocorrelation time."""

    @cached_property
    def basis(self) -> Basis:
        return Basis(len(self.centre))

    @cached_property
    def whitener(self) -> Array:
        sd = self.sd[:, None]
        return np.linalg.inv(self.root / sd) / sd.T

    @cached_property
    def sd(self) -> Array:
        return np.linalg.norm(self.root, axis=1)

    @cached_property
    def z(self) -> Array:
        return (self.u - self.centre) @ self.whitener.T

    def chunks(self) -> Iterator[slice]:
        return (slice(start, start + _CHUNK) for start in range(0, len(self.u), _CHUNK))

    def bound_distances(self) -> Iterator[tuple[Array, Array]]:
        """For each finite bound: every draw's distance from it in sds, and its gradient in z."""
        for k, side in np.argwhere(np.isfinite(self.box)):
            inward = (1 - 2 * side) / self.sd[k]
            distance = inward * (self.u[:, k] - self.box[k, side])
            yield np.maximum(distance, 1e-9), inward * self.root[k]


class ErrorTerms(NamedTuple):
    influence: Array
    shrinkage: Array


class PriorFit(NamedTuple):
    coefficients: Array
    residuals: Array
    gradient: Array


class ScoreMatchingFit:
    """The coefficients of log L under a kernel `width` posterior sds wide."""

    def __init__(self, whitened: WhitenedDraws, width: float) -> None:
        self.whitened = whitened
        log_kernel = -np.square(whitened.z).sum(axis=1) / (2 * width**2)
        self._kernel_slope = -whitened.z / width**2
        for distance, direction in whitened.bound_distances():
            edge = np.minimum(distance / _TAPER_WIDTH, 30)
            log_kernel += np.log(np.tanh(edge))
            self._kernel_slope += np.outer(2 / (_TAPER_WIDTH * np.sinh(2 * edge)), direction)
        self._prior, residual, slope = _fit_prior(whitened, _reweight(log_kernel, whitened.weights))
        self._kernel_slope += slope
        self.weights = _reweight(log_kernel - residual, whitened.weights)
        self.ess = kish_ess(self.weights) / whitened.tau

        terms = len(whitened.basis.powers)
        gram, target = np.zeros((terms, terms)), np.zeros(terms)
        for rows in whitened.chunks():
            w = self.weights[rows]
            for k, (used, first, second) in enumerate(whitened.basis.derivatives(whitened.z[rows])):
                gram[np.ix_(used, used)] += (first * w) @ first.T
                target[used] -= first @ (w * self._kernel_slope[rows, k]) + second @ w
        self._strength = self.ess / _VARIANCE_RATIO
        gram, target = self._strength * gram, self._strength * (target - gram @ self._prior)
        self._penalty = _fit_penalty(gram, target, whitened.basis)
        self._precision = gram + np.diag(self._penalty)
        self.coefficients = np.linalg.solve(self._precision, target)

    def errors(self, jacobian: Array) -> ErrorTerms:
        """The error of `jacobian @ coefficients`: each draw's influence on it, (n, d), and the
        covariance of the bias that shrinkage leaves."""
        whitened, response = self.whitened, np.linalg.solve(self._precision, jacobian.T).T
        total = self.coefficients + self._prior
        influence = np.zeros((len(whitened.z), len(jacobian)))
        for rows in whitened.chunks():
            for k, (used, first, second) in enumerate(whitened.basis.derivatives(whitened.z[rows])):
                slope = total[used] @ first + self._kernel_slope[rows, k]
                influence[rows] -= (response[:, used] @ (first * slope + second)).T
        influence = self._strength * self.weights[:, None] * (influence - self.weights @ influence)
        return ErrorTerms(influence, response * self._penalty @ response.T)


def _reweight(log_weights: Array, weights: Array) -> Array:
    shares = weights * np.exp(log_weights - log_weights.max())
    return shares / shares.sum()


def _fit_prior(whitened: WhitenedDraws, weights: Array) -> PriorFit:
    """Least squares of the log prior on simple terms and on the log distances from the bounds.

    Returns the terms' coefficients, the residuals, and the gradient of the distances' part.
    """
    basis, ends = whitened.basis, list(whitened.bound_distances())
    simple = ~basis.higher | (np.count_nonzero(basis.powers, axis=1) == 1)
    # With few draws a rich fit would pass through them all and be wrong in between.
    if kish_ess(weights) < 3 * simple.sum():
        simple = basis.degree == 1
    logs = [np.log(distance) for distance, _ in ends]
    design = np.vstack([basis.values(whitened.z, simple), *logs])
    design -= (design @ weights)[:, None]
    values = whitened.log_prior - whitened.log_prior @ weights
    gram = (design * weights) @ design.T
    solved = np.linalg.solve(gram + 1e-9 * np.eye(len(gram)), design @ (weights * values))
    coefficients, slope = np.zeros(len(simple)), np.zeros(whitened.z.shape)
    coefficients[simple] = solved[: simple.sum()]
    for power, (distance, direction) in zip(solved[simple.sum() :], ends, strict=True):
        slope += power * np.outer(1 / distance, direction)
    return PriorFit(coefficients, values - solved @ design, slope)


def _fit_penalty(gram: Array, target: Array, basis: Basis) -> Array:
    """Prior precisions of the coefficients, by their marginal likelihood.

    A higher term's variance is a factor for its degree times one for each variable in it, so the
    terms of variables in which the likelihood is normal shrink away, and add no noise.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.optimize import minimize

    high, low = basis.higher, ~basis.higher
    penalty = np.full(len(high), 1e-6)
    across = gram[np.ix_(high, low)]
    solved = np.linalg.solve(gram[np.ix_(low, low)] + np.diag(penalty[low]), across.T)
    gram, target = gram[np.ix_(high, high)] - across @ solved, target[high] - target[low] @ solved
    degree = basis.degree[high] - 3
    factors = np.column_stack([np.eye(2)[degree], basis.powers[high] > 0])
    typical = 2 * np.log(_TYPICAL_SD)[degree]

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
