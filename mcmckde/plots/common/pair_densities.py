"""The densities of a corner plot: each variable's, and each pair's."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from mcmckde.api.bw_argument import joint_bw
from mcmckde.api.gradients import marginal_fit
from mcmckde.batch.tables import fit_each
from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError, capture_warnings, format_list, warn
from mcmckde.core.progress import progress
from mcmckde.core.types import Array
from mcmckde.multivariate.density import JointDensity
from mcmckde.multivariate.fit import fit_joint
from mcmckde.plots.common.layers import with_marginal_bounds
from mcmckde.plots.common.options import limit_panels
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.tail_adaptive import TailBandwidths
from mcmckde.traces.labels import Names, as_list
from mcmckde.traces.selection import Selection
from mcmckde.traces.source import Source
from mcmckde.univariate.density import Density
from mcmckde.univariate.fit import fit_density

Pair = tuple[int, int]


class CornerDensities(NamedTuple):
    diagonal: list[Density]
    pairs: dict[Pair, JointDensity]
    values: Array  # The (n, d) draws.


def corner_of(
    density: JointDensity, var_names: Names, limit: int | None
) -> tuple[list[Any], dict[Pair, Any]]:
    """The marginals and the pairs of a density that is already fitted."""
    names = limit_panels(list(density.names) if var_names is None else as_list(var_names), limit)
    _require_two(names)
    pairs = itertools.combinations(range(len(names)), 2)
    diagonal = [density.marginal([name]) for name in names]
    return diagonal, {(i, j): density.marginal([names[i], names[j]]) for i, j in pairs}


def fit_corner(source: Source, selection: Selection, bw: Any, limit: int | None) -> CornerDensities:
    """The marginals, the pairs that have a density, and the (n, d) draws."""
    chosen = list(source.elements)
    bw = joint_bw(bw, tuple(map(source.label, chosen)))
    if isinstance(bw, TailBandwidths):
        # Which draws are in the tail is settled in all dimensions at once.
        whole = fit_joint(source.joint_draws(), bw, SelectorOptions())
        parts = corner_of(whole, None, limit)
        return CornerDensities(*parts, np.hstack([x for _, x in source.columns()]))
    H = None if isinstance(bw, str) else bw
    source.elements = limit_panels(chosen, limit)
    rank = {source.label(element): k for k, element in enumerate(source.elements)}

    def from_matrix(draws: Draws) -> Density:
        return fit_density(draws, math.sqrt(np.diag(bw)[rank[draws.names[0]]]))

    single = marginal_fit(source, selection, bw) if H is None else from_matrix
    fits = [fit for fit in fit_each(source, single) if fit.density is not None]
    _require_two([fit.label for fit in fits])
    diagonal = [fit.density for fit in fits if fit.density is not None]
    source.elements = [fit.element for fit in fits]
    values = np.hstack([column for _, column in source.columns()])

    pairs = {}
    wanted = list(itertools.combinations([k for k, f in enumerate(diagonal) if not f.atoms], 2))
    with progress("Estimating pairs", len(wanted)) as advance:
        for i, j in wanted:
            draws = source.draws([fits[i].element, fits[j].element], values[:, [i, j]])
            block = [rank[name] for name in draws.names]
            try:
                # A pair's warnings were already given for its two variables.
                with capture_warnings():
                    pairs[i, j] = fit_joint(
                        with_marginal_bounds(draws, [diagonal[i], diagonal[j]]),
                        bw if H is None else H[np.ix_(block, block)],
                        SelectorOptions(),
                    )
            except InputError as error:
                warn(f"({draws.label})", f"drawn as points, since {str(error).split('. ')[0]}")
            advance()
    return CornerDensities(diagonal, pairs, values)


def _require_two(names: list[Any]) -> None:
    if len(names) < 2:
        raise InputError(
            f"plot_pair needs two or more variables, but found only {format_list(names)}. "
            "Choose more with var_names, or use plot_dist."
        )
