"""The posterior of the bandwidth (Zhang, King and Hyndman 2006), and its normal approximation.

On the pre-transformed draws H = (B'B)^-1, with B lower triangular. A full matrix has the prior
1 / (1 + lam b^2) on each entry of B (equation 7), and a diagonal one has it on each h = 1 / b
(equation 5). The likelihood is that of `numerics.leave_out`.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.errors import InputError
from mcmckde.numerics import leave_out
from mcmckde.progress import progress
from mcmckde.selectors import normal
from mcmckde.selectors.held_out import HeldOut, hold_out
from mcmckde.selectors.options import Options

# The search stops this many e-folds below the normal reference bandwidth. Only ties lead there.
_COLLAPSE = 16.0

# Gauss-Hermite nodes along each axis, by the number of parameters.
_NODES = {1: 15, 2: 5, 3: 3}


def bandwidth(draws: Draws) -> float:
    return float(np.sqrt(matrix(draws, Options(structure="diag"))[0, 0]))


def matrix(draws: Draws, options: Options) -> Array:
    """H at about the posterior mean of h or B.

    In (log diagonal, off-diagonal) coordinates the posterior is close to normal, and its mode close
    to the mean of the entries themselves; for a gamma shape the two are equal. In one or two
    dimensions the posterior is often too wide and skewed for that, and cheap to integrate.
    """
    posterior = Posterior.of(draws, options)
    few = len(posterior.entries[0]) <= 3
    return posterior.matrix(posterior.mean() if few else posterior.mode)


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: Draws
    options: Options
    sample: HeldOut
    root: Array
    points: Array
    """The sample's points, centred and pre-transformed."""

    @classmethod
    def of(cls, draws: Draws, options: Options) -> Self:
        sample, root = hold_out(draws, options.gap, options.max_draws), options.root(draws)
        points = np.linalg.solve(root, (sample.points - np.median(sample.points, axis=0)).T)
        return cls(draws, options, sample, root, np.ascontiguousarray(points.T))

    @property
    def diagonal(self) -> bool:
        return self.options.structure == "diag"

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of B's free entries: the diagonal, then the rest row by row."""
        on, (rows, columns) = np.arange(self.draws.d), np.tril_indices(self.draws.d, -1)
        return (on, on) if self.diagonal else (np.append(on, rows), np.append(on, columns))

    def matrix(self, whitener: Array) -> Array:
        """The H, in the data's units and for all the draws, that goes with B."""
        factor = self.root @ np.tril(np.linalg.inv(whitener))
        return self.sample.rescale * factor @ factor.T

    def coordinates(self, whitener: Array) -> Array:
        """B in the samplers' unconstrained coordinates: log h, or log b_ii and then b_ij."""
        free = whitener[self.entries]
        free[: self.draws.d] = np.log(free[: self.draws.d])
        return -free if self.diagonal else free

    def whitener(self, coordinates: Array) -> Array:
        """The inverse of `coordinates`."""
        return self._factor(-coordinates if self.diagonal else coordinates)

    def log_joint(self, coordinates: Array) -> float:
        """The log of prior times likelihood, with every constant, in the data's units."""
        free, d = len(coordinates), self.draws.d
        prior = free * np.log(np.sqrt(self.options.lam) / np.pi) + d * np.log(2)
        units = self.sample.size * np.linalg.slogdet(self.root)[1]
        return float(self.log_density(self.whitener(coordinates), False)[0] + prior - units)

    def log_density(self, whitener: Array, with_slope: bool = True) -> tuple[float, Array]:
        """The log posterior of the coordinates, up to a constant, and its derivative in B."""
        sample, lam, d = self.sample, self.options.lam, self.draws.d
        value, slope = leave_out.loglik(
            self.points, sample.weights, sample.after, whitener, with_slope
        )
        b = whitener[self.entries]
        # The Cauchy shape, times the Jacobian of the logarithm on the diagonal.
        shape = lam + b**2 if self.diagonal else 1 + lam * b**2
        prior_slope = -2 * b / shape * (1 if self.diagonal else lam)
        prior_slope[:d] += 1 / b[:d]
        slope *= sample.power
        slope[self.entries] += prior_slope
        return sample.power * value + np.log(b[:d]).sum() - np.log(shape).sum(), slope

    @cached_property
    def mode(self) -> Array:
        """B at the mode, climbing from the normal reference rule."""
        from scipy.optimize import minimize

        d, size = self.draws.d, self.sample.size
        spread = np.atleast_2d(np.cov(self.points.T, aweights=self.sample.weights, bias=True))
        spread = np.diag(np.diag(spread)) if self.diagonal else spread
        start = np.tril(np.linalg.inv(np.linalg.cholesky(spread))) / normal.factor(size, d)
        free = len(self.entries[0])
        with progress("Choosing the bandwidth") as advance:
            found = minimize(
                lambda step: tuple(-part / size for part in self._near(start, step)),
                np.zeros(free),
                jac=True,
                method="L-BFGS-B",
                bounds=[(-_COLLAPSE, _COLLAPSE)] * d + [(None, None)] * (free - d),
                options={"gtol": 1e-5, "ftol": 1e-10, "maxcor": 30},
                callback=lambda _: advance(),
            )
        if (collapsed := found.x[:d] > _COLLAPSE - 1).any():
            who = self.draws.column(int(np.argmax(collapsed))).label
            raise InputError(
                f"{who}: tied values drive the bandwidth to "
                "zero. Use gap='auto', and leave out variables that take only a few values."
            )
        return self._factor(found.x) @ start

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coordinates by Laplace's approximation."""
        steps = 1e-4 * np.eye(len(self.entries[0]))
        slope = self._near(self.mode, 0 * steps[0])[1]
        curvature = np.array([slope - self._near(self.mode, step)[1] for step in steps]) / 1e-4
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        moves = [self.coordinates(self._factor(step) @ self.mode) for step in steps]
        factor = (np.array(moves) - self.coordinates(self.mode)).T / 1e-4 @ vectors
        return factor / np.maximum(values, 1.0) @ factor.T

    def mean(self) -> Array:
        """B at the posterior mean, by quadrature about the mode."""
        from scipy.special import softmax

        free = len(self.entries[0])
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[free])
        z = np.array(list(itertools.product(nodes, repeat=free)))
        log_weights = np.log(list(itertools.product(weights, repeat=free))).sum(axis=1)
        # The rule is for a normal somewhat wider than Laplace's, so that it reaches a long tail.
        points = self.coordinates(self.mode) + 1.2 * z @ np.linalg.cholesky(self.covariance).T
        log_weights += np.square(z).sum(axis=1) / 2 + [self.log_joint(point) for point in points]
        return self.at_mean(points, softmax(log_weights))

    def at_mean(self, coordinates: Array, weights: Array | None = None) -> Array:
        """B at the mean of h or B over (m, free) points in the unconstrained coordinates."""
        d, mean = self.draws.d, np.average(coordinates, axis=0, weights=weights)
        mean[:d] = np.log(np.average(np.exp(coordinates[:, :d]), axis=0, weights=weights))
        return self.whitener(mean)

    def _factor(self, step: Array) -> Array:
        factor = np.zeros((self.draws.d,) * 2)
        factor[self.entries] = np.append(np.exp(step[: self.draws.d]), step[self.draws.d :])
        return factor

    def _near(self, base: Array, step: Array) -> tuple[float, Array]:
        """`log_density` at T(step) B, and its derivative in the step.

        Steps relative to a good B are about equally well determined, however correlated the draws.
        """
        factor = self._factor(step)
        value, slope = self.log_density(factor @ base)
        slope = (slope @ base.T)[self.entries]
        slope[: self.draws.d] *= np.diag(factor)
        return value, slope
