"""The posterior of the bandwidth, as a PyMC model and as draws."""

from typing import Any

from mcmckde.api.inputs import is_interactive, joint_draws, read_arguments
from mcmckde.core.errors import InputError, collect_warnings
from mcmckde.core.validation import check_choice
from mcmckde.diagnostics.checks import check_draws
from mcmckde.diagnostics.degeneracy import check_nondegenerate
from mcmckde.io.axes import Layout
from mcmckde.io.convert import Trace
from mcmckde.pymc_bridge.bandwidth.result import BandwidthPosterior
from mcmckde.selectors import tail_adaptive
from mcmckde.selectors.common.options import MAX_DRAWS, SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior
from mcmckde.selectors.registry import check_options
from mcmckde.traces.labels import Names
from mcmckde.traces.selection import Bounds, Coords, Model, Selection, Weights


@collect_warnings()
def bandwidth_model(
    data: Trace,
    var_names: Names = None,
    *,
    method: str = "bayes",
    alpha: float = 0.05,
    structure: str = "full",
    prescale: str | None = "scale",
    lam: float = 1.0,
    gap: int | str = "auto",
    max_draws: int | None = MAX_DRAWS,
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Bounds = None,
    model: Model = None,
    weights: Weights = None,
    independent: bool = False,
    layout: Layout = None,
    moving_regions: bool = False,
) -> Any:
    """The posterior of the bandwidth (Zhang, King and Hyndman 2006) as a plain `pm.Model`.

    The free variables are `h` for a diagonal matrix, and `b_diag` and `b_lower`, the entries of
    B = chol(H)^-1, for a full one. They are on the pre-transformed scale; the Deterministic `H` is
    in the data's units.

    Parameters
    ----------
    data, var_names, filter_vars, coords, group, bounds, model, weights, independent, layout
        As in `joint`.
    method
        `"bayes"`, or `"tail"` for the model of Hu, Poskitt and Zhang (2010), which has each
        variable again with the ending `_tail`.
    alpha, structure, prescale, lam, gap, max_draws
        As in `bandwidth_matrix`.
    moving_regions
        For `"tail"`, let the regions follow the bandwidths, as in the paper; the likelihood then
        jumps, which suits Metropolis but not NUTS. Otherwise they stay as at the posterior's mode.

    Examples
    --------
    >>> import numpy as np
    >>> a, b = np.random.default_rng(0).normal(size=(2, 4, 250))
    >>> bandwidth_model({"a": a, "b": b}, structure="diag").free_RVs
    [h]
    """
    posterior = _posterior(data, var_names, method, *read_arguments(locals()))
    from mcmckde.pymc_bridge.bandwidth.model import build_model

    return build_model(posterior, moving_regions and method == "tail")


def sample_bandwidth(
    data: Trace,
    var_names: Names = None,
    *,
    sampler: str = "nuts",
    random_seed: Any = None,
    method: str = "bayes",
    alpha: float = 0.05,
    structure: str = "full",
    prescale: str | None = "scale",
    lam: float = 1.0,
    gap: int | str = "auto",
    max_draws: int | None = MAX_DRAWS,
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Bounds = None,
    model: Model = None,
    weights: Weights = None,
    independent: bool = False,
    layout: Layout = None,
    **sample_options: Any,
) -> BandwidthPosterior:
    r"""Sample the posterior of the bandwidth, which is the model of `bandwidth_model`.

    It is $p(H) \exp(\ell(H) / \zeta)$, for the likelihood $\ell$ of `loo_loglik` and the
    autocorrelation time $\zeta$ (Zhang, King and Hyndman 2006). For example, pass
    `bw=sample_bandwidth(trace, ["mu", "tau"])` to `joint`.

    Parameters
    ----------
    data, var_names, filter_vars, coords, group, bounds, model, weights, independent, layout
        As in `joint`.
    sampler
        `"nuts"` (4 chains of 500 draws), or the paper's random-walk `"metropolis"` (one chain of
        25,000 after 5000, tuned to accept one proposal in four).
    method
        `"bayes"` or `"tail"`. Under Metropolis the tail's regions move with the bandwidths.
    random_seed, **sample_options
        Passed to `pm.sample`: `draws`, `tune`, `chains`, `cores`, `progressbar` and the rest.
    alpha, structure, prescale, lam, gap, max_draws
        As in `bandwidth_matrix`.

    Returns
    -------
    BandwidthPosterior
        The draws, their summary and the matrix `H`. Pass it as `bw` to use that matrix.
    """
    check_choice("sampler", sampler, ("nuts", "metropolis"))
    if not sample_options.get("return_inferencedata", True):
        raise InputError("To choose what pm.sample returns, use bandwidth_model.")
    with collect_warnings():
        posterior = _posterior(data, var_names, method, *read_arguments(locals()))
    from mcmckde.pymc_bridge.bandwidth.sampling import run

    options = {"random_seed": random_seed, "progressbar": is_interactive(), **sample_options}
    moving = method == "tail" and sampler == "metropolis"
    return BandwidthPosterior(run(posterior, sampler, moving, options), posterior, moving)


def _posterior(
    data: Trace, var_names: Names, method: str, selection: Selection, options: SelectorOptions
) -> BandwidthLogPosterior:
    check_choice("method", method, ("bayes", "tail"))
    check_options(method, options)
    draws = joint_draws(data, var_names, selection)
    check_nondegenerate(draws)
    return (tail_adaptive.fit_regions if method == "tail" else BandwidthLogPosterior.of)(
        check_draws(draws), options
    )
