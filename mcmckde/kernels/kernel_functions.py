"""The kernels, and what a bandwidth means for each.

Every estimate is a sum of K_H(x) = |H|^-1/2 K(H^-1/2 x), with the symmetric root, and h = sqrt(H)
in one dimension. So h is the Gaussian kernel's standard deviation and H its covariance, and for the
others, which end at 1, h is the half-width. Härdle's matrix H is our H^1/2.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.core.validation import check_choice

# Each kernel's shape on 0 <= r <= 1, and the highest derivative of a density that it can estimate.
_BELL = Polynomial([1.0, 0, -1])
_COMPACT = {
    "epanechnikov": (_BELL, 1),
    "quartic": (_BELL**2, 2),
    "triweight": (_BELL**3, 3),
    "triangular": (Polynomial([1.0, -1]), 1),
    "uniform": (Polynomial([1.0]), 0),
}


@dataclass(frozen=True)
class Kernel:
    """In several dimensions a product of one kernel for each axis, or radially symmetric."""

    name: str = "gaussian"
    form: str = "product"

    def __post_init__(self) -> None:
        check_choice("kernel", self.name, ["gaussian", *_COMPACT])
        check_choice("kernel_form", self.form, ("product", "radial"))

    @property
    def is_gaussian(self) -> bool:
        return self.name == "gaussian"

    @cached_property
    def profile(self) -> Polynomial:
        """A compact kernel's shape, as a polynomial in the distance from its centre."""
        return _COMPACT[self.name][0]

    def check_order(self, order: int) -> None:
        if not self.is_gaussian and order > (most := _COMPACT[self.name][1]):
            raise InputError(
                f"The {self.name} kernel is too rough for a derivative of order {order}: its limit "
                f"is {most}. Use a smoother one: quartic (2), triweight (3) or gaussian (any)."
            )

    def normalising_constant(self, d: int) -> float:
        """What the profile, or the product of d of them, is multiplied by to have mass one."""
        return (
            self._ball(self.profile, 1) ** -d
            if self._factors(d)
            else 1 / self._ball(self.profile, d)
        )

    def variance(self, d: int) -> float:
        """Along each axis."""
        if self.is_gaussian:
            return 1.0
        d = 1 if self._factors(d) else d
        return (
            self.normalising_constant(d) * self._ball(self.profile * Polynomial([0, 0, 1]), d) / d
        )

    def roughness(self, d: int, order: int = 0) -> float:
        """The integral of the squared kernel or, in one dimension, of its squared derivative."""
        if self.is_gaussian:
            return math.gamma(order + 0.5) / math.gamma(0.5) / (2 * math.sqrt(math.pi)) ** d
        if self._factors(d):
            return self.roughness(1) ** d
        return self.normalising_constant(d) ** 2 * self._ball(self.profile.deriv(order) ** 2, d)

    def from_gaussian(self, d: int, order: int = 0) -> float:
        """The ratio of canonical scales: a Gaussian h times this smooths alike with this kernel."""
        ratio = self.roughness(d, order) / self.variance(d) ** 2 / GAUSSIAN.roughness(d, order)
        return float(ratio ** (1 / (2 * order + d + 4)))

    def sample(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """(n, d) draws from a compact kernel."""
        if self._factors(d):
            return self.sample(n * d, 1, rng).reshape(n, d)
        radius, direction = np.linspace(0, 1, 2001), rng.normal(size=(n, d))
        mass = (self.profile * Polynomial.basis(d - 1)).integ()(radius)
        length = np.interp(rng.random(n) * mass[-1], mass, radius)
        return direction * (length / np.linalg.norm(direction, axis=1))[:, None]

    def _factors(self, d: int) -> bool:
        return self.form == "product" and d > 1

    @staticmethod
    def _ball(shape: Polynomial, d: int) -> float:
        """The integral of shape(|u|) over the unit ball."""
        surface = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
        return surface * float((shape * Polynomial.basis(d - 1)).integ()(1.0))


GAUSSIAN = Kernel()


def symmetric_root(covariance: Array) -> Array:
    """By way of a Cholesky factor, which survives very unequal scales."""
    left, singular, _ = np.linalg.svd(np.linalg.cholesky(covariance))
    return (left * singular) @ left.T
