"""A mixture of normals on the line: the Gaussian kernel estimate, reflected at bounds."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.order_statistics import distinct
from mcmckde.core.transforms import mirror_images
from mcmckde.core.types import UNBOUNDED, Array, Interval
from mcmckde.kernels import normal_mixture

# The curve is tabulated this finely for its modes and regions. It was set by hand.
_KNOTS_PER_SD = 12


@dataclass(frozen=True, eq=False)
class NormalMixtureCurve:
    """f(x) = sum_i mass_i phi((x - centre_i) / sd_i) / sd_i, within `support`."""

    centre: Array
    sd: Array
    mass: Array
    noise: Array
    """The relative variance of each component's mass from one run of the sampler to another."""
    support: Interval
    circular: bool = False

    @classmethod
    def from_draws(cls, draws: Draws, h: float, zeta: float, support: Interval) -> Self:
        """The kernel estimate with bandwidth h."""
        centre, sd, mass, squares = normal_mixture.condense(*draws.ascending, h)
        # Repeats show where the chain is noisy; zeta sets how noisy it is on the whole.
        noise = squares / mass**2 * (zeta / (draws.kish_ess * squares.sum()))
        if support == UNBOUNDED:
            return cls(centre, sd, mass, noise, support)
        return cls.reflected(centre, sd, mass, noise, support, draws.circular)

    @classmethod
    def reflected(
        cls, centre: Array, sd: Array, mass: Array, noise: Array, support: Interval, circular: bool
    ) -> Self:
        """The mixture with its mass beyond a bound reflected back (Schuster 1985), or wrapped."""
        live = np.flatnonzero(mass > 0)
        moved, source = centres_with_images(
            centre[live], normal_mixture.REACH * sd[live], support, circular
        )
        source = live[source]
        return cls(moved, sd[source], mass[source], noise[source], support, circular)

    @cached_property
    def knots(self) -> Array:
        points = normal_mixture.covering(self.centre, self.sd, 6.0, _KNOTS_PER_SD)
        return distinct(points.clip(*self.support))

    @cached_property
    def error_length(self) -> float:
        width = float(np.average(self.sd, weights=self.mass))
        inside = np.clip(self.centre, *self.support)
        return float(np.minimum(np.diff(inside), 2 * width).sum() / (math.sqrt(2) * width))

    @cached_property
    def _components(self) -> normal_mixture.Components:
        return normal_mixture.Components.of(self.centre, self.sd, self.mass, self.noise)

    def log_density(self, x: Array) -> Array:
        return normal_mixture.log_density(x, self._components)[0]

    def relative_error(self, x: Array) -> Array:
        variance = normal_mixture.log_density(x, self._components)[1]
        if not self.circular:
            # A draw and its mirror image err together, which doubles the variance at a bound.
            distance = np.minimum(x - self.support[0], self.support[1] - x)
            variance *= 1 + np.exp(-(np.minimum(distance / np.median(self.sd), 30) ** 2))
        # The masses add up to one, so the variance that they have in common is removed.
        common = self.noise @ self.mass**2 / self.mass.sum()
        return np.sqrt(np.maximum(variance - common, variance / 10))

    def cdf(self, x: Array) -> Array:
        at = np.append(x, max(self.support[0], self.centre[0] - 40 * self.sd.max()))
        below = normal_mixture.cumulative(at, self.centre, self.sd, self.mass)
        return np.clip(below[:-1] - below[-1], 0, 1)

    def derivative(self, x: Array, order: int) -> Array:
        return normal_mixture.derivative(x, self.centre, self.sd, self.mass, order)


def centres_with_images(
    centre: Array, reach: Array, support: Interval, circular: bool
) -> tuple[Array, Array]:
    """The centres, and their mirror images or their turns round a circle, that reach the support.

    Returns them ascending, with the index of the centre that each comes from.
    """
    lower, upper = support
    images = mirror_images(support, ((centre - reach).min(), (centre + reach).max()), circular)
    moved = np.array([centre, *(sign * (centre - shift) for sign, shift in images)])
    image, source = np.nonzero((moved > lower - reach) & (moved < upper + reach))
    order = np.argsort(moved[image, source], kind="stable")
    return moved[image, source][order], source[order]
