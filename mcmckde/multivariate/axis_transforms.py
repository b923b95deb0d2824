"""How each variable of a joint density relates to an axis of its mixture of normals.

The mixture lives on the whole space, and each variable is a function of one coordinate. That keeps
mass inside the bounds while marginals, conditionals and probabilities stay in closed form.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcmckde.core.draws import Array, Interval
from mcmckde.core.errors import InputError
from mcmckde.univariate.curves.curve import Curve
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve

_MOST_FOLDS = 20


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

    def images(self, extent: Interval) -> list[tuple[int, float]]:
        """The (sign, shift) of the other coordinates within `extent`, sign y + shift, that stand
        for the same value."""

    def value(self, y: Array) -> Array:
        """The value that any coordinate stands for."""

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

    def images(self, extent: Interval) -> list[tuple[int, float]]:
        lower, upper = self.support
        images: list[tuple[int, float]] = []
        width = upper - lower
        for end, side, beyond in ((lower, -1, lower - extent[0]), (upper, 1, extent[1] - upper)):
            folds = 0 if beyond <= 0 else max(1, math.ceil(beyond / width))
            if folds > _MOST_FOLDS:
                raise InputError(f"The bandwidth is far wider than the bounds {self.support}.")
            for fold in range(folds):
                # With one bound the width is infinite, and 0 times that is NaN.
                travel = side * fold * width if fold else 0.0
                images.append((1, travel + side * width) if fold % 2 else (-1, 2 * end + travel))
        return images

    def value(self, y: Array) -> Array:
        lower, upper = self.support
        if np.isfinite(width := upper - lower):
            return np.clip(upper - np.abs((y - lower) % (2 * width) - width), lower, upper)
        return np.where(y < lower, 2 * lower - y, np.where(y > upper, 2 * upper - y, y))

    def curve(self, centre: Array, sd: Array, mass: Array, noise: Array) -> Curve:
        return NormalMixtureCurve.folded(centre, sd, mass, noise, self.support, circular=False)
