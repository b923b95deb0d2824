"""`DerivedEstimate`: maximum likelihood for a function of the parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcmckde.core.errors import InputError, collect_warnings, warn
from mcmckde.core.roots import find_root
from mcmckde.core.types import Array
from mcmckde.core.validation import check_probability
from mcmckde.likelihood.estimate import EXTRAPOLATED, LikelihoodEstimate
from mcmckde.likelihood.surface import LikelihoodSurface

# Derivatives are central differences over this many standard errors.
_STEP = 1e-4

# A confidence region that reaches this many standard errors is taken to have no end. Set by hand.
_MAX_REACH = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class DerivedEstimate:
    r"""The estimate of a function g of the parameters. Made by `LikelihoodFit.derived`.

    It is $g(\hat\theta)$. By the delta method its variance is $\nabla g^\top C \, \nabla g$, where
    $C$ is the fit's `cov`.
    """

    _estimate: LikelihoodEstimate
    _function: Callable[[pd.Series], Any]

    def __post_init__(self) -> None:
        if not np.isfinite(self.mle):
            raise InputError(f"The function is {self.mle} at the estimate; it must be finite.")

    @cached_property
    def mle(self) -> float:
        """The function at the maximum, which is its own maximum-likelihood estimate."""
        return self._at(self._estimate.peak)

    @cached_property
    def se(self) -> float:
        """The standard error by the delta method. If the function depends on a parameter that is
        on a bound, it is the longer distance over which the profile falls by one half."""
        estimate = self._estimate
        steps = np.diag(estimate.se / 10)[estimate.on_bound]
        moved = np.clip(estimate.peak + np.vstack([steps, -steps]), *estimate.draws.box.T)
        if any(self._at(point) != self.mle for point in moved):
            return float(np.abs(self._interval(0.5)[0] - self.mle).max())
        slope = self._slope(self._values, estimate.peak)
        return float(np.sqrt(slope @ estimate.covariance @ slope))

    @collect_warnings()
    def confint(self, prob: float = 0.95) -> Array:
        """The profile-likelihood interval: the range of the function over the region in which the
        log-likelihood is within half the chi-square quantile of its maximum.

        Parameters
        ----------
        prob
            The interval's confidence.

        Returns
        -------
        numpy.ndarray
            The lower and the upper end. Either may be infinite.
        """
        from scipy.special import chdtri

        ends, far = self._interval(chdtri(1, 1 - check_probability("prob", prob)) / 2)
        if far:
            warn("the derived estimate", f"an end of the interval {EXTRAPOLATED}")
        return ends

    def __repr__(self) -> str:
        return f"DerivedEstimate(mle={self.mle:.4g}, se={self.se:.4g})"

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self._estimate.draws.names, tupleize_cols=False)

    def _at(self, theta: Array) -> float:
        with np.errstate(all="ignore"):
            value = np.asarray(self._function(pd.Series(theta.copy(), self._index)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise InputError(f"The function must return one real number; got {value!r}.")
        return float(value.item())

    def _values(self, points: Array) -> Array:
        return np.array([self._at(point) for point in points])

    def _slope(self, function: Callable[[Array], Array], theta: Array) -> Array:
        steps, box = np.diag(_STEP * self._estimate.se), self._estimate.draws.box
        up, down = np.clip(theta + steps, *box.T), np.clip(theta - steps, *box.T)
        with np.errstate(invalid="ignore"):
            rise = np.subtract(*function(np.vstack([up, down])).reshape(2, -1))
        return np.nan_to_num(rise, posinf=0, neginf=0) / np.diag(up - down)

    def _interval(self, drop: float) -> tuple[Array, bool]:
        """The ends, and whether either is extrapolated."""
        estimate, level = self._estimate, self._estimate.max_loglik - drop
        found = [
            self._extreme(surface, level, sign)
            for surface in estimate.surfaces
            if surface.loglik(surface.peak[None])[0] > level
            for sign in (-1, 1)
        ]
        ends = [value for value, _ in found]
        if self._has_pole([point for _, point in found[:2]], max(ends) - min(ends)):
            ends = [-np.inf, np.inf]
        far = any(estimate.default.is_extrapolated(point) for _, point in found[:2])
        return np.array([min(ends), max(ends)]), far

    def _extreme(self, surface: LikelihoodSurface, level: float, sign: int) -> tuple[float, Array]:
        """The greatest value of sign * g where log L >= level, and the point that has it."""
        from scipy.optimize import minimize

        peak, se, box = surface.peak, self._estimate.se, self._estimate.draws.box
        starts = self._starts(surface, level)
        gains = sign * (self._values(starts) - self._at(peak))
        best = int(np.nanargmax(gains))
        unit = np.abs(gains[np.isfinite(gains)]).max() or 1.0

        def place(z: Array) -> Array:
            return np.clip(peak + se * z, *box.T)

        def loss(z: Array) -> float:
            gain = sign * (self._at(place(z)) - self._at(peak)) / unit
            return -float(np.arcsinh(np.nan_to_num(gain, nan=-1e6)))

        def loss_slope(z: Array) -> Array:
            return (
                self._slope(lambda x: np.array([loss(z) for z in (x - peak) / se]), place(z)) * se
            )

        within = {
            "type": "ineq",
            "fun": lambda z: surface.loglik(place(z)[None]) - level,
            "jac": lambda z: self._slope(surface.loglik, place(z)) * se,
        }
        limits = np.clip((box - peak[:, None]) / se[:, None], -_MAX_REACH, _MAX_REACH)
        start = (starts[best] - peak) / se
        z = minimize(
            loss, start, jac=loss_slope, bounds=limits, constraints=within, method="SLSQP", tol=1e-8
        ).x
        z = (_pull_within(surface, level - 1e-6, place(z)) - peak) / se
        z = min(z, start, key=loss)
        # Towards an open side of the region, the function may still be growing or have a limit.
        gain, nearer = np.sinh(-np.clip([loss(z), loss(z / 3)], -700, 700))
        is_open = np.abs(z).max() > 0.99 * _MAX_REACH and gain > 2 * nearer
        return sign * np.inf if is_open else self._at(place(z)), place(z)

    def _has_pole(self, ends: list[Array], width: float) -> bool:
        """Whether the function jumps through infinity between the two points, as a ratio does
        where its denominator changes sign. Bisection then finds no point with a value between."""
        from scipy.optimize import bisect

        low, high = ends
        middle = (self._at(low) + self._at(high)) / 2
        if not 0 < width < np.inf or not self._at(low) < middle < self._at(high):
            return False

        def excess(share: float) -> float:
            return float(np.nan_to_num(self._at(low + share * (high - low)) - middle))

        return abs(excess(bisect(excess, 0, 1, xtol=1e-15))) > width

    def _starts(self, surface: LikelihoodSurface, level: float) -> Array:
        """Points of the region: its peak, and the ends of the normal approximation's intervals for
        the function and for each parameter."""
        covariance, peak = self._estimate.covariance, surface.peak
        slopes = np.vstack([self._slope(self._values, peak), np.eye(len(peak))])
        variances = np.einsum("ij,jk,ik->i", slopes, covariance, slopes)
        drop = surface.loglik(peak[None])[0] - level
        steps = slopes @ covariance * np.sqrt(2 * drop / (variances[:, None] + 1e-300))
        ends = np.clip(peak + np.vstack([steps, -steps]), *self._estimate.draws.box.T)
        return np.array([peak, *(_pull_within(surface, level, end) for end in ends)])


def _pull_within(surface: LikelihoodSurface, level: float, point: Array) -> Array:
    """The point, moved towards the peak if need be until log L is at the level."""

    def excess(share: float) -> float:
        return float(
            surface.loglik((surface.peak + share * (point - surface.peak))[None])[0] - level
        )

    if excess(1) >= 0:
        return point
    return surface.peak + find_root(excess, 0, 1, 1e-9) * (point - surface.peak)
