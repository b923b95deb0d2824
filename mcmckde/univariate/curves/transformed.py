"""A curve fitted on another scale, seen on the variable's own."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmckde.core.transforms import Transform, series_product
from mcmckde.core.types import Array, Interval
from mcmckde.univariate.curves.curve import Curve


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
