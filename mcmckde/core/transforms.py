"""The maps that take account of bounds: the shifted logit, and reflection."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from mcmckde.core.errors import InputError
from mcmckde.core.types import Array, Interval

# On each side. A kernel that needs more is flat across the support, and surely a mistake.
_MOST_IMAGES = 100


class Transform(Protocol):
    """An increasing function y(x) on `support`."""

    @property
    def support(self) -> Interval: ...

    @property
    def knots(self) -> Array:
        """Values about which the map itself has features."""

    def coordinate(self, x: Array) -> Array: ...

    def limit(self, x: Array) -> Array:
        """The coordinate as a limit of integration, where that is not the same."""

    def value(self, y: Array) -> Array:
        """The inverse."""

    def log_slope(self, x: Array) -> Array: ...

    def series(self, x: Array, order: int) -> Array:
        """The Taylor coefficients of y about each x, (order + 1, m)."""


@dataclass(frozen=True)
class ShiftedLogit:
    """y = log(x - lower + a) - log(upper - x + b), for the `margins` a and b.

    An open end drops its term, and with two open ends y = x.
    """

    support: Interval
    margins: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def around(cls, x: Array, support: Interval) -> Self:
        """With margins far smaller than any draw's distance, yet enough to keep y finite."""
        lower, upper = (
            max(gap[gap > 0].min() / 100, 1e-290) for gap in (x - support[0], support[1] - x)
        )
        return cls(support, (lower, upper))

    @property
    def knots(self) -> Array:
        return np.empty(0)

    def coordinate(self, x: Array) -> Array:
        terms = [sign * np.log(gap) for sign, gap in self._gaps(x)]
        return sum(terms[1:], terms[0]) if terms else x

    limit = coordinate

    def value(self, y: Array) -> Array:
        from scipy.special import expit

        (lower, upper), (a, b) = self.support, self.margins
        if math.isfinite(width := upper - lower + a + b):
            y = np.where(y < 0, lower + (width * expit(y) - a), upper - (width * expit(-y) - b))
        elif math.isfinite(lower):
            y = lower + (np.exp(np.minimum(y, 700)) - a)
        elif math.isfinite(upper):
            y = upper - (np.exp(np.minimum(-y, 700)) - b)
        return np.clip(y, lower, upper)

    def slope(self, x: Array) -> Array:
        """dy/dx."""
        terms = [1 / gap for _, gap in self._gaps(x)]
        return sum(terms[1:], terms[0]) if terms else np.ones(np.shape(x))

    def log_slope(self, x: Array) -> Array:
        return np.log(self.slope(x))

    def series(self, x: Array, order: int) -> Array:
        terms = [
            sum((-sign * (-sign / gap) ** k / k for sign, gap in self._gaps(x)), 0 * x)
            for k in range(2, order + 1)
        ]
        return np.array([self.coordinate(x), self.slope(x), *terms][: order + 1])

    def _gaps(self, x: Array) -> list[tuple[int, Array]]:
        """For each finite end: the sign that points inward, and x's distance plus the margin."""
        ends = zip((1, -1), self.support, self.margins, strict=True)
        return [
            (sign, sign * (x - end) + margin) for sign, end, margin in ends if math.isfinite(end)
        ]


class Image(NamedTuple):
    """The map from x to sign * x + shift."""

    sign: int
    shift: float


def mirror_images(support: Interval, extent: Interval, circular: bool = False) -> list[Image]:
    """The maps that tile `extent` with copies of `support`, the identity left out.

    The copies are reflections in the bounds or, if `circular`, whole turns.
    """
    (lower, upper), images = support, []
    width = upper - lower
    for end, side, beyond in ((lower, -1, lower - extent[0]), (upper, 1, extent[1] - upper)):
        count = 0 if beyond <= 0 else max(1, math.ceil(beyond / width))
        if count > _MOST_IMAGES:
            raise InputError(f"The bandwidth is far wider than the bounds {support}.")
        for k in range(count):
            # With one bound the width is infinite, and 0 times that is NaN.
            travel = side * k * width if k else 0.0
            is_shift = circular or k % 2
            images.append(
                Image(1, travel + side * width) if is_shift else Image(-1, 2 * end + travel)
            )
    return images


def reflect(y: Array, support: Interval) -> Array:
    """The points of the support whose mirror images these are."""
    lower, upper = support
    if np.isfinite(width := upper - lower):
        return np.clip(upper - np.abs((y - lower) % (2 * width) - width), lower, upper)
    return np.where(y < lower, 2 * lower - y, np.where(y > upper, 2 * upper - y, y))


def series_product(a: Array, b: Array) -> Array:
    """The product of two Taylor series, to the order that they have."""
    return np.array([(a[: k + 1] * b[k::-1]).sum(axis=0) for k in range(len(a))])
