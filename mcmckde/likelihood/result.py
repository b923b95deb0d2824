"""`LikelihoodFit`: a maximum-likelihood estimate, and the inference that goes with it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcmckde.core.errors import InputError, collect_warnings, not_found, warn
from mcmckde.core.types import Array
from mcmckde.core.validation import as_points, check_probability, real_array
from mcmckde.likelihood import profiles
from mcmckde.likelihood.derived import DerivedEstimate
from mcmckde.likelihood.estimate import EXTRAPOLATED, LikelihoodEstimate
from mcmckde.likelihood.zoom_prior import WIDTH_IN_SE, ZoomPrior

# The number of points was set by hand. The drop is that of a 99% interval, 6.63 / 2, rounded up.
_PROFILE_POINTS, _PROFILE_DROP = 41, 3.5


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, from `LikelihoodFit.lr_test`.

    Attributes
    ----------
    statistic
        Twice the log-likelihood that is lost under the hypothesis.
    pvalue
        The probability of a larger statistic if the hypothesis holds.
    df
        The degrees of freedom: how many parameters were fixed.
    """

    statistic: float
    pvalue: float
    df: int


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodFit:
    """The likelihood estimated from posterior draws. Made by `mckl`; it never changes.

    Examples
    --------
    >>> import numpy as np
    >>> import mcmckde as mk
    >>> x = np.random.default_rng(0).normal(size=(4, 1000))
    >>> fit = mk.mckl({"mu": 5 + x}, ["mu"], log_prior=0)
    >>> fit.confint(0.95).round().to_numpy()
    array([[3., 7.]])
    """

    _estimate: LikelihoodEstimate
    _resample: Callable[..., "LikelihoodFit"] | None = None

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The parameters' labels."""
        return self._estimate.draws.names

    @property
    def mle(self) -> pd.Series:
        """The maximum-likelihood estimate, by parameter."""
        return self._series(self._estimate.peak, "mle")

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information, with the kernel's own width taken out.

        A parameter on a bound has none; it is given the distance over which its profile falls by
        one half, squared, which is the same thing for an interior maximum.
        """
        return pd.DataFrame(self._estimate.covariance.copy(), self.mle.index, self.mle.index)

    @property
    def se(self) -> pd.Series:
        """Standard errors: the uncertainty that the data leave."""
        return self._series(self._estimate.se, "se")

    @property
    def mcse(self) -> pd.Series:
        """How far `mle` may be from the exact one: Monte Carlo error and smoothing bias."""
        return self._series(self._estimate.error, "mcse")

    @property
    def ess(self) -> float:
        """The effective number of draws under the kernel at the maximum."""
        return self._estimate.ess

    @property
    def H(self) -> Array:
        """The kernel's covariance at the maximum, in the parameters' units."""
        return self._estimate.H.copy()

    @property
    def uses_gradients(self) -> bool:
        """Whether the likelihood was estimated from the model's gradients, by Fisher's identity."""
        return self._estimate.uses_gradients

    def loglik(self, theta: ArrayLike | Mapping[Hashable, float]) -> Array | float:
        """The log-likelihood less its maximum.

        More than about four posterior sds from the draws it is an extrapolation.

        Parameters
        ----------
        theta
            `(..., d)` points with columns in the order of `names`, or `{name: value}`.

        Returns
        -------
        float or numpy.ndarray
            One value for each point: zero at `mle`, and `-inf` outside the bounds.
        """
        points, shape = as_points(theta, self.names)
        box, out = self._estimate.draws.box, np.full(len(points), -np.inf)
        inside = (np.isfinite(points) & (points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
        logliks = [surface.loglik(points[inside]) for surface in self._estimate.surfaces]
        out[inside] = self._subtract_maximum(np.max(logliks, axis=0))
        return out.reshape(shape)[()]

    def profile(self, name: Hashable, values: ArrayLike | None = None) -> pd.Series:
        """One parameter's log-likelihood, maximised over the others.

        Parameters
        ----------
        name
            The parameter.
        values
            Where to take it, within its bounds. By default they span what a 99% interval does.

        Returns
        -------
        pandas.Series
            Indexed by the distinct values, ascending; zero at the maximum.
        """
        k = self._column(name)
        if values is None:
            ends, _ = self._interval(k, _PROFILE_DROP)
            peak, reach = self._estimate.peak[k], 3 * self._estimate.se[k]
            lower, upper = np.where(np.isfinite(ends), ends, [peak - reach, peak + reach])
            values = np.append(np.linspace(lower, upper, _PROFILE_POINTS), peak)
        at = np.unique(self._within_bounds(k, values))
        logliks = [profiles.evaluate_profile(surface, k, at) for surface in self._estimate.surfaces]
        return pd.Series(
            self._subtract_maximum(np.max(logliks, axis=0)), pd.Index(at, name=name), name="loglik"
        )

    @collect_warnings()
    def confint(self, prob: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood confidence intervals.

        Parameters
        ----------
        prob
            The confidence of each interval.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper` for each parameter. Where a profile never falls far enough, the end
            is the bound, which may be infinite.
        """
        from scipy.special import chdtri

        drop, rows = chdtri(1, 1 - check_probability("prob", prob)) / 2, []
        for k in range(len(self.names)):
            ends, far = self._interval(k, drop)
            rows.append(ends)
            if far:
                warn(self._estimate.draws.column(k).label, f"an end of the interval {EXTRAPOLATED}")
        return pd.DataFrame(rows, self.mle.index, ["lower", "upper"])

    def lr_test(self, values: Mapping[Hashable, float]) -> LikelihoodRatio:
        """The likelihood-ratio test that some parameters have given values.

        Parameters
        ----------
        values
            The hypothesis, as `{name: value}`. If exactly one value is a bound, the p-value is from
            Self and Liang's (1987) mixture of chi-squares.

        Returns
        -------
        LikelihoodRatio
            A named tuple of `statistic`, `pvalue` and `df`.
        """
        from scipy.special import chdtrc

        if not isinstance(values, Mapping) or not values:
            raise InputError(f"Give the hypothesis as {{name: value}}; got {values!r}.")
        fixed = np.array([self._column(name) for name in values])
        at = np.hstack([self._within_bounds(self._column(name), values[name]) for name in values])
        if len(at) != len(fixed):
            raise InputError(f"Give one value for each parameter; got {values!r}.")
        found = [
            profiles.maximise_constrained(s, fixed, at, self._estimate.se)
            for s in self._estimate.surfaces
        ]
        best = int(np.argmax([maximum.loglik for maximum in found]))
        loglik, point = found[best]
        statistic, df = abs(2 * float(self._subtract_maximum(loglik))), len(fixed)
        if best == 0 and self._estimate.default.is_extrapolated(point):
            warn(self._estimate.draws.label, f"the hypothesis {EXTRAPOLATED}")
        pvalue = float(chdtrc(df, statistic))
        if np.sum(at[:, None] == self._estimate.draws.box[fixed]) == 1 and statistic > 1e-9:
            pvalue = (pvalue + (float(chdtrc(df - 1, statistic)) if df > 1 else 0.0)) / 2
        return LikelihoodRatio(statistic, pvalue, df)

    def derived(self, function: Callable[[pd.Series], float]) -> DerivedEstimate:
        """The estimate, standard error and profile interval of a function of the parameters.

        Parameters
        ----------
        function
            From a `Series` like `mle` to a number, such as `lambda t: t["step"] / t["noise"]`.

        Returns
        -------
        DerivedEstimate
            It has `mle`, `se` and `confint(prob)`.
        """
        if not callable(function):
            raise InputError(f"derived takes a function of the parameters; got {function!r}.")
        return DerivedEstimate(self._estimate, function)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A table of the estimates, their errors and their intervals.

        Parameters
        ----------
        prob
            The confidence of each interval, as in `confint`.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: `mle`, `se`, `mcse`, the interval `ci_lb` to `ci_ub`, and a
            `note` that says if the maximum is on a bound.
        """
        interval = self.confint(prob).set_axis(["ci_lb", "ci_ub"], axis=1)
        table = pd.concat([self.mle, self.se, self.mcse, interval], axis=1)
        return table.assign(note=np.where(self._estimate.on_bound, "on a bound", ""))

    def zoom(self, **sample_options: Any) -> "LikelihoodFit | ZoomPrior":
        """Sample again under a prior centred on the estimate, to put more draws about it.

        The prior is independent normals, three standard errors wide. A copy of the model is
        sampled; the model itself is not changed.

        Parameters
        ----------
        **sample_options
            Passed to `pm.sample`. They are refused if `mckl` was given no `model`.

        Returns
        -------
        LikelihoodFit or ZoomPrior
            The new fit; or without a model that prior, for your own sampler.
        """
        prior = ZoomPrior(self.mle.rename("mean"), WIDTH_IN_SE * self.se.rename("sd"))
        if self._resample is not None:
            return self._resample(prior, **sample_options)
        if sample_options:
            raise InputError("zoom's options are for pm.sample, and mckl was given no model=.")
        return prior

    def __repr__(self) -> str:
        table = pd.concat([self.mle, self.se, self.mcse], axis=1)
        head = f"LikelihoodFit ({self.ess:.0f} effective draws at the maximum)"
        return f"{head}\n{table.to_string(float_format='{:.4g}'.format)}"

    def _subtract_maximum(self, loglik: Array | float) -> Array:
        return np.minimum(loglik - self._estimate.max_loglik, 0.0)

    def _interval(self, k: int, drop: float) -> tuple[Array, bool]:
        """The outermost values at which the profile is within `drop` of the maximum, and whether
        either is extrapolated."""
        estimate, level = self._estimate, self._estimate.max_loglik - drop
        step = min(self._estimate.se[k], 2 * estimate.draws.sd[k]) * 0.7
        found = [
            profiles.find_crossing(surface, k, level, sign * step, bound)
            for surface in estimate.surfaces
            if surface.loglik(surface.peak[None])[0] > level
            for sign, bound in zip((-1, 1), estimate.draws.box[k], strict=True)
        ]
        ends = [crossing.value for crossing in found]
        far = any(self._estimate.default.is_extrapolated(crossing.point) for crossing in found[:2])
        return np.array([min(ends), max(ends)]), far

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), pd.Index(self.names, tupleize_cols=False), name=name)

    def _column(self, name: Hashable) -> int:
        if name not in self.names:
            raise not_found("parameter", name, self.names)
        return self.names.index(name)

    def _within_bounds(self, k: int, values: ArrayLike) -> Array:
        at, (lower, upper) = real_array(values, "values").ravel(), self._estimate.draws.box[k]
        if not np.all(np.isfinite(at) & (at >= lower) & (at <= upper)):
            raise InputError(f"{self.names[k]}: values must be finite, from {lower} to {upper}.")
        return at
