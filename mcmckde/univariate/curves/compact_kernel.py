"""Kernel estimates with the kernels that end at a finite distance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array, Interval
from mcmckde.kernels import compact_sums, normal_mixture
from mcmckde.kernels.kernel_functions import Kernel
from mcmckde.univariate.curves.normal_mixture import centres_with_images


@dataclass(frozen=True, eq=False)
class CompactKernelCurve:
    """f(x) = sum_i mass_i K((x - centre_i) / h) / h, with the draws reflected at bounds."""

    kernel: Kernel
    h: float
    centre: Array
    mass: Array
    noise: float
    """The relative variance of one centre's mass from one run of the sampler to another."""
    support: Interval

    @classmethod
    def from_draws(
        cls, draws: Draws, kernel: Kernel, h: float, zeta: float, support: Interval
    ) -> Self:
        centre, index = np.unique(draws.x, return_inverse=True)
        mass = np.bincount(index, draws.weights) / draws.n
        moved, source = centres_with_images(
            centre, np.full(len(centre), h), support, draws.circular
        )
        return cls(
            kernel, h, moved, mass[source], zeta / (draws.kish_ess * float(mass @ mass)), support
        )

    @cached_property
    def knots(self) -> Array:
        points = normal_mixture.covering(self.centre, np.full(len(self.centre), self.h), 1.05, 50)
        return np.unique(np.clip(points, *self.support))

    @property
    def error_length(self) -> float:
        # The length is that of the Gaussian kernel with the equivalent bandwidth.
        width = self.h / self.kernel.from_gaussian(1)
        return float(np.minimum(np.diff(self.centre), 2 * width).sum() / (np.sqrt(2) * width))

    def log_density(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.derivative(x, 0), 0))

    def relative_error(self, x: Array) -> Array:
        squares = np.maximum(self._sum(x, self._shape**2, self.mass**2, odd=False), 0)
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
        return self.kernel.normalising_constant(1) * self.kernel.profile

    def _spans(self, x: Array) -> Array:
        first, stop = (
            np.searchsorted(self.centre, x - self.h),
            np.searchsorted(self.centre, x + self.h, "right"),
        )
        return np.column_stack([first, stop])

    def _sum(self, x: Array, shape: Polynomial, mass: Array, odd: bool) -> Array:
        return compact_sums.on_line(x, self._spans(x), self.centre, mass, self.h, shape.coef, odd)
