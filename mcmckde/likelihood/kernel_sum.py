"""Monte Carlo kernel likelihood as published: Zhang, King and Hyndman's equation 13."""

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

_SCOUTS, _STARTS = 1000, 12

# A maximum at which fewer draws than this make up the sum is one heavy draw's own kernel.
_FEWEST_CARRIERS = 3.0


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
        return self._transformed.log_density(theta)[0]

    def best(self, start: Array, free: Array) -> Array:
        return maximise(
            self._transformed.height, start, free, np.sqrt(np.diag(self.H)) / 4, self.draws.box
        )

    @cached_property
    def peak(self) -> Array:
        """The highest maximum above several starts that is more than one draw's own kernel."""
        scouts = self.draws.values[:: math.ceil(self.draws.n / _SCOUTS)]
        starts: list[Array] = []
        for point in self._ranked(scouts):
            if all(np.square(point - other) @ (1 / np.diag(self.H)) > 1 for other in starts):
                starts.append(point)
            if len(starts) == _STARTS:
                break
        tops = np.array([self.best(start, np.full(self.draws.d, True)) for start in starts])
        return self._ranked(tops)[0]

    def _ranked(self, points: Array) -> Array:
        """Highest first, but those that too few draws carry come last."""
        log_f, lopsided = self._transformed.log_density(points)
        return points[np.lexsort([-log_f, lopsided > 1 / _FEWEST_CARRIERS])]

    @cached_property
    def weights(self) -> Array:
        """Each draw's share of the sum at the peak."""
        z = np.linalg.solve(np.linalg.cholesky(self.H), (self.draws.values - self.peak).T)
        log_weights = np.log(self.draws.weights) - self.log_prior - np.square(z).sum(axis=0) / 2
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()
