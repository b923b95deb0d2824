"""Least-squares cross-validation (Härdle, 3.72), and its form for derivatives (Horová and others).

CV = integral of fhat^2 - 2 mean_{i, j} K(x_i - x_j), where the mean leaves out each draw's own
kernel and, in a chain, those within the gap: a repeat would otherwise drive the bandwidth to zero.
"""

import math
from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import warn
from mcmckde.core.progress import progress
from mcmckde.core.types import Array
from mcmckde.kernels import gap_likelihood
from mcmckde.kernels.binned_pair_sums import GapPairSums
from mcmckde.selectors.common.amise import AMISE
from mcmckde.selectors.common.held_out import resolve_gap
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior
from mcmckde.selectors.common.selector import Selector
from mcmckde.selectors.rules_of_thumb import normal_reference_factor

# A matrix is searched for within this many e-folds of the normal reference rule. Set by hand:
# only a criterion without a minimum goes so far.
_RANGE = 5.0


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    amise, order, unit = AMISE(draws), 2 * options.deriv, draws.robust_sd
    far = GapPairSums(draws, resolve_gap(draws, options.gap))

    def criterion(h: float) -> float:
        own = amise.sums(order, math.sqrt(2) * h) / math.sqrt(2) ** (order + 1)
        return (
            (-1) ** options.deriv * (own - 2 * far(order, h) / far.share) * (unit / h) ** order / h
        )

    # This criterion scatters more than the others, and a derivative wants a wider kernel.
    reach = (
        2
        * normal_reference_factor(draws.kish_ess, 1, options.deriv)
        / normal_reference_factor(draws.kish_ess, 1)
    )
    # For a derivative the noise at small h outweighs the true minimum, which is the last one.
    return amise.minimise(criterion, "least-squares cross-validation", reach, last=order > 0)


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    """The minimum nearest the normal reference rule, in the Bayesian selector's coordinates."""
    from scipy.optimize import minimize

    # For draws declared independent this is the textbook criterion, with ties left as they are.
    textbook = draws.independent and options.gap == "auto"
    posterior = BandwidthLogPosterior.of(draws, replace(options, gap=0) if textbook else options)
    points, weights, d = posterior.points, posterior.sample.weights, draws.d
    far = weights @ gap_likelihood.others_weight(weights, posterior.sample.after)
    scalar = options.structure == "scalar"
    start = (
        np.eye(d) * np.exp(np.log(np.diag(posterior.start[0])).mean())
        if scalar
        else posterior.start[0]
    )
    spread = np.ones((d, 1)) if scalar else np.eye(len(posterior.logged))

    def criterion(step: Array) -> tuple[float, Array]:
        """CV, in units of the starting kernel's height, and its derivative in the step."""
        factor = posterior.factors(spread @ step)[0]
        whitener, all_pairs = factor @ start, np.arange(len(points)) + 1
        wide, wide_scatter = gap_likelihood.pair_sum(
            points, weights, all_pairs, whitener / math.sqrt(2)
        )
        near, near_scatter = gap_likelihood.pair_sum(
            points, weights, posterior.sample.after, whitener
        )
        first, second = 2 ** (-d / 2) / weights.sum() ** 2, 2 / far
        value = first * (wide + weights @ weights) - second * near
        slope = (value * np.eye(d) - first * wide_scatter + second * near_scatter) @ np.linalg.inv(
            factor
        ).T
        slope, height = (
            slope[posterior.entries[1:]],
            np.prod(np.diag(factor)) * posterior.sample.size,
        )
        slope[posterior.logged] *= np.diag(factor)
        return height * value, height * slope @ spread

    free = spread.shape[1]
    with progress("Choosing the bandwidth") as advance:
        found = minimize(
            criterion,
            np.zeros(free),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_RANGE, _RANGE)] * min(d, free) + [(None, None)] * max(free - d, 0),
            callback=lambda _: advance(),
        )
    if np.abs(found.x[:d]).max() > _RANGE - 0.01:
        warn(
            draws.label,
            "the least-squares cross-validation criterion has no minimum, as happens with tied "
            "values, so the normal reference rule stands in",
        )
        found.x[:] = 0
    return posterior.matrices(posterior.factors(spread @ found.x) @ start)[0]


SELECTORS = {"lscv": Selector(bandwidth, matrix, derivatives=True)}
