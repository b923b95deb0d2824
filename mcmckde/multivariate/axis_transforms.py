"""How each variable of a joint density relates to an axis of its mixture of normals.

The mixture lives on the whole space, and each variable is a function of one coordinate. That keeps
mass inside the bounds while marginals, conditionals and probabilities stay in closed form.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcmckde.core.transforms import Image, mirror_images
from mcmckde.core.types import Array, Interval
from mcmckde.univariate.curves.curve import Curve
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve


class AxisTransform(Protocol):
    @property
    def support(self) -> Interval: ...

    def coordinate(self, x: Array) -> Array:
        """The coordinate y of values within the support. It increases with x."""

    def limit(self, x: Array) -> Array:
        """The coordinate as a limit of integration, where that is not the same."""

    def log_slope(self, x: Array) -> Array:
        """log dy/dx."""

    def slopes(self, x: Array) -> Array:
        """(3, m): dy/dx, and the first two derivatives of `log_slope`."""

    def images(self, extent: Interval) -> list[Image]:
        """The (sign, shift) of each other coordinate within `extent`, sign y + shift, that maps to
        the same value."""

    def value(self, y: Array) -> Array:
        """The value that a coordinate maps to."""

    def curve(self, centre: Array, sd: Array, mass: Array, noise: Array) -> Curve:
        """The variable's density, given that of its coordinate."""


@dataclass(frozen=True)
class ReflectedAxis:
    """The variable's own scale. What lies beyond a bound is mirrored back."""

    support: Interval

    def coordinate(self, x: Array) -> Array:
        return x

    limit = coordinate

    def log_slope(self, x: Array) -> Array:
        return np.zeros(len(x))

    def slopes(self, x: Array) -> Array:
        return np.outer([1.0, 0.0, 0.0], np.ones(len(x)))

    def images(self, extent: Interval) -> list[Image]:
        return mirror_images(self.support, extent)

    def value(self, y: Array) -> Array:
        lower, upper = self.support
        if np.isfinite(width := upper - lower):
            return np.clip(upper - np.abs((y - lower) % (2 * width) - width), lower, upper)
        return np.where(y < lower, 2 * lower - y, np.where(y > upper, 2 * upper - y, y))

    def curve(self, centre: Array, sd: Array, mass: Array, noise: Array) -> Curve:
        return NormalMixtureCurve.reflected(centre, sd, mass, noise, self.support, circular=False)
