"""A log-likelihood as a sum of basis terms: its values, its top and its curvature there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmckde.core.maximisation import maximise
from mcmckde.core.types import Array
from mcmckde.likelihood.auto.score_matching import WhitenedDraws

REACH = 4.0
"""The Mahalanobis distance from the posterior mean beyond which draws say little."""

LEAST_INFORMATION = 0.01
"""The floor of the information in any direction, as a share of the posterior's precision."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """log L(u) as a sum of the frame's basis terms."""

    frame: WhitenedDraws
    coefficients: Array
    mean: Array
    """The posterior mean, in z."""

    def height(self, u: Array) -> tuple[float, Array]:
        """The value and gradient at one point."""
        z = self.frame.whitener @ (u - self.frame.centre)
        slope = self.frame.basis.jacobian(z) @ self.coefficients - self._wall(z[None])[1][0]
        return float(self.values(u[None])[0]), slope @ self.frame.whitener

    def values(self, u: Array) -> Array:
        z = np.clip((u - self.frame.centre) @ self.frame.whitener.T, -1e50, 1e50)
        return self.coefficients @ self.frame.basis.values(z) - self._wall(z)[0]

    @cached_property
    def top(self) -> Array:
        return self.best(self.frame.centre, np.full(len(self.frame.centre), True))

    def best(self, start: Array, free: Array) -> Array:
        """The nearby maximum over the coordinates where the mask `free` holds."""
        return maximise(self.height, start, free, self.frame.sd / 10, self.frame.box)

    @cached_property
    def on_bound(self) -> Array:
        return (self.top[:, None] == self.frame.box).any(axis=1)

    @cached_property
    def curvature(self) -> tuple[Array, Array]:
        """The information at the top, among the parameters not on a bound: its eigenvalues as
        shares of the posterior's precision, and (d, k) directions in u one posterior sd long."""
        frame, free = self.frame, ~self.on_bound
        columns = frame.whitener[:, free] * frame.sd[free]
        steps = np.zeros((len(free), free.sum()))
        root = np.linalg.cholesky(columns.T @ columns)
        steps[free] = frame.sd[free, None] * np.linalg.inv(root).T
        # The wall is no part of the likelihood.
        z, moves = frame.whitener @ (self.top - frame.centre), frame.whitener @ steps
        change = [frame.basis.jacobian(z - m) - frame.basis.jacobian(z + m) for m in 1e-4 * moves.T]
        information = np.reshape(change, (-1, *frame.basis.powers.T.shape)) @ self.coefficients
        information = information @ moves / 2e-4
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return values, steps @ vectors

    @cached_property
    def covariance(self) -> Array:
        values, directions = self.curvature
        return directions / np.maximum(values, LEAST_INFORMATION) @ directions.T

    def _wall(self, z: Array) -> tuple[Array, Array]:
        """A penalty beyond `REACH`, and its gradient: enough to stop the expansion rising there."""
        offset = z - self.mean
        distance = np.linalg.norm(offset, axis=1) + 1e-300
        beyond = np.maximum(distance - REACH, 0)
        pull = 2 * self._steepness * beyond / distance
        return self._steepness * beyond**2, offset * pull[:, None]

    @cached_property
    def _steepness(self) -> float:
        """Zero if the quadratic part, all that is left far out, falls by itself."""
        second = self.frame.basis.degree == 2
        powers, values = self.frame.basis.powers[second], self.coefficients[second]
        hessian = (powers.T * values) @ powers - np.diag(values @ powers)
        return 4 * max(0.0, float(np.linalg.eigvalsh(hessian)[-1]) + 0.1)
