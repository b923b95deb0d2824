"""The scale on which a likelihood is smoothed: nearly free of bounds, and nearly symmetric."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmckde.draws import Array

# How far beyond a bound, in the draws' sds, the logarithm's pole may be put. The least is all but
# the plain log or logit, and the greatest all but the identity.
_SHIFTS = (1e-3, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


@dataclass(frozen=True, eq=False)
class Scale:
    """u = log(x - a) - log(b - x) for each column; an infinite pole drops its term, two leave x.

    The poles a and b lie a little beyond the bounds, so a maximum on a bound has a finite u.
    """

    a: Array
    b: Array

    @classmethod
    def fitted(cls, x: Array, box: Array) -> Self:
        """For each column, the shift under which the draws are most likely to be normal."""
        sd = x.std(axis=0)
        scales = [cls(box[:, 0] - shift * sd, box[:, 1] + shift * sd) for shift in _SHIFTS]
        fits = [s.log_slope(x).mean(axis=0) - np.log(s.free(x).std(axis=0)) for s in scales]
        shift = np.take(_SHIFTS, np.argmax(fits, axis=0)) * sd
        # Where the draws run flat into a bound, a near pole would stretch the sliver beside it, in
        # which the kernel is zero, over much of the scale.
        for side, ranks in enumerate(([0.01, 0.04, 0.5], [0.99, 0.96, 0.5])):
            near, far, median = np.abs(np.quantile(x, ranks, axis=0) - box[:, side])
            flat = (near < 0.4 * far) & (far > 0.04 * median)
            shift = np.where(flat, np.maximum(shift, 3 * median), shift)
        return cls(box[:, 0] - shift, box[:, 1] + shift)

    def free(self, x: Array) -> Array:
        below, above = np.isfinite(self.a), np.isfinite(self.b)
        rise = np.log(np.where(below, x - np.where(below, self.a, 0), 1))
        fall = np.log(np.where(above, np.where(above, self.b, 0) - x, 1))
        return np.where(below | above, rise - fall, x)

    def natural(self, u: Array) -> Array:
        from scipy.special import expit

        x = np.array(u, dtype=float)
        for k, (a, b) in enumerate(zip(self.a, self.b, strict=True)):
            if np.isfinite(a) and np.isfinite(b):
                x[..., k] = a + (b - a) * expit(u[..., k])
            elif np.isfinite(a):
                x[..., k] = a + np.exp(np.minimum(u[..., k], 700))
            elif np.isfinite(b):
                x[..., k] = b - np.exp(np.minimum(-u[..., k], 700))
        return x

    def slope(self, x: Array) -> Array:
        """du/dx."""
        slope = 1 / (x - self.a) + 1 / (self.b - x)
        return np.where(np.isfinite(self.a) | np.isfinite(self.b), slope, 1.0)

    def log_slope(self, x: Array) -> Array:
        return np.log(self.slope(x))
