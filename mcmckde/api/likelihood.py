"""Maximum likelihood from posterior draws."""

from collections.abc import Hashable
from functools import partial
from typing import Any

from mcmckde.api.bw_argument import Bandwidth, matrix_bw
from mcmckde.api.inputs import is_interactive, open_source
from mcmckde.core.draws import Draws
from mcmckde.core.errors import collect_warnings
from mcmckde.core.types import Array
from mcmckde.io.axes import Layout
from mcmckde.io.convert import Trace, as_group, groups_of, load_trace
from mcmckde.likelihood.fit import LIKELIHOOD_METHODS, fit_likelihood
from mcmckde.likelihood.result import LikelihoodFit
from mcmckde.likelihood.zoom_prior import ZoomPrior
from mcmckde.traces.labels import Element, Names
from mcmckde.traces.priors import check_log_prior, given_prior, stored_prior
from mcmckde.traces.selection import Bounds, Coords, Model, Selection, Weights
from mcmckde.traces.source import Source


@collect_warnings()
def mckl(
    data: Trace,
    var_names: Names = None,
    *,
    model: Model = None,
    log_prior: Any = None,
    bounds: Bounds = None,
    bw: Bandwidth = "auto",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    weights: Weights = None,
    independent: bool = False,
    layout: Layout = None,
) -> LikelihoodFit:
    """The maximum-likelihood estimate by Monte Carlo kernel likelihood (de Valpine 2004).

    The posterior of the chosen parameters, over their prior, is their likelihood with everything
    else, such as latent states, integrated out.

    Parameters
    ----------
    data, var_names, bounds, filter_vars, coords, group, weights, independent, layout
        As in `joint`. Choose the parameters, not the states.
    log_prior
        The parameters' joint log prior, on the scale of the draws and up to a constant: a function
        of a `(..., d)` array, its values at the draws, the name of a variable that holds them, or
        0 for a flat prior. Left out, it comes from `model`, else the trace's `log_prior` group.
    model
        The PyMC model that was sampled. It also gives the bounds, and lets `zoom` sample.
    bw
        `"auto"` widens the kernel and removes its bias as far as the estimated error says.
        `"bayes"` is equation 13 of Zhang, King and Hyndman (2006) with their diagonal bandwidth;
        another method of `bandwidth_matrix`, or a matrix, is used in that equation likewise.

    Returns
    -------
    LikelihoodFit
        The estimate and its errors, with profiles, intervals and tests.

    Examples
    --------
    One observation of 2 with unit noise, under a standard normal prior, has the posterior
    N(1, 1/2). Its likelihood peaks at 2:

    >>> import numpy as np
    >>> draws = np.random.default_rng(0).normal(1, 0.5**0.5, size=(4, 5000, 1))
    >>> fit = mckl(draws, log_prior=lambda theta: -theta[..., 0] ** 2 / 2)
    >>> round(float(fit.mle[0]), 1)
    2.0
    """
    selection, data = Selection.from_arguments(locals()), load_trace(data, layout)
    if var_names is None:
        var_names = _parameters(data, model, log_prior)
    source = open_source(data, var_names, selection, columns=True)
    if log_prior is None and model is not None:
        from mcmckde.pymc_bridge.priors import parameters

        # Before the draws are looked at, so that a Deterministic is not blamed as collinear.
        parameters(model, list(source.chosen()))
    draws = source.joint_draws()
    if log_prior is not None:
        values = given_prior(log_prior, source, draws)
    else:
        values = (
            stored_prior(source, draws) if model is None else _model_prior(model, source, draws)
        )
    found = fit_likelihood(
        draws, check_log_prior(values), matrix_bw(bw, draws.names, LIKELIHOOD_METHODS)
    )
    if model is None:
        return LikelihoodFit(found)
    method = bw if isinstance(bw, str) else "auto"
    return LikelihoodFit(found, partial(_zoom, model, source.positions(), draws.box, method))


def _parameters(data: Trace, model: Model, log_prior: Any) -> Names:
    """What `var_names=None` means: all that has a prior, and never the log prior itself."""
    if isinstance(log_prior, str):
        return [f"~{log_prior}"] if log_prior in as_group(data) else None
    if log_prior is None and model is not None:
        from mcmckde.pymc_bridge.free_values import as_model

        return [rv.name for rv in as_model(model).free_RVs]
    if log_prior is None and "log_prior" in (groups_of(data) or ()):
        return list(as_group(data, "log_prior"))
    return None


def _model_prior(model: Model, source: Source, draws: Draws) -> Array:
    from mcmckde.pymc_bridge.priors import log_prior

    elements: dict[Hashable, list[int]] = {}
    for name, k in source.positions():
        elements.setdefault(name, []).append(k)
    return log_prior(
        model, {name: source.full_variable(name)[draws.rows] for name in elements}, elements
    )


def _zoom(
    model: Model,
    positions: list[Element],
    box: Array,
    method: str,
    prior: ZoomPrior,
    **options: Any,
) -> LikelihoodFit:
    from mcmckde.pymc_bridge.zoom import sample_with_normal_prior

    options = {"progressbar": is_interactive(), **options}
    trace = sample_with_normal_prior(
        model, positions, prior.mean.to_numpy(), prior.sd.to_numpy(), **options
    )
    return mckl(trace, list(prior.mean.index), model=model, log_prior=prior, bounds=box, bw=method)
