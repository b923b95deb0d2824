"""The iterative selector of Horová, Koláček, Vopatová and Zelinka: their equations 4 and 6.

It balances the variance against the squared bias, which it estimates by smoothing the estimate once
more: a sum over pairs of Lambda = K*K*K*K - 2 K*K*K + K*K. The terms i = j are left out, as the
paper's table requires. In a chain so are the pairs within the gap, and the variance is that of the
effective sample; for independent draws neither changes anything.
"""

import math
from collections.abc import Callable

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import warn
from mcmckde.core.roots import find_root
from mcmckde.core.types import Array
from mcmckde.diagnostics.autocorrelation import KernelIAT
from mcmckde.kernels import gap_likelihood
from mcmckde.kernels.binned_pair_sums import GapPairSums
from mcmckde.kernels.kernel_functions import GAUSSIAN
from mcmckde.selectors.common.held_out import hold_out, resolve_gap
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.selector import Selector
from mcmckde.selectors.rules_of_thumb import normal_reference_factor

# Lambda's normals: their variances in units of H, and their coefficients.
_LAMBDA = ((4, 1), (3, -2), (2, 1))

# The root is bracketed by steps in log h. Set by hand; they do not affect the root itself.
_STEP, _MOST_STEPS = 0.25, 40


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    nu, gap = options.deriv, resolve_gap(draws, options.gap)
    far, zeta = GapPairSums(draws, gap), KernelIAT(draws)
    start = normal_reference_factor(draws.kish_ess, 1, nu) * draws.robust_sd

    def excess(ratio: float) -> float:
        h = ratio * start
        bias = sum(c * far(2 * nu, math.sqrt(v) * h, 2 * h) / v ** (nu + 0.5) for v, c in _LAMBDA)
        variance = GAUSSIAN.roughness(1, nu) * (zeta(h) if gap else 1) / draws.kish_ess
        return 4 * (-1) ** nu * bias / variance - (2 * nu + 1)

    return start * _root(excess, draws)


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    """A multiple of the sample covariance, as in the paper, or of its diagonal."""
    sample, d = hold_out(draws, options.gap, options.max_draws), draws.d
    start = normal_reference_factor(sample.size, d) ** 2 * options.shaped(draws.covariance)
    points, whitener = sample.points - draws.mean, np.tril(np.linalg.inv(np.linalg.cholesky(start)))

    def excess(ratio: float) -> float:
        bias = 0.0
        for v, c in _LAMBDA:
            narrowed = whitener / (ratio * math.sqrt(v))
            pairs, _ = gap_likelihood.pair_sum(
                points, sample.weights, sample.after, narrowed, False
            )
            bias += c * pairs / (2 * math.pi * v) ** (d / 2) / sample.weights.sum() ** 2
        return 4 * bias * sample.size / GAUSSIAN.roughness(d) - d

    return _root(excess, draws) ** 2 * sample.rescale * start


def _root(excess: Callable[[float], float], draws: Draws) -> float:
    """The largest multiple of the starting bandwidth at which the bias catches up."""
    upper = math.log(3)
    step = -_STEP if excess(math.exp(upper)) > 0 else _STEP
    for near in upper + step * np.arange(_MOST_STEPS):
        if excess(math.exp(near + step)) * step > 0:
            return math.exp(find_root(lambda u: excess(math.exp(u)), near, near + step, 1e-6))
    warn(draws.label, "the iterative equation has no root, so the normal reference rule stands in")
    return 1.0


SELECTORS = {"iterative": Selector(bandwidth, matrix, derivatives=True)}
