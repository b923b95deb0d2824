"""Monte Carlo kernel likelihood as published: equation 13 of Zhang, King and Hyndman (2006)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.maximisation import maximise
from mcmckde.core.types import UNBOUNDED, Array
from mcmckde.diagnostics.ties import run_starts
from mcmckde.multivariate.axis_transforms import ReflectedAxis
from mcmckde.multivariate.mixture import NormalComponents, NormalMixture
from mcmckde.multivariate.transformed_mixture import TransformedMixture

# The search starts from the best few of this many draws. Both were set by hand, for speed.
_CANDIDATES, _STARTS = 1000, 12

# A maximum with fewer effective draws than this is one heavily weighted draw's kernel. Set by hand.
_MIN_KERNEL_ESS = 3.0


@dataclass(frozen=True, eq=False)
class KernelSum:
    """L(theta) = mean_j K_H(theta - theta_j) / p(theta_j), on the parameters' own scale."""

    draws: Draws
    log_prior: Array
    H: Array

    @cached_property
    def _transformed(self) -> TransformedMixture:
        rows = run_starts(self.draws)
        log_mass = np.log(np.add.reduceat(self.draws.weights, rows)) - self.log_prior[rows]
        kernels = NormalComponents(
            self.draws.values[rows], log_mass, np.ones(len(rows)), self.H, noise=1.0
        )
        return TransformedMixture(
            NormalMixture((kernels,)), (ReflectedAxis(UNBOUNDED),) * self.draws.d
        )

    def loglik(self, theta: Array) -> Array:
        return self._transformed.log_density(theta).log_f

    def maximise_over(self, start: Array, free: Array) -> Array:
        return maximise(
            self._transformed.value_and_gradient,
            start,
            free,
            np.sqrt(np.diag(self.H)) / 4,
            self.draws.box,
        )

    @cached_property
    def peak(self) -> Array:
        """The highest local maximum, from several starts, that is not due to one draw's kernel."""
        candidates = self.draws.values[:: math.ceil(self.draws.n / _CANDIDATES)]
        starts: list[Array] = []
        for point in self._rank(candidates):
            if all(np.square(point - other) @ (1 / np.diag(self.H)) > 1 for other in starts):
                starts.append(point)
            if len(starts) == _STARTS:
                break
        maxima = np.array([self.maximise_over(x, np.full(self.draws.d, True)) for x in starts])
        return self._rank(maxima)[0]

    def _rank(self, points: Array) -> Array:
        """Sort points by decreasing likelihood, with those that rest on too few draws last."""
        log_f, inverse_ess = self._transformed.log_density(points)
        return points[np.lexsort([-log_f, inverse_ess > 1 / _MIN_KERNEL_ESS])]

    @cached_property
    def weights(self) -> Array:
        """Each draw's share of the sum at the peak."""
        z = np.linalg.solve(np.linalg.cholesky(self.H), (self.draws.values - self.peak).T)
        log_weights = np.log(self.draws.weights) - self.log_prior - np.square(z).sum(axis=0) / 2
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()
