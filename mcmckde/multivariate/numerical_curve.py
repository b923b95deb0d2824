"""A curve that is known point by point, and is integrated and differentiated numerically."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.types import Array, Interval
from mcmckde.multivariate.mixture import LOG_ZERO, LogDensity

# There is a knot at this many quantiles, and as many again evenly spaced. Set by hand.
_KNOTS = 200
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class NumericalCurve:
    """A `Curve` from the log density of (m, 1) points."""

    evaluate: Callable[[Array], LogDensity]
    support: Interval
    knots: Array

    @classmethod
    def around(
        cls, evaluate: Callable[[Array], LogDensity], support: Interval, sample: Array
    ) -> Self:
        """With knots where a sample from the density lies, and ever more sparsely beyond."""
        quantiles = np.quantile(sample, np.linspace(0, 1, _KNOTS))
        ends, beyond = quantiles[[0, -1]], np.geomspace(1e-3, 1e3, 120) * np.ptp(quantiles)
        knots = [
            quantiles,
            np.linspace(ends[0], ends[1], _KNOTS),
            ends[0] - beyond,
            ends[1] + beyond,
        ]
        points = np.unique(np.concatenate(knots).clip(*support))
        # The differences of knots that nearly coincide would be all rounding.
        apart = np.diff(points) > 1e-9 * np.ptp(quantiles[[_KNOTS // 4, -_KNOTS // 4]])
        return cls(evaluate, support, points[np.append(apart, True)])

    @property
    def error_length(self) -> float:
        """That of a fit with a few parameters: about one turn for each."""
        return 4 * math.pi

    def log_density(self, x: Array) -> Array:
        log_f = self.evaluate(x[:, None]).log_f
        return np.where(log_f > LOG_ZERO, log_f, -np.inf)

    def relative_error(self, x: Array) -> Array:
        return np.sqrt(self.evaluate(x[:, None]).variance)

    def cdf(self, x: Array) -> Array:
        x = np.clip(x, self.knots[0], self.knots[-1])
        cell = np.searchsorted(self.knots, x, side="right") - 1
        below = self._cumulative[cell] + self._integral(self.knots[cell], x)
        return np.minimum(below / self._cumulative[-1], 1.0)

    def derivative(self, x: Array, order: int) -> Array:
        """That of the polynomial through nearby points, which all lie within the support."""
        offsets = np.arange(order + 3.0)
        step = np.interp(x, self.knots, np.gradient(self.knots))
        step = np.minimum(
            np.maximum(step, np.median(np.diff(self.knots))), np.ptp(self.knots) / 50
        ) / (4 if order > 2 else 20)
        first = np.clip(
            x - step * offsets.mean(), self.support[0], self.support[1] - step * offsets[-1]
        )
        points = np.clip(first[:, None] + step[:, None] * offsets, *self.support)
        heights = np.exp(self.log_density(points.ravel())).reshape(points.shape)
        powers = ((points - x[:, None]) / step[:, None])[..., None] ** offsets
        series = np.linalg.solve(powers, heights[..., None])[:, order, 0]
        return math.factorial(order) * series / step**order

    @cached_property
    def _cumulative(self) -> Array:
        return np.append(0, np.cumsum(self._integral(self.knots[:-1], self.knots[1:])))

    def _integral(self, lower: Array, upper: Array) -> Array:
        half = (upper - lower) / 2
        points = lower[:, None] + half[:, None] * (1 + _NODES)
        return half * (np.exp(self.log_density(points.ravel())).reshape(points.shape) @ _WEIGHTS)
