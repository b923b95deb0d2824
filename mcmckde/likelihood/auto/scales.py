"""The scale on which a likelihood is smoothed: nearly free of bounds, and nearly symmetric."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmckde.core.transforms import ShiftedLogit
from mcmckde.core.types import Array

# How far beyond a bound, in the draws' sds, the logarithm's pole may be put. The least is all but
# the plain log or logit, and the greatest all but the identity. The grid was set by hand, as were
# the thresholds in `Scale.fit`.
_SHIFTS = (1e-3, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


@dataclass(frozen=True, eq=False)
class Scale:
    """u = log(x - a) - log(b - x) for each column; an infinite pole drops its term, two leave x.

    The poles a and b lie a little beyond the bounds, so a maximum on a bound has a finite u.
    """

    a: Array
    b: Array

    @classmethod
    def fit(cls, x: Array, box: Array, log_prior: Array) -> Self:
        """Choose for each column the shift that maximises the normal likelihood of u. Where the
        draws come close to a bound, choose it by how the likelihood behaves at that bound."""
        sd = x.std(axis=0)
        scales = [cls(box[:, 0] - shift * sd, box[:, 1] + shift * sd) for shift in _SHIFTS]
        fits = [s.log_slope(x).mean(axis=0) - np.log(s.transform(x).std(axis=0)) for s in scales]
        shifts = np.tile(np.take(_SHIFTS, np.argmax(fits, axis=0)) * sd, (2, 1))
        for k, side in np.argwhere(np.isfinite(box)):
            distance = np.abs(x[:, k] - box[k, side])
            nearest, near, median = np.quantile(distance, [0.01, 0.04, 0.5])
            if nearest > 0.15 * median:
                continue
            if abs(_boundary_exponent(distance, np.delete(x / sd, k, axis=1), log_prior)) > 0.45:
                # A power of the distance is a straight line in the plain logarithm.
                shifts[side, k] = min(_SHIFTS[0] * sd[k], max(nearest / 100, 1e-9 * sd[k]))
            elif near > 0.02 * median:
                # A near pole would stretch the thin strip in which the kernel is zero over much of
                # the scale.
                shifts[side, k] = max(shifts[side, k], 3 * median)
        return cls(box[:, 0] - shifts[0], box[:, 1] + shifts[1])

    def transform(self, x: Array) -> Array:
        return self._by_column(ShiftedLogit.coordinate, x)

    def _by_column(self, method: Callable[[ShiftedLogit, Array], Array], x: Array) -> Array:
        columns = map(ShiftedLogit, zip(self.a.tolist(), self.b.tolist(), strict=True))
        return np.stack([method(own, x[..., k]) for k, own in enumerate(columns)], axis=-1)

    def inverse(self, u: Array) -> Array:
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


def _boundary_exponent(distance: Array, others: Array, log_prior: Array) -> float:
    """The exponent a in L ~ distance^a near a bound: the posterior's, by Hill's (1975) estimator on
    the nearest 5% of the draws, less the prior's, by least squares."""
    limit = np.quantile(distance, 0.05)
    near = (distance > 0) & (distance < limit)
    if near.sum() < 10:
        return 0.0
    logs, rest = np.log(distance[near] / limit), others[near] - others[near].mean(axis=0)
    design = np.column_stack([logs, np.ones(len(logs)), rest, rest**2])
    of_posterior = -1 / logs.mean() - 1
    of_prior = np.linalg.lstsq(design, log_prior[near])[0][0]
    return float(of_posterior - of_prior)
