"""From several variables' draws to their `JointDensity`."""

from functools import partial
from typing import Any

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.core.errors import check_choice
from mcmckde.core.validation import as_matrix
from mcmckde.diagnostics.checks import examined
from mcmckde.diagnostics.degeneracy import require_spread
from mcmckde.diagnostics.ties import run_starts
from mcmckde.kernels.gap_likelihood import neighbours
from mcmckde.multivariate.auto.fit import default_field
from mcmckde.multivariate.axis_transforms import Folded
from mcmckde.multivariate.density import JointDensity, Witnesses
from mcmckde.multivariate.mixture import Kernels, Mixture
from mcmckde.multivariate.transformed_mixture import Field
from mcmckde.selectors import tail_adaptive
from mcmckde.selectors.common.held_out import effective_size, resolved_gap
from mcmckde.selectors.common.options import Options
from mcmckde.selectors.registry import MATRIX_METHODS, check_options, select_matrix
from mcmckde.univariate.curves.compact_kernel import CompactKernels
from mcmckde.univariate.curves.tail_adaptive import tail_regions

# With fewer distinct draws than this for each dimension, a fold has no shape to fit.
_FEWEST_FOR_AUTO = 15


def chosen_matrix(draws: Draws, method: str, options: Options) -> Array:
    return select_matrix(examined(draws), method, options)


def fit_joint(draws: Draws, bw: Any, options: Options) -> JointDensity:
    if not isinstance(bw, str):
        bw = bw if isinstance(bw, tail_adaptive.Split) else as_matrix(bw, draws.d, "bw")
        return kernel_estimate(examined(draws), bw, options)
    check_choice("bw", bw, ["auto", *MATRIX_METHODS])
    require_spread(draws)
    draws = examined(draws)
    method = "bayes" if bw == "auto" else bw
    check_options(method, options)
    has_enough = len(run_starts(draws)) >= _FEWEST_FOR_AUTO * (draws.d + 1)
    if bw == "auto" and options.kernel.is_gaussian and has_enough:
        field, H, sample, held_out = default_field(draws, options)
        without = np.append(sample.rows, draws.n)[sample.left_out()]
        witnesses = Witnesses(sample.points, sample.weights, without, held_out)
        return JointDensity(draws.names, H, field, draws.size / effective_size(draws), witnesses)
    if bw == "tail":
        return kernel_estimate(draws, tail_adaptive.split(draws, options), options)
    return kernel_estimate(draws, select_matrix(draws, method, options), options)


def kernel_estimate(
    draws: Draws, bw: Array | tail_adaptive.Split, options: Options
) -> JointDensity:
    """A kernel on each draw, folded back at the bounds."""
    # A run of repeats is one kernel of their total weight.
    rows, size = run_starts(draws), effective_size(draws)
    points, weights = draws.values[rows], np.add.reduceat(draws.weights, rows)
    noise = max(1.0, weights.sum() ** 2 / np.square(weights).sum() / size)
    if isinstance(bw, tail_adaptive.Split):
        regions = tail_regions(bw, points, weights)
    else:
        regions = [(np.full(len(rows), True), bw)]
    kind = Kernels if options.kernel.is_gaussian else partial(CompactKernels, kernel=options.kernel)
    parts = [
        kind(points[own], np.log(weights[own]), np.ones(own.sum()), H, noise, rows[own])
        for own, H in regions
    ]
    field = Field(Mixture.normalised(parts), tuple(map(Folded, draws.bounds)))
    gap = resolved_gap(draws, options.gap)
    witnesses = Witnesses(points, weights, _left_out(draws, rows, gap))
    H, H_tail = regions[0][1], regions[-1][1]
    return JointDensity(draws.names, H, field, draws.size / size, witnesses, H_tail, options.kernel)


def _left_out(draws: Draws, rows: Array, gap: int) -> Array:
    """For each run, the range of rows whose kernels it is judged without."""
    after = neighbours(draws.starts, min(gap, draws.n // 8))
    last = np.append(rows[1:], draws.n) - 1
    # A kernel is known by the first row of its run, which may lie before the gap begins.
    nearest = np.searchsorted(after, rows, side="right")
    return np.column_stack([rows[np.searchsorted(rows, nearest, side="right") - 1], after[last]])
