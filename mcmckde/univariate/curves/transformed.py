"""A curve fitted on another scale, seen on the variable's own."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from mcmckde.core.draws import Array, Interval
from mcmckde.univariate.curves.curve import Curve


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


@dataclass(frozen=True, eq=False)
class TransformedCurve:
    """The density of x, where y(x) has the density `curve`."""

    curve: Curve
    map: Transform

    @property
    def support(self) -> Interval:
        return self.map.support

    @cached_property
    def knots(self) -> Array:
        ends = [end for end in self.support if math.isfinite(end)]
        return np.unique(np.concatenate([self.map.value(self.curve.knots), self.map.knots, ends]))

    @property
    def error_length(self) -> float:
        return self.curve.error_length

    def log_density(self, x: Array) -> Array:
        return self.curve.log_density(self.map.coordinate(x)) + self.map.log_slope(x)

    def relative_error(self, x: Array) -> Array:
        return self.curve.relative_error(self.map.coordinate(x))

    def cdf(self, x: Array) -> Array:
        return self.curve.cdf(self.map.limit(x))

    def derivative(self, x: Array, order: int) -> Array:
        """The next derivative of the cdf G(y(x)), by composing Taylor series."""
        y, *rest = self.map.series(x, order + 1)
        step = np.array([0 * y, *rest])
        power, total = step, np.exp(self.curve.log_density(y)) * step[-1]
        for k in range(1, order + 1):
            power = series_product(power, step)
            total += self.curve.derivative(y, k) / math.factorial(k + 1) * power[-1]
        return math.factorial(order + 1) * total


@dataclass(frozen=True)
class LogMap:
    """y = log(x - lower + a) - log(upper - x + b); an open end drops its term."""

    support: Interval
    margins: tuple[float, float]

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
        return sum((sign * np.log(gap) for sign, gap in self._gaps(x)), 0 * x)

    limit = coordinate

    def value(self, y: Array) -> Array:
        from scipy.special import expit

        (lower, upper), (a, b) = self.support, self.margins
        if math.isfinite(width := upper - lower + a + b):
            x = np.where(y < 0, lower + (width * expit(y) - a), upper - (width * expit(-y) - b))
        elif math.isfinite(lower):
            x = lower + (np.exp(np.minimum(y, 700)) - a)
        else:
            x = upper - (np.exp(np.minimum(-y, 700)) - b)
        return np.clip(x, lower, upper)

    def log_slope(self, x: Array) -> Array:
        return np.log(sum(1 / gap for _, gap in self._gaps(x)))

    def series(self, x: Array, order: int) -> Array:
        terms = [
            sum(-sign * (-sign / gap) ** k / k for sign, gap in self._gaps(x))
            for k in range(1, order + 1)
        ]
        return np.array([self.coordinate(x), *terms])

    def _gaps(self, x: Array) -> list[tuple[int, Array]]:
        ends = zip((1, -1), self.support, self.margins, strict=True)
        return [
            (sign, sign * (x - end) + margin) for sign, end, margin in ends if math.isfinite(end)
        ]


def series_product(a: Array, b: Array) -> Array:
    """The product of two Taylor series, to the order that they have."""
    return np.array([(a[: k + 1] * b[k::-1]).sum(axis=0) for k in range(len(a))])
