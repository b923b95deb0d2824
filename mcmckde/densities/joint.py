"""From several variables' draws to their `JointDensity`."""

from typing import Any

import numpy as np

from mcmckde.densities.axes import Folded
from mcmckde.densities.diagnosis import examined
from mcmckde.densities.field import Field
from mcmckde.densities.joint_density import JointDensity, Witnesses
from mcmckde.densities.mixture import Kernels, Mixture
from mcmckde.draws import Array, Draws, as_matrix
from mcmckde.errors import check_choice
from mcmckde.numerics.leave_out import neighbours
from mcmckde.numerics.repeats import run_starts
from mcmckde.selectors.held_out import choose_gap, effective_size
from mcmckde.selectors.options import Options
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix


def chosen_matrix(draws: Draws, method: str, options: Options) -> Array:
    return select_matrix(examined(draws), method, options)


def fit_joint(draws: Draws, bw: Any, options: Options) -> JointDensity:
    draws = examined(draws)
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *MATRIX_METHODS])
        H = select_matrix(draws, "bayes" if bw == "auto" else bw, options)
    else:
        H = as_matrix(bw, draws.d, "bw")

    # A run of repeats is one kernel of their total weight.
    rows = run_starts(draws)
    weights = np.add.reduceat(draws.weights, rows)
    size = effective_size(draws)
    noise = max(1.0, weights.sum() ** 2 / np.square(weights).sum() / size)
    kernels = Kernels(draws.values[rows], np.log(weights), np.ones(len(rows)), H, noise, rows)
    axes = tuple(Folded(interval) for interval in draws.bounds)
    field = Field(Mixture.normalised([kernels]), axes)
    gap = choose_gap(draws) if options.gap == "auto" else int(options.gap)
    return JointDensity(
        draws.names, H, field, draws.size / size, _witnesses(draws, rows, weights, gap)
    )


def _witnesses(draws: Draws, rows: Array, weights: Array, gap: int) -> Witnesses:
    after = neighbours(draws.starts, min(gap, draws.n // 8))
    last = np.append(rows[1:], draws.n) - 1
    # A kernel is known by the first row of its run, which may lie before the gap begins.
    first = rows[
        np.searchsorted(rows, np.searchsorted(after, rows, side="right"), side="right") - 1
    ]
    return Witnesses(draws.values[rows], weights, np.column_stack([first, after[last]]))
