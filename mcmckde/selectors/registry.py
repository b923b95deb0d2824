"""The one table of selectors, by the names that `method=` and `bw=` take."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mcmckde.draws import Array, Draws
from mcmckde.errors import check_choice
from mcmckde.selectors import bayes, bcv, normal, sj, sj_min, tail
from mcmckde.selectors.options import Options
from mcmckde.selectors.spread import require_spread


@dataclass(frozen=True)
class Selector:
    bandwidth: Callable[[Draws, Options], float] | None = None
    matrix: Callable[[Draws, Options], Array] | None = None
    ignores_order: bool = False
    """Run on the draws as if they were independent."""


SELECTORS = {
    "msj": Selector(sj.bandwidth),
    "msj-min": Selector(sj_min.bandwidth),
    "mbcv": Selector(bcv.bandwidth),
    "sj": Selector(sj.bandwidth, ignores_order=True),
    "sj-min": Selector(sj_min.bandwidth, ignores_order=True),
    "bcv": Selector(bcv.bandwidth, ignores_order=True),
    "bayes": Selector(bayes.bandwidth, bayes.matrix),
    "tail": Selector(tail.bandwidth, tail.matrix),
    "normal": Selector(matrix=normal.matrix),
}
SCALAR_METHODS = {name: s.bandwidth for name, s in SELECTORS.items() if s.bandwidth}
MATRIX_METHODS = {name: s.matrix for name, s in SELECTORS.items() if s.matrix}


def select_bandwidth(draws: Draws, method: str, options: Options) -> float:
    check_choice("method", method, SCALAR_METHODS)
    require_spread(draws)
    if SELECTORS[method].ignores_order:
        draws = replace(draws, independent=True)
    return SCALAR_METHODS[method](draws, options)


def select_matrix(draws: Draws, method: str, options: Options) -> Array:
    check_choice("method", method, MATRIX_METHODS)
    require_spread(draws)
    return MATRIX_METHODS[method](draws, options)
