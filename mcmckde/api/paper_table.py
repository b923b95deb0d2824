"""The summary as a paper prints it."""

from collections.abc import Iterable, Mapping
from typing import Any

from mcmckde.api.bw_argument import marginal_bw
from mcmckde.api.gradients import marginal_fit
from mcmckde.api.inputs import open_source, read_arguments
from mcmckde.batch.markup import MARKUPS
from mcmckde.batch.paper_table import paper_table
from mcmckde.core.errors import InputError, collect_warnings
from mcmckde.core.validation import check_choice, check_probability
from mcmckde.io.axes import Layout
from mcmckde.io.convert import Trace
from mcmckde.traces.labels import Names, as_list
from mcmckde.traces.selection import Bounds, Coords, GradientsOption, Model, Weights


@collect_warnings()
def table(
    data: Trace,
    var_names: Names = None,
    *,
    format: str = "latex",
    ci_prob: float | Iterable[float] = 0.94,
    point_estimate: str = "mode",
    labels: Mapping[Any, str] | None = None,
    bw: str | float = "auto",
    kernel: str = "gaussian",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Bounds = None,
    model: Model = None,
    gradients: GradientsOption = None,
    weights: Weights = None,
    circular: bool | Names = False,
    independent: bool = False,
    layout: Layout = None,
) -> str:
    r"""A table for a paper, in LaTeX or Markdown: each variable's estimate with its errors.

    The errors reach to the ends of the highest-density region. They have two significant digits,
    and the estimate is rounded to match. A region that reaches a bound is a one-sided limit.

    Parameters
    ----------
    data, var_names, bw, kernel, filter_vars, coords, group, bounds, model, gradients, weights
        As in `summary`.
    circular, independent, layout
        As in `summary`.
    format
        `"latex"`, a `tabular` that needs no package, or `"markdown"`.
    ci_prob
        The region's probability, or several for a column each.
    point_estimate
        `"mode"`, `"median"` or `"mean"`.
    labels
        LaTeX for math mode, by name or label, such as `{"tau": r"\tau"}`. These, and the labels
        that a file declares, are printed as they are. Other names are escaped.

    Examples
    --------
    >>> import numpy as np
    >>> z = np.random.default_rng(0).normal(size=(2, 4, 10_000))
    >>> trace = {"mu": 5 + z[0], "tau": abs(z[1])}
    >>> print(table(trace, format="markdown", ci_prob=0.95, labels={"tau": r"\tau"}))
    | Parameter | 95% limits    |
    | --------- | ------------- |
    | mu        | $5.0 \pm 2.0$ |
    | $\tau$    | $< 2.0$       |
    <BLANKLINE>
    """
    selection, options = read_arguments(locals())
    check_choice("format", format, MARKUPS)
    check_choice("point_estimate", point_estimate, ("mode", "median", "mean"))
    if not (probs := [check_probability("ci_prob", prob) for prob in as_list(ci_prob)]):
        raise InputError("ci_prob must hold at least one probability.")
    source = open_source(data, var_names, selection)
    fit = marginal_fit(source, selection, marginal_bw(bw), options)
    return paper_table(source, fit, probs, point_estimate, labels or {}, MARKUPS[format])
