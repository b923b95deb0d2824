"""Kernel estimates with the kernels that end at a finite distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, Self

import numpy as np
from numpy.polynomial import Polynomial

from mcmckde.core.draws import Array, Draws, Interval
from mcmckde.core.errors import InputError
from mcmckde.kernels import compact_sums, normal_mixture
from mcmckde.kernels.kernel_functions import GAUSSIAN, Kernel, symmetric_root
from mcmckde.multivariate.mixture import LOG_ZERO, NormalComponents
from mcmckde.univariate.curves.normal_mixture import images

_SAMPLES = 2**17


@dataclass(frozen=True, eq=False)
class CompactKernelCurve:
    kernel: Kernel
    h: float
    centre: Array
    mass: Array
    noise: float
    """The relative variance of one centre's mass from one run of the sampler to another."""
    support: Interval

    @classmethod
    def smoothing(
        cls, draws: Draws, kernel: Kernel, h: float, zeta: float, support: Interval
    ) -> Self:
        centre, index = np.unique(draws.x, return_inverse=True)
        mass = np.bincount(index, draws.weights) / draws.n
        moved, source = images(centre, np.full(len(centre), h), support, draws.circular)
        return cls(
            kernel, h, moved, mass[source], zeta / (draws.kish_ess * float(mass @ mass)), support
        )

    @cached_property
    def knots(self) -> Array:
        points = normal_mixture.covering(self.centre, np.full(len(self.centre), self.h), 1.05, 50)
        return np.unique(np.clip(points, *self.support))

    @property
    def error_length(self) -> float:
        # That of the Gaussian kernel which smooths alike.
        width = self.h / self.kernel.from_gaussian(1)
        return float(np.minimum(np.diff(self.centre), 2 * width).sum() / (np.sqrt(2) * width))

    def log_density(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.derivative(x, 0), 0))

    def relative_error(self, x: Array) -> Array:
        squares = self._sum(x, self._shape**2, self.mass**2, odd=False)
        shares = squares / np.maximum(self._sum(x, self._shape, self.mass, odd=False) ** 2, 1e-300)
        return np.sqrt(self.noise * np.clip(shares - self.mass @ self.mass, shares / 10, 1))

    def cdf(self, x: Array) -> Array:
        at = np.append(x, max(self.support[0], self.centre[0] - 2 * self.h))
        below = np.append(0, np.cumsum(self.mass))[self._spans(at)].mean(axis=1)
        below += self._sum(at, self._shape.integ(), self.mass, odd=True)
        return np.clip(below[:-1] - below[-1], 0, 1)

    def derivative(self, x: Array, order: int) -> Array:
        self.kernel.check_order(order)
        return self._sum(x, self._shape.deriv(order), self.mass, order % 2 == 1) / self.h ** (
            order + 1
        )

    @cached_property
    def _shape(self) -> Polynomial:
        return self.kernel.height(1) * self.kernel.profile

    def _spans(self, x: Array) -> Array:
        first, stop = (
            np.searchsorted(self.centre, x - self.h),
            np.searchsorted(self.centre, x + self.h, "right"),
        )
        return np.column_stack([first, stop])

    def _sum(self, x: Array, shape: Polynomial, mass: Array, odd: bool) -> Array:
        return compact_sums.on_line(x, self._spans(x), self.centre, mass, self.h, shape.coef, odd)


@dataclass(frozen=True, eq=False)
class CompactComponents(NormalComponents):
    """Their marginals and conditionals are not kernels of the same kind, and are refused."""

    kernel: Kernel = GAUSSIAN

    def log_density(self, y: Array, without: Array | None = None) -> tuple[Array, Array]:
        total, squares, _, _ = self._sums(y, self._skipped(len(y), without), 0)
        safe = np.maximum(total, 1e-150)
        constant = np.log(self.kernel.height(len(self.H))) - np.linalg.slogdet(self.H)[1] / 2
        return np.where(
            total > 1e-150, np.log(safe) + constant, LOG_ZERO
        ), self.noise * squares / safe**2

    def slopes(self, y: Array, order: int) -> tuple[Array, Array]:
        total, _, gradient, hessian = self._sums(y, self._skipped(len(y), None), order)
        safe, whitener = np.maximum(total, 1e-150)[:, None], self._whitener
        hessian = whitener @ hessian @ whitener / safe[..., None] if order == 2 else np.zeros(1)
        return gradient @ whitener / safe, hessian

    def probability(self, lower: Array, upper: Array) -> float:
        """By a fixed Monte Carlo rule, to about 0.001."""
        n, d = self.centres.shape
        points = self.centres + self.jitter(
            -(-_SAMPLES // n) * n, np.random.default_rng(0)
        ).reshape(-1, n, d)
        return float(
            ((points > lower) & (points <= upper)).all(axis=2).mean(axis=0) @ np.exp(self.log_mass)
        )

    def jitter(self, n: int, rng: np.random.Generator) -> Array:
        return self.kernel.sample(n, len(self.H), rng) @ symmetric_root(self.H)

    def marginal(self, keep: Sequence[int]) -> NoReturn:
        raise InputError(
            f"Marginals and conditionals need the Gaussian kernel, not the {self.kernel.name} one. "
            "Leave out kernel=, or estimate the variables that you want on their own."
        )

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(symmetric_root(self.H))

    def _sums(self, y: Array, skip: Array, order: int) -> tuple[Array, Array, Array, Array]:
        profile, radial = self.kernel.profile, self.kernel.form == "radial"
        shapes = np.array([np.pad(profile.deriv(k).coef, (0, 9))[: len(profile)] for k in range(3)])
        z, mass = self._whiten(self.centres), np.exp(self.log_mass)
        return compact_sums.in_space(self._whiten(y), z, mass, shapes, radial, skip, order)
