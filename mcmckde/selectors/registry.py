"""The one table of selectors, by the names that `method=` and `bw=` take.

Each chooses for the Gaussian kernel. Another kernel gets the bandwidth that smooths alike.
"""

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError, format_list
from mcmckde.core.types import Array
from mcmckde.core.validation import check_choice
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.selectors import (
    bayes,
    biased_cv,
    iterative,
    least_squares_cv,
    rules_of_thumb,
    sheather_jones,
    tail_adaptive,
)
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.selector import Selector

FAMILIES = (
    sheather_jones,
    biased_cv,
    bayes,
    tail_adaptive,
    least_squares_cv,
    iterative,
    rules_of_thumb,
)
SELECTORS: dict[str, Selector] = {
    name: s for family in FAMILIES for name, s in family.SELECTORS.items()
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
