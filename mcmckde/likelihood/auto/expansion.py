"""A log-likelihood as a sum of basis terms: its values, maximiser and curvature."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcmckde.core.maximisation import maximise
from mcmckde.core.types import Array
from mcmckde.likelihood.auto.score_matching import WhitenedDraws

EXTRAPOLATION_DISTANCE = 4.0
"""The Mahalanobis distance from the posterior mean beyond which draws are few. Set by hand."""

MIN_INFORMATION = 0.01
"""The least information in any direction, as a share of posterior precision. Set by hand."""


class Curvature(NamedTuple):
    eigenvalues: Array
    directions: Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """log L(u) = sum_k coefficients_k phi_k(z), for the basis phi and the whitened point z."""

    whitened: WhitenedDraws
    coefficients: Array
    mean: Array
    """The posterior mean, in z."""

    def value_and_gradient(self, u: Array) -> tuple[float, Array]:
        """The value and gradient at one point."""
        z = self.whitened.whitener @ (u - self.whitened.centre)
        penalty_slope = self._extrapolation_penalty(z[None])[1][0]
        slope = self.whitened.basis.jacobian(z) @ self.coefficients - penalty_slope
        return float(self.values(u[None])[0]), slope @ self.whitened.whitener

    def values(self, u: Array) -> Array:
        z = np.clip((u - self.whitened.centre) @ self.whitened.whitener.T, -1e50, 1e50)
        return self.coefficients @ self.whitened.basis.values(z) - self._extrapolation_penalty(z)[0]

    @cached_property
    def maximiser(self) -> Array:
        return self.maximise_over(self.whitened.centre, np.full(len(self.whitened.centre), True))

    def maximise_over(self, start: Array, free: Array) -> Array:
        """The nearby maximum over the coordinates where the mask `free` holds."""
        return maximise(
            self.value_and_gradient, start, free, self.whitened.sd / 10, self.whitened.box
        )

    @cached_property
    def on_bound(self) -> Array:
        return (self.maximiser[:, None] == self.whitened.box).any(axis=1)

    @cached_property
    def curvature(self) -> Curvature:
        """The observed information among the parameters that are not on a bound: its eigenvalues as
        shares of the posterior precision, and (d, k) directions in u, one posterior sd long."""
        whitened, free = self.whitened, ~self.on_bound
        columns = whitened.whitener[:, free] * whitened.sd[free]
        steps = np.zeros((len(free), free.sum()))
        root = np.linalg.cholesky(columns.T @ columns)
        steps[free] = whitened.sd[free, None] * np.linalg.inv(root).T
        # The extrapolation penalty is no part of the likelihood.
        z, moves = whitened.whitener @ (self.maximiser - whitened.centre), whitened.whitener @ steps
        jacobian = whitened.basis.jacobian
        change = [jacobian(z - m) - jacobian(z + m) for m in 1e-4 * moves.T]
        information = np.reshape(change, (-1, *whitened.basis.powers.T.shape)) @ self.coefficients
        information = information @ moves / 2e-4
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return Curvature(values, steps @ vectors)

    @cached_property
    def covariance(self) -> Array:
        values, directions = self.curvature
        return directions / np.maximum(values, MIN_INFORMATION) @ directions.T

    def _extrapolation_penalty(self, z: Array) -> tuple[Array, Array]:
        """A quadratic penalty, and its gradient, that stops the expansion from rising beyond
        `EXTRAPOLATION_DISTANCE`."""
        offset = z - self.mean
        distance = np.linalg.norm(offset, axis=1) + 1e-300
        beyond = np.maximum(distance - EXTRAPOLATION_DISTANCE, 0)
        pull = 2 * self._penalty_coefficient * beyond / distance
        return self._penalty_coefficient * beyond**2, offset * pull[:, None]

    @cached_property
    def _penalty_coefficient(self) -> float:
        """It is zero if the quadratic part, which dominates far out, is concave enough."""
        second = self.whitened.basis.degree == 2
        powers, values = self.whitened.basis.powers[second], self.coefficients[second]
        hessian = (powers.T * values) @ powers - np.diag(values @ powers)
        return 4 * max(0.0, float(np.linalg.eigvalsh(hessian)[-1]) + 0.1)
