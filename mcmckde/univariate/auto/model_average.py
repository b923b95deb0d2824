"""The default curve for one group of draws: an average of fits to a histogram, and its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.autocorrelation import autocorrelation_time
from mcmckde.diagnostics.ecdf import SmoothedECDF
from mcmckde.univariate.auto.candidates import BINS_PER_KNOT, Candidate, fit_candidates
from mcmckde.univariate.auto.histogram import Histogram
from mcmckde.univariate.curves.log_spline import CurveErrors, LogSplineCurve

# Fits are weighted by exp(score / this), more evenly than by their likelihoods. It was chosen with
# the complexity penalty, on shapes that were not kept. benchmarks/tuning_marginal.py varies it.
_TEMPERATURE = 2.0
# Fits with less weight than this, relative to the best, are dropped. It was set by hand.
_MIN_WEIGHT = 1e-7

# Favouring simple shapes lowers the squared error, but would make the bands too narrow. So for the
# standard error a fit's weight is multiplied by its edf to this power, which was set by hand.
_ERROR_EDF_POWER = 2.0

# The first and the largest number of knots, set by hand. The same benchmark varies the first.
_KNOTS, _MAX_KNOTS = 32, 256

# The curve's autocorrelation time is measured at these quantiles (set by hand), and interpolated.
_PROBES = np.linspace(0.02, 0.98, 13)


@dataclass(frozen=True, eq=False)
class ModelAverage:
    """f = sum_m w_m f_m, with w_m proportional to exp((loglik_m - penalty(edf_m)) / 2).

    The weights are like those of Buckland, Burnham and Augustin (1997), with another penalty.
    """

    draws: Draws
    ecdf: SmoothedECDF
    histogram: Histogram
    fits: list[Candidate]
    shares: Array

    @classmethod
    def fit(cls, draws: Draws, size: float) -> Self | None:
        """Fit draws of effective sample `size`, doubling the knots while they are too few.

        Returns `None` for draws on scales so different that floating point cannot bin them.
        """
        ecdf = SmoothedECDF(draws)
        knots = round(_KNOTS * min(max(size / 5000, 1), 1e4) ** (1 / 7))
        while True:
            histogram = Histogram.of(ecdf, size, knots * BINS_PER_KNOT, draws.circular)
            if not np.all(histogram.widths > 1e-14 * (1e-3 + np.abs(histogram.middles))):
                return None
            fits = sorted(fit_candidates(histogram), key=lambda fit: -fit.score)
            if 2 * knots > _MAX_KNOTS or not _too_coarse(histogram, fits[0], knots):
                break
            knots *= 2
        shares = np.exp(np.array([fit.score - fits[0].score for fit in fits]) / _TEMPERATURE)
        shares = shares[shares > _MIN_WEIGHT]
        return cls(draws, ecdf, histogram, fits[: len(shares)], shares / shares.sum())

    def curve(self) -> LogSplineCurve:
        histogram, ecdf = self.histogram, self.ecdf
        return LogSplineCurve(
            origin=ecdf.origin,
            unit=ecdf.unit,
            edges=histogram.edges,
            log_height=self._log_counts - np.log(histogram.widths * histogram.size),
            support=self.draws.bounds[0],
            closed=histogram.closed,
            errors=self.errors,
        )

    def errors(self) -> CurveErrors:
        """se = sum_m w_m sqrt(var_m + (f_m - f)^2), as in Buckland et al. (1997), over f.

        The counts were scaled by one autocorrelation time. A fit's value at each point has a time
        of its own, that of the draws' influence on it, and the error is corrected to that.
        """
        histogram, draws = self.histogram, self.draws
        shares = self.shares * np.array([max(fit.edf, 1) for fit in self.fits]) ** _ERROR_EDF_POWER
        kept = np.flatnonzero(shares > 0.02 * shares.max())
        shares = shares[kept] / shares[kept].sum()
        heights = np.exp(np.array([self.fits[k].log_counts for k in kept]) - self._log_counts)
        roots = [_error_root(self.fits[k]) for k in kept]
        variances = np.array([np.square(root).sum(axis=1) for root in roots])

        probes = np.searchsorted(histogram.edges[1:-1], self.ecdf.quantile(_PROBES))
        influence = sum(
            share * root[probes] @ root.T for share, root in zip(shares, roots, strict=True)
        )
        bins = np.searchsorted(histogram.edges[1:-1], (draws.x - self.ecdf.origin) / self.ecdf.unit)
        raw = [_variance_ratio(row, bins, draws, histogram) for row in influence]  # type: ignore[union-attr]
        ratios = np.convolve(np.pad(raw, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
        ratio = np.interp(np.arange(len(histogram.counts)), probes, ratios)

        spread = np.minimum(heights, 1e100)
        error = shares @ np.sqrt(ratio * variances * spread**2 + (spread - 1) ** 2)
        directions = np.hstack([np.sqrt(s) * root for s, root in zip(shares, roots, strict=True)])
        directions = directions[histogram.counts.cumsum() > 0][
            : np.flatnonzero(histogram.counts)[-1] + 1
        ]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        return CurveErrors(
            np.minimum(error, 1e3), float(np.linalg.norm(np.diff(directions, axis=0), axis=1).sum())
        )

    @cached_property
    def _log_counts(self) -> Array:
        logs = np.array([fit.log_counts for fit in self.fits])
        logs += np.log(self.shares)[:, None]
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).sum(axis=0))


def _too_coarse(histogram: Histogram, best: Candidate, knots: int) -> bool:
    """Whether the best fit uses most of its knots, or leaves more than noise unexplained."""
    bins, deviance = len(histogram.counts), histogram.deviance(best.loglik)
    return bool(best.edf > 0.6 * knots or deviance > 1.2 * bins + 5 * np.sqrt(2 * bins))


def _error_root(fit: Candidate) -> Array:
    """R, with R R' the covariance of the fit's log density over the bins."""
    design, precision = fit.linearise()
    counts = np.exp(fit.log_counts)
    curvature = (design.T * counts) @ design + precision
    sd = np.sqrt(np.diag(curvature)) + 1e-150
    values, vectors = np.linalg.eigh(curvature / np.outer(sd, sd))
    root = (design / sd) @ (vectors / np.sqrt(np.maximum(values, 1e-13)))
    # The total is fixed at one, so it carries no error.
    return root - counts @ root / counts.sum()


def _variance_ratio(influence: Array, bins: Array, draws: Draws, histogram: Histogram) -> float:
    """The variance of the mean influence over the chain, over what the scaled counts imply."""
    influence = influence - influence @ histogram.counts / histogram.size
    implied = influence**2 @ histogram.counts / histogram.size**2
    if not implied > 1e-24:
        return 1.0
    series = draws.weights * influence[bins]
    time = 1.0 if draws.independent else autocorrelation_time(series, draws.starts)
    return float(time * np.mean(series**2) / draws.n / implied)
