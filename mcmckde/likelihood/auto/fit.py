"""Find the posterior's separate modes, and fit the default estimator about each."""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood.auto.peak_fit import PeakFit
from mcmckde.likelihood.auto.scales import Scale
from mcmckde.multivariate.fit import fit_kernel_estimate
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior

# The search for separate modes needs only a rough density. The number was set by hand, for speed.
_PILOT_DRAWS = 1500


def min_distinct_draws(d: int) -> int:
    """Five draws, a number set by hand, for each coefficient of a quadratic in d variables."""
    return 5 * (d + 1) * (d + 2) // 2


def fit_peaks(draws: Draws, log_prior: Array) -> list[PeakFit]:
    """Fit about each mode of a pilot kernel estimate of the posterior, and return the fits with the
    highest first. Each draw is assigned to its nearest mode."""
    free = draws.with_values(Scale.fit(draws.values, draws.box, log_prior).transform(draws.values))
    step = math.ceil(len(run_starts(free)) / _PILOT_DRAWS)
    thinned = free.subset(np.arange(free.n) % step == 0)
    posterior = BandwidthLogPosterior.of(
        thinned, SelectorOptions(structure="diag", prescale="sphere")
    )
    pilot = fit_kernel_estimate(thinned, posterior.matrices(posterior.mode)[0], posterior.options)
    whitener = np.linalg.inv(np.linalg.cholesky(pilot.H))
    distances = [np.square((free.values - mode) @ whitener.T).sum(axis=1) for mode in pilot.modes]
    nearest = np.argmin(distances, axis=0)
    counts = np.bincount(nearest[run_starts(draws)])
    large = np.flatnonzero(counts >= min_distinct_draws(draws.d))
    clusters = [nearest == k for k in large] if len(large) > 1 else [np.full(draws.n, True)]
    peak_fits = [PeakFit.fit(draws, log_prior, own) for own in clusters]
    return sorted(peak_fits, key=lambda peak_fit: -peak_fit.max_loglik)
