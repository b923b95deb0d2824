"""From draws and their log prior to an estimated likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from mcmckde.core.draws import Draws, kish_ess
from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.diagnostics.checks import check_draws
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood.auto.peak_fit import PeakFit
from mcmckde.likelihood.auto.scales import Scale
from mcmckde.likelihood.checks import check_likelihood
from mcmckde.likelihood.kernel_sum import KernelSum
from mcmckde.likelihood.surface import LikelihoodSurface
from mcmckde.multivariate.fit import fit_kernel_estimate
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix

LIKELIHOOD_METHODS = [name for name in MATRIX_METHODS if name != "tail"]

# The search for separate peaks needs only a rough density.
_SCOUTING_DRAWS = 1500


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    draws: Draws
    surfaces: tuple[LikelihoodSurface, ...]
    """One for each peak, the highest first."""
    peak_fit: PeakFit
    """The default estimate about the highest peak. Every method takes its curvature, its error
    and its doubts from it: a kernel sum is too rough to give them."""
    H: Array
    size: float

    @property
    def peak(self) -> Array:
        return self.surfaces[0].peak

    @property
    def on_bound(self) -> Array:
        return (self.peak[:, None] == self.draws.box).any(axis=1)

    @property
    def error(self) -> Array:
        own = self.peak_fit.error / self.peak_fit.scale.slope(self.peak_fit.peak)
        return np.hypot(own, self.peak - self.peak_fit.peak)


def fit_likelihood(draws: Draws, log_prior: Array, bw: str | Array) -> LikelihoodEstimate:
    """The named methods choose a diagonal matrix on scaled draws, as the paper does."""
    check_nondegenerate(draws)
    if (moves := len(run_starts(draws))) < _fewest_draws(draws.d):
        raise InputError(
            f"{draws.label}: {moves} distinct draws are too few to trace a likelihood in "
            f"{draws.d} dimensions, which takes at least {_fewest_draws(draws.d)}."
        )
    draws = check_draws(draws)
    peak_fits = _fit_peaks(draws, log_prior)
    peak_fit = peak_fits[0]
    if isinstance(bw, str) and bw == "auto":
        found, weights = (
            LikelihoodEstimate(draws, tuple(peak_fits), peak_fit, peak_fit.H, peak_fit.size),
            peak_fit.weights,
        )
    else:
        H = (
            select_matrix(draws, bw, SelectorOptions(structure="diag"))
            if isinstance(bw, str)
            else bw
        )
        kernel_sum = KernelSum(draws, log_prior, H)
        weights = kernel_sum.weights
        size = kish_ess(np.add.reduceat(weights, run_starts(draws)))
        found = LikelihoodEstimate(
            draws, (kernel_sum,), peak_fit, H, float(min(size, peak_fit.size))
        )
    check_likelihood(draws, peak_fits, found.peak, found.size, weights)
    return found


def _fewest_draws(d: int) -> int:
    """Five for each coefficient of a quadratic."""
    return 5 * (d + 1) * (d + 2) // 2


def _fit_peaks(draws: Draws, log_prior: Array) -> list[PeakFit]:
    """A fit about each mode of the posterior's density under the Bayesian bandwidth."""
    free = draws.with_values(Scale.fitted(draws.values, draws.box, log_prior).free(draws.values))
    step = math.ceil(len(run_starts(free)) / _SCOUTING_DRAWS)
    thinned = free.subset(np.arange(free.n) % step == 0)
    posterior = BandwidthLogPosterior.of(
        thinned, SelectorOptions(structure="diag", prescale="sphere")
    )
    scout = fit_kernel_estimate(thinned, posterior.matrices(posterior.mode)[0], posterior.options)
    whitener = np.linalg.inv(np.linalg.cholesky(scout.H))
    distances = [np.square((free.values - mode) @ whitener.T).sum(axis=1) for mode in scout.modes]
    nearest = np.argmin(distances, axis=0)
    counts = np.bincount(nearest[run_starts(draws)])
    large = np.flatnonzero(counts >= _fewest_draws(draws.d))
    owners = [nearest == k for k in large] if len(large) > 1 else [np.full(draws.n, True)]
    peak_fits = [PeakFit.fitted(draws, log_prior, own) for own in owners]
    return sorted(peak_fits, key=lambda peak_fit: -peak_fit.height)
