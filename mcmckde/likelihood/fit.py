"""From draws and their log prior to an estimated likelihood."""

from collections.abc import Callable

import numpy as np

from mcmckde.core.draws import Draws, kish_ess
from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.diagnostics.checks import check_draws
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood.auto.checks import check_likelihood
from mcmckde.likelihood.auto.fit import fit_default, fit_peaks, min_distinct_draws
from mcmckde.likelihood.estimate import LikelihoodEstimate
from mcmckde.likelihood.kernel_sum import KernelSum
from mcmckde.likelihood.scores import Scores
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix

LIKELIHOOD_METHODS = [name for name in MATRIX_METHODS if name != "tail"]


def fit_likelihood(
    draws: Draws,
    log_prior: Array,
    bw: str | Array,
    scores: Callable[[], Scores | None] = lambda: None,
) -> LikelihoodEstimate:
    """Estimate the likelihood, which is proportional to posterior / prior (de Valpine 2004).

    `bw="auto"` gives `fit_default`, which may ask for the `scores`. Any other `bw` gives a
    `KernelSum`, for which a named method chooses a diagonal matrix on scaled draws (Zhang, King
    and Hyndman 2006).
    """
    check_nondegenerate(draws)
    if (moves := len(run_starts(draws))) < min_distinct_draws(draws.d):
        raise InputError(
            f"{draws.label}: {moves} distinct draws are too few to trace a likelihood in "
            f"{draws.d} dimensions, which takes at least {min_distinct_draws(draws.d)}."
        )
    draws = check_draws(draws)
    if isinstance(bw, str) and bw == "auto":
        return fit_default(draws, log_prior, scores)

    H = select_matrix(draws, bw, SelectorOptions(structure="diag")) if isinstance(bw, str) else bw
    kernel_sum = KernelSum(draws, log_prior, H)
    # The sum gives the estimate and the profiles. Its errors and warnings need a smooth surface.
    smooth = fit_peaks(draws, log_prior)
    ess = min(kish_ess(np.add.reduceat(kernel_sum.weights, run_starts(draws))), smooth[0].ess)
    check_likelihood(draws, smooth, kernel_sum.peak, ess, kernel_sum.weights)
    return LikelihoodEstimate(draws, (kernel_sum,), smooth[0], H, float(ess))
