"""Marginal posteriors: one variable's bandwidth or density, and every variable's curve or row."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.api.inputs import Coords, given_bw, model_supports
from mcmckde.batch.tables import Fit, curves_dataset, summary_table
from mcmckde.core.errors import check_probability, collect_warnings
from mcmckde.kernels.kernel_functions import Kernel
from mcmckde.pymc_bridge.bandwidth.result import BandwidthPosterior
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.traces.labels import Names
from mcmckde.traces.source import Source
from mcmckde.univariate.density import Density
from mcmckde.univariate.fit import check_bw, choose_bandwidth, fit_density


@collect_warnings()
def bandwidth(
    data: Any,
    var_name: Hashable = None,
    *,
    method: str = "msj",
    kernel: str = "gaussian",
    deriv: int = 0,
    alpha: float = 0.05,
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Any = None,
    weights: Any = None,
    circular: bool = False,
    independent: bool = False,
) -> float:
    """The bandwidth for one variable: the standard deviation of the Gaussian kernel.

    Parameters
    ----------
    data, var_name, filter_vars, coords, group, bounds, weights, circular, independent
        As in `kde`. The published selectors make no use of bounds.
    method
        `"msj"`, `"msj-min"` or `"mbcv"`, which allow for autocorrelation (Kim, MacEachern and
        Jung); their twins for independent draws, `"sj"`, `"sj-min"` and `"bcv"`; `"lscv"`,
        `"iterative"`, `"bayes"` or `"tail"`; or a rule of thumb: `"normal"`, `"scott"`,
        `"silverman"` or `"silverman-robust"`.
    kernel
        `"gaussian"`, or one that ends at the bandwidth: `"epanechnikov"`, `"quartic"`,
        `"triweight"`, `"triangular"` or `"uniform"`.
    deriv
        Choose for the density's derivative of this order, by `"iterative"`, `"lscv"` or `"normal"`.
    alpha
        For `"tail"`, the share of the draws in the low-density region.

    Examples
    --------
    Repeating every draw adds no information, and the bandwidth knows it:

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> bandwidth(np.repeat(x, 10)) > 2 * bandwidth(np.repeat(x, 10), method="sj")
    True
    """
    source = Source(
        data,
        var_name,
        filter_vars=filter_vars,
        coords=coords,
        group=group,
        bounds=bounds,
        weights=weights,
        circular=circular,
        independent=independent,
    )
    return float(
        choose_bandwidth(
            source.one(), method, SelectorOptions(alpha=alpha, kernel=Kernel(kernel), deriv=deriv)
        )
    )


@collect_warnings()
def kde(
    data: Any,
    var_name: Hashable = None,
    *,
    bw: str | float | BandwidthPosterior = "auto",
    kernel: str = "gaussian",
    deriv: int = 0,
    alpha: float = 0.05,
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Any = None,
    model: Any = None,
    weights: Any = None,
    circular: bool = False,
    independent: bool = False,
) -> Density:
    """The density of one variable.

    Parameters
    ----------
    data
        A trace (InferenceData, DataTree, Dataset, dict, DataFrame or paths), or an array:
        `(draw,)`, `(chain, draw)` or a list of chains.
    var_name
        A scalar variable, or an element's label such as `"theta[Choate]"`.
    bw
        `"auto"` is the most accurate estimator here. A method of `bandwidth` gives the
        kernel estimate as published, and a number is used as the bandwidth.
    kernel, deriv, alpha
        As in `bandwidth`. With another kernel `"auto"` means `"msj"`, and with `deriv`,
        `"iterative"`.
    filter_vars, coords, group
        As in ArviZ.
    bounds
        `(lower, upper)`, with `None` for an open end, or a dict of such pairs by name.
    model
        A PyMC model to take the bounds from.
    weights
        One for each draw, in the shape of the draws.
    circular
        The variable is an angle in radians, or wraps round between the given `bounds`.
    independent
        The order of the draws means nothing, as after sorting or nested sampling.

    Examples
    --------
    >>> import numpy as np
    >>> f = kde(np.random.default_rng(0).exponential(size=(4, 1000)), bounds=(0, None))
    >>> f.hdi(0.5).round(1)
    array([[0. , 0.7]])
    """
    source = Source(
        data,
        var_name,
        filter_vars=filter_vars,
        coords=coords,
        group=group,
        bounds=bounds,
        supports=model_supports(model),
        weights=weights,
        circular=circular,
        independent=independent,
    )
    draws = source.one()
    chosen = given_bw(bw, draws)
    if isinstance(bw, BandwidthPosterior) and isinstance(chosen, np.ndarray):
        chosen = float(np.sqrt(chosen[0, 0]))
    check_bw(chosen)
    return fit_density(
        draws, chosen, SelectorOptions(alpha=alpha, kernel=Kernel(kernel), deriv=deriv)
    )


@collect_warnings()
def marginals(
    trace: Any,
    var_names: Names = None,
    *,
    bw: str | float = "auto",
    kernel: str = "gaussian",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Any = None,
    model: Any = None,
    weights: Any = None,
    circular: bool | Names = False,
    independent: bool = False,
) -> xr.Dataset:
    """Every chosen variable's curve, in the layout that ArviZ 1.x draws.

    Parameters
    ----------
    trace, bw, kernel, filter_vars, coords, group, bounds, model, weights, independent
        As in `kde`.
    var_names, circular
        As in `summary`.

    Returns
    -------
    xarray.Dataset
        Each variable has the dims `(plot_axis, *its own, kde_dim)`: `plot_axis="x"` holds 512
        points and `"y"` the density there. Atoms are drawn as bars of their mass, one step between
        atoms wide.
    """
    source = Source(
        trace,
        var_names,
        filter_vars=filter_vars,
        coords=coords,
        group=group,
        bounds=bounds,
        supports=model_supports(model),
        weights=weights,
        circular=circular,
        independent=independent,
    )
    return curves_dataset(source, _fit(bw, kernel))


@collect_warnings()
def summary(
    trace: Any,
    var_names: Names = None,
    *,
    ci_prob: float = 0.94,
    bw: str | float = "auto",
    kernel: str = "gaussian",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Any = None,
    model: Any = None,
    weights: Any = None,
    circular: bool | Names = False,
    independent: bool = False,
) -> pd.DataFrame:
    """A table with a row for each scalar, labelled as ArviZ labels it.

    Parameters
    ----------
    trace, bw, kernel, filter_vars, coords, group, bounds, model, weights, independent
        As in `kde`.
    var_names
        Names or labels; `"~name"` means all but that one.
    ci_prob
        The probability of the highest-density region.
    circular
        `True` if all the variables are angles, or the names of those that are.

    Returns
    -------
    pandas.DataFrame
        `mean`, `sd` and `median` of the draws; `mode`, `n_modes`, `hdi` (a list of pieces) and its
        outer ends `hdi_lb` and `hdi_ub`, of the density; `bw`; `zeta`; and a `note` of any doubts.
    """
    check_probability("ci_prob", ci_prob)
    source = Source(
        trace,
        var_names,
        filter_vars=filter_vars,
        coords=coords,
        group=group,
        bounds=bounds,
        supports=model_supports(model),
        weights=weights,
        circular=circular,
        independent=independent,
    )
    return summary_table(source, _fit(bw, kernel), ci_prob)


def _fit(bw: str | float, kernel: str) -> Fit:
    check_bw(bw)
    return partial(fit_density, bw=bw, options=SelectorOptions(kernel=Kernel(kernel)))
