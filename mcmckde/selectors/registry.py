"""The one table of selectors, by the names that `method=` and `bw=` take.

Each chooses for the Gaussian kernel. Another kernel gets the bandwidth that smooths alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mcmckde.core.draws import Array, Draws
from mcmckde.core.errors import InputError, check_choice, format_list
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.selectors import (
    bayes,
    biased_cv,
    iterative,
    least_squares_cv,
    rules_of_thumb,
    scott,
    sheather_jones,
    silverman,
    silverman_robust,
    sj_min,
    tail_adaptive,
)
from mcmckde.selectors.common.options import SelectorOptions


@dataclass(frozen=True)
class Selector:
    bandwidth: Callable[[Draws, SelectorOptions], float]
    matrix: Callable[[Draws, SelectorOptions], Array] | None = None
    ignores_order: bool = False
    """Run on the draws as if they were independent."""
    derivatives: bool = False
    """It can choose for a derivative of the density."""


SELECTORS = {
    "msj": Selector(sheather_jones.bandwidth),
    "msj-min": Selector(sj_min.bandwidth),
    "mbcv": Selector(biased_cv.bandwidth),
    "sj": Selector(sheather_jones.bandwidth, ignores_order=True),
    "sj-min": Selector(sj_min.bandwidth, ignores_order=True),
    "bcv": Selector(biased_cv.bandwidth, ignores_order=True),
    "bayes": Selector(bayes.bandwidth, bayes.matrix),
    "tail": Selector(tail_adaptive.bandwidth, tail_adaptive.matrix),
    "lscv": Selector(least_squares_cv.bandwidth, least_squares_cv.matrix, derivatives=True),
    "iterative": Selector(iterative.bandwidth, iterative.matrix, derivatives=True),
    "normal": Selector(rules_of_thumb.bandwidth, rules_of_thumb.matrix, derivatives=True),
    "scott": Selector(scott.bandwidth, scott.matrix),
    "silverman": Selector(silverman.bandwidth, silverman.matrix, derivatives=True),
    "silverman-robust": Selector(silverman_robust.bandwidth),
}
MATRIX_METHODS = {name: s.matrix for name, s in SELECTORS.items() if s.matrix}


def select_bandwidth(draws: Draws, method: str, options: SelectorOptions) -> float:
    check_choice("method", method, SELECTORS)
    check_options(method, options)
    check_nondegenerate(draws)
    if SELECTORS[method].ignores_order:
        draws = draws.as_independent()
    return SELECTORS[method].bandwidth(draws, options) * options.kernel.from_gaussian(
        1, options.deriv
    )


def select_matrix(draws: Draws, method: str, options: SelectorOptions) -> Array:
    check_choice("method", method, MATRIX_METHODS)
    check_options(method, options)
    check_nondegenerate(draws)
    return MATRIX_METHODS[method](draws, options) * options.kernel.from_gaussian(draws.d) ** 2


def check_options(method: str, options: SelectorOptions) -> None:
    """Refuse an option that the method would otherwise ignore."""
    if options.deriv and not SELECTORS[method].derivatives:
        able = format_list(name for name, selector in SELECTORS.items() if selector.derivatives)
        raise InputError(
            f"The method {method!r} cannot choose for a derivative. Use one of {able}."
        )
    if options.structure == "scalar" and method != "lscv":
        raise InputError(f"structure='scalar' is for 'lscv'; {method!r} takes 'full' or 'diag'.")
    if method == "tail" and not options.kernel.is_gaussian:
        raise InputError("The tail-adaptive estimator has the Gaussian kernel only.")
