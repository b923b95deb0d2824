"""The default curve for one group of draws: an average of fits to a histogram, and its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.ecdf import SmoothedECDF
from mcmckde.univariate.auto.candidates import (
    BINS_PER_KNOT,
    Candidate,
    fit_candidates,
    fit_skipped_shapes,
)
from mcmckde.univariate.auto.covariance import between_runs, fit_root
from mcmckde.univariate.auto.histogram import Histogram
from mcmckde.univariate.curves.log_spline import CurveErrors, LogSplineCurve

# Fits are weighted by exp(score / this), more evenly than by their likelihoods. It was chosen with
# the complexity penalty, on shapes that were not kept. benchmarks/tuning_marginal.py varies it.
_TEMPERATURE = 2.0
# Fits with less weight than this, relative to the best, are dropped. It was set by hand.
_MIN_WEIGHT = 1e-7

# Favouring simple shapes lowers the squared error, but would make the bands too narrow. So for the
# bands a fit's weight is multiplied by its edf to this power, which was set by hand.
_ERROR_EDF_POWER = 2.0

# The first and the largest number of knots, set by hand. The same benchmark varies the first.
_KNOTS, _MAX_KNOTS = 32, 256

# A fit's log density counts as at most this far from the average's, where that is far from any
# draw. It was set by hand.
_MAX_OFFSET = 3.0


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

        The root is that of the same two terms: the covariance within the fits, and between them.
        """
        histogram, draws = self.histogram, self.draws
        fits = self.fits + fit_skipped_shapes(histogram, self.fits)
        shares = np.exp(np.array([fit.score - fits[0].score for fit in fits]) / _TEMPERATURE)
        cautious = shares * np.array([max(fit.edf, 1) for fit in fits]) ** _ERROR_EDF_POWER
        kept = np.flatnonzero((cautious > 0.02 * cautious.max()) | (shares > 0.02))
        shares, cautious = shares[kept] / shares[kept].sum(), cautious[kept] / cautious[kept].sum()
        offsets = np.array([fits[k].log_counts for k in kept]) - self._log_counts
        roots = [fit_root(fits[k]) for k in kept]

        within = np.hstack([np.sqrt(s) * root for s, root in zip(shares, roots, strict=True)])
        bins = np.searchsorted(histogram.edges[1:-1], (draws.x - self.ecdf.origin) / self.ecdf.unit)
        between = offsets.clip(-_MAX_OFFSET, _MAX_OFFSET).T * np.sqrt(shares)
        # The counts move the average through each fit, and through the fits' weights.
        posterior = np.hstack([within, between / np.sqrt(_TEMPERATURE)])
        root, unseen = between_runs(posterior, np.exp(self._log_counts), bins, draws)
        # Half of the fits' disagreement is in the root already, and the rest counts as bias.
        smoothing = np.sqrt(unseen + np.square(between).sum(axis=1) / 2)

        ratio = (np.square(root).sum(axis=1) + unseen) / (np.square(posterior).sum(axis=1) + 1e-300)
        variances = ratio * np.array([np.square(root).sum(axis=1) for root in roots])
        heights = np.exp(np.minimum(offsets, 200))
        error = cautious @ np.sqrt(variances * heights**2 + (heights - 1) ** 2)
        directions = np.hstack([np.sqrt(s) * root for s, root in zip(cautious, roots, strict=True)])
        filled = np.flatnonzero(histogram.counts)
        length = _curve_length(directions[filled[0] : filled[-1] + 1])
        return CurveErrors(np.minimum(error, 1e3), length, root, smoothing)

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


def _curve_length(root: Array) -> float:
    """The length of the path that a root's rows trace on the unit sphere."""
    directions = root / (np.linalg.norm(root, axis=1, keepdims=True) + 1e-300)
    return float(np.linalg.norm(np.diff(directions, axis=0), axis=1).sum())
