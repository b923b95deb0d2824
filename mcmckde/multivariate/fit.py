"""From several variables' draws to their `JointDensity`."""

from functools import partial

import numpy as np

from mcmckde.core.draws import Draws, kish_ess
from mcmckde.core.types import Array
from mcmckde.diagnostics.checks import check_draws
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.diagnostics.ties import run_starts
from mcmckde.kernels.gap_likelihood import neighbours
from mcmckde.multivariate.auto.fit import fit_auto_mixture
from mcmckde.multivariate.axis_transforms import ReflectedAxis
from mcmckde.multivariate.compact_kernels import CompactComponents
from mcmckde.multivariate.density import HeldOutPoints, JointDensity
from mcmckde.multivariate.mixture import NormalComponents, NormalMixture
from mcmckde.multivariate.transformed_mixture import TransformedMixture
from mcmckde.selectors import tail_adaptive
from mcmckde.selectors.common.held_out import effective_size, resolve_gap
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.registry import check_options, select_matrix

# With fewer than this many distinct draws times d + 1, a cross-validation fold is too small to fit
# a covariance, and the Bayesian bandwidth is used instead. Set by hand.
_MIN_DRAWS_FOR_AUTO = 15


def choose_matrix(draws: Draws, method: str, options: SelectorOptions) -> Array:
    return select_matrix(check_draws(draws), method, options)


def fit_joint(
    draws: Draws, bw: str | Array | tail_adaptive.TailBandwidths, options: SelectorOptions
) -> JointDensity:
    if not isinstance(bw, str):
        return fit_kernel_estimate(check_draws(draws), bw, options)
    check_nondegenerate(draws)
    draws = check_draws(draws)
    method = "bayes" if bw == "auto" else bw
    check_options(method, options)
    has_enough = len(run_starts(draws)) >= _MIN_DRAWS_FOR_AUTO * (draws.d + 1)
    if bw == "auto" and options.kernel.is_gaussian and has_enough:
        transformed, H, sample, held_out = fit_auto_mixture(draws, options)
        without = np.append(sample.rows, draws.n)[sample.left_out()]
        held_out_points = HeldOutPoints(sample.points, sample.weights, without, held_out)
        return JointDensity(
            draws.names, H, transformed, draws.kish_ess / effective_size(draws), held_out_points
        )
    if bw == "tail":
        return fit_kernel_estimate(draws, tail_adaptive.tail_bandwidths(draws, options), options)
    return fit_kernel_estimate(draws, select_matrix(draws, method, options), options)


def fit_kernel_estimate(
    draws: Draws, bw: Array | tail_adaptive.TailBandwidths, options: SelectorOptions
) -> JointDensity:
    """Fit f(x) = sum_j w_j K_H(x - x_j), reflected at the bounds (Silverman 1986)."""
    # A run of repeats is one kernel of their total weight.
    rows, size = run_starts(draws), effective_size(draws)
    points, weights = draws.values[rows], np.add.reduceat(draws.weights, rows)
    noise = max(1.0, kish_ess(weights) / size)
    if isinstance(bw, tail_adaptive.TailBandwidths):
        regions = bw.regions(points, weights)
    else:
        regions = [tail_adaptive.Region(np.full(len(rows), True), bw)]
    kind = (
        NormalComponents
        if options.kernel.is_gaussian
        else partial(CompactComponents, kernel=options.kernel)
    )
    parts = [
        kind(points[own], np.log(weights[own]), np.ones(own.sum()), H, noise, rows[own])
        for own, H in regions
    ]
    transformed = TransformedMixture(
        NormalMixture.from_unnormalised(parts), tuple(map(ReflectedAxis, draws.bounds))
    )
    gap = resolve_gap(draws, options.gap)
    held_out_points = HeldOutPoints(points, weights, _left_out(draws, rows, gap))
    H, H_tail = regions[0].H, regions[-1].H
    return JointDensity(
        draws.names, H, transformed, draws.kish_ess / size, held_out_points, H_tail, options.kernel
    )


def _left_out(draws: Draws, rows: Array, gap: int) -> Array:
    """For each run of repeats, the range of rows whose kernels are left out of its density."""
    after = neighbours(draws.starts, min(gap, draws.n // 8))
    last = np.append(rows[1:], draws.n) - 1
    # A kernel is indexed by the first row of its run, which may lie before the gap begins.
    nearest = np.searchsorted(after, rows, side="right")
    return np.column_stack([rows[np.searchsorted(rows, nearest, side="right") - 1], after[last]])
