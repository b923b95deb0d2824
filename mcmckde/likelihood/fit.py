"""From draws and their log prior to an estimated likelihood."""

from dataclasses import dataclass

import numpy as np

from mcmckde.core.draws import Draws, kish_ess
from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.diagnostics.checks import check_draws
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood.auto.fit import fit_peaks, min_distinct_draws
from mcmckde.likelihood.auto.peak_fit import PeakFit
from mcmckde.likelihood.checks import check_likelihood
from mcmckde.likelihood.kernel_sum import KernelSum
from mcmckde.likelihood.surface import LikelihoodSurface
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix

LIKELIHOOD_METHODS = [name for name in MATRIX_METHODS if name != "tail"]


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    draws: Draws
    surfaces: tuple[LikelihoodSurface, ...]
    """One for each peak, the highest first."""
    peak_fit: PeakFit
    """The default estimate about the highest peak. Every method takes its curvature, its error
    and its warnings from it: a kernel sum is too rough to give them."""
    H: Array
    ess: float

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
    """Estimate the likelihood, which is proportional to posterior / prior (de Valpine 2004).

    `bw="auto"` uses the local polynomials of `fit_peaks`. Any other `bw` gives a `KernelSum`, for
    which a named method chooses a diagonal matrix on scaled draws (Zhang, King and Hyndman 2006).
    """
    check_nondegenerate(draws)
    if (moves := len(run_starts(draws))) < min_distinct_draws(draws.d):
        raise InputError(
            f"{draws.label}: {moves} distinct draws are too few to trace a likelihood in "
            f"{draws.d} dimensions, which takes at least {min_distinct_draws(draws.d)}."
        )
    draws = check_draws(draws)
    peak_fits = fit_peaks(draws, log_prior)
    peak_fit = peak_fits[0]
    if isinstance(bw, str) and bw == "auto":
        surfaces: tuple[LikelihoodSurface, ...] = tuple(peak_fits)
        H, weights, ess = peak_fit.H, peak_fit.weights, peak_fit.ess
    else:
        H = (
            select_matrix(draws, bw, SelectorOptions(structure="diag"))
            if isinstance(bw, str)
            else bw
        )
        kernel_sum = KernelSum(draws, log_prior, H)
        surfaces, weights = (kernel_sum,), kernel_sum.weights
        ess = float(min(kish_ess(np.add.reduceat(weights, run_starts(draws))), peak_fit.ess))
    found = LikelihoodEstimate(draws, surfaces, peak_fit, H, ess)
    check_likelihood(draws, peak_fits, found.peak, found.ess, weights)
    return found
