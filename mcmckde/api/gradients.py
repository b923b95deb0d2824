"""The fit of marginals: with the gradients of the model, the user or the sampler, if they hold."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mcmckde.batch.tables import Fit
from mcmckde.core.draws import Draws
from mcmckde.core.errors import warn
from mcmckde.core.gradients import (
    Gradients,
    GradientsDisagree,
    GradientsUnavailable,
    Transformation,
)
from mcmckde.core.types import Array, Interval
from mcmckde.selectors.common.options import DEFAULTS, SelectorOptions
from mcmckde.traces.gradients import (
    ChosenDraws,
    given_gradients,
    has_stored_gradients,
    stored_gradients,
)
from mcmckde.traces.labels import labels_in
from mcmckde.traces.selection import Selection
from mcmckde.traces.source import Source
from mcmckde.traces.unconstrained import infer_transformation, open_bounds, through
from mcmckde.univariate.curves.curve import Curve, CurveFit
from mcmckde.univariate.fit import fit_density
from mcmckde.univariate.gradients.checks import check_identities, check_mixing
from mcmckde.univariate.gradients.controls import Controls
from mcmckde.univariate.gradients.fit import MIN_ESS, ElementGradients, fit_gradient_curve
from mcmckde.univariate.gradients.jacobian import Jacobian

# How closely, in standard deviations, an inferred transform must give the trace's values: text files
# keep as few as six digits, and where there is a model its own graph can be asked instead.
_TEXT_TOLERANCE, _MODEL_TOLERANCE = 1e-3, 1e-9


def marginal_fit(
    source: Source, selection: Selection, bw: Any, options: SelectorOptions = DEFAULTS
) -> Fit:
    """The function that fits the chosen elements. The gradients are evaluated here, once."""
    plain, option = partial(fit_density, bw=bw, options=options), selection.gradients
    is_default = isinstance(bw, str) and bw == "auto" and options.kernel.is_gaussian
    if not is_default or options.deriv or (isinstance(option, bool | np.bool_) and not option):
        return plain
    is_asked = isinstance(option, bool | np.bool_)
    try:
        gradients = _TraceGradients(source, selection, is_asked)
    except GradientsUnavailable as error:
        _report("gradients", error, is_asked)
        return plain
    source.has_gradients = True
    return partial(plain, from_gradients=gradients.curve)


class _TraceGradients:
    """The gradients at a source's draws, checked against them. Raises `GradientsUnavailable`."""

    def __init__(self, source: Source, selection: Selection, is_asked: bool) -> None:
        self._is_asked, self._lock = is_asked, threading.Lock()
        self._from_model: Callable[[Hashable], Transformation] | None = None
        bounds: dict[int, Interval] = {}
        if selection.gradients is not None and not is_asked:
            own, self._chosen, bounds = given_gradients(source, selection)
        elif selection.group != "posterior":
            raise GradientsUnavailable("they are those of the posterior")
        elif selection.model is not None:
            own, self._chosen, bounds = self._evaluate(source, selection.model)
        elif has_stored_gradients(source):
            own, self._chosen = stored_gradients(source)
        else:
            raise GradientsUnavailable("there is no model, and the trace holds none")
        if len(own.values) < MIN_ESS:
            raise GradientsUnavailable("there are too few draws")
        if not np.isfinite(own.values).all():
            raise GradientsUnavailable("some draws are not finite, or lie on a bound")
        if not np.isfinite(own.gradient).all() or not np.isfinite(_or_zero(own.log_density)).all():
            raise GradientsDisagree("they or the log density are not finite at some draws")
        self._own = own
        self._gradients, self._scales = open_bounds(own, bounds)
        self._controls = Controls(self._gradients)
        self._check(source, is_reweighted=selection.weights is not None and self._from_model is not None)
        self._elements = {
            label: (name, k)
            for name in source.chosen()
            for k, label in enumerate(labels_in(self._chosen.group, name))
        }
        # Elements come a variable at a time, and a variable's derivatives can be large.
        self._jacobian = lru_cache(maxsize=3)(self._differentiate)

    def curve(self, draws: Draws, default: CurveFit) -> Curve | None:
        """One element's curve, or `None` if the default is to stand."""
        name, k = self._elements[draws.names[0]]
        try:
            with self._lock:
                jacobian = self._jacobian(name)
            if isinstance(jacobian, str):
                raise GradientsUnavailable(jacobian)
            gradients = ElementGradients(self._controls, jacobian.of(k), self._chosen.places)
            return fit_gradient_curve(draws, gradients, default)
        except GradientsUnavailable as error:
            _report(draws.label, error, self._is_asked)
            return None

    def _evaluate(
        self, source: Source, model: Any
    ) -> tuple[Gradients, ChosenDraws, dict[int, Interval]]:
        from mcmckde.pymc_bridge.free_values import as_model, free_values, trace_expressions
        from mcmckde.pymc_bridge.gradients import ModelAtDraws

        graph = as_model(model)
        free = [source.whole[rv.name] for rv in graph.free_RVs if rv.name in source.whole]
        draws = source.whole.sizes["chain"] * source.whole.sizes["draw"]
        chosen = ChosenDraws(source, sum(variable.size for variable in free) // draws)
        expressions = trace_expressions(model, chosen.group)
        if not expressions.keys() & source.chosen().keys():
            raise GradientsUnavailable("the model has none of the chosen variables")
        if len(chosen.rows) < MIN_ESS:
            raise GradientsUnavailable("there are too few draws")
        values = {name: v[chosen.rows] for name, v in free_values(model, chosen.group).items()}
        bridge = ModelAtDraws(graph, values)

        def from_model(name: Hashable) -> Transformation:
            if name not in expressions:
                raise GradientsUnavailable("it is not in the model")
            return bridge.transformation(expressions[str(name)])

        self._from_model, bounds = from_model, {}
        for rv in graph.free_RVs:
            support, block = source.supports.get(rv.name), bridge.blocks.get(rv.name)
            if support and block and graph.rvs_to_transforms[rv] is None and not support.circular:
                ends = zip(support.lower.tolist(), support.upper.tolist(), strict=True)
                bounds |= dict(enumerate(ends, block.start))
        return bridge.gradients(), chosen, bounds

    def _check(self, source: Source, is_reweighted: bool) -> None:
        sampling, rows = source.sampling, self._chosen.rows
        lengths = np.bincount(rows // sampling.length, minlength=len(sampling.chains))
        weights = None if sampling.weights is None else sampling.weights[rows]
        chains = Draws.of(
            np.zeros((len(rows), 1)), lengths, weights=weights, independent=sampling.independent
        )
        if is_reweighted and chains.weighted:
            # Weights either bring draws to the model's posterior, or take them away from it.
            try:
                equal = replace(chains, unequal_weights=np.empty(0))
                check_identities(self._gradients, self._controls, equal)
            except GradientsDisagree:
                pass
            else:
                raise GradientsUnavailable("the weights take the draws away from the model's")
        self._chosen.check_sampler(None if chains.weighted else self._own.log_density)
        check_mixing(self._gradients, chains)
        check_identities(self._gradients, self._controls, chains)

    def _differentiate(self, name: Hashable) -> Jacobian | str:
        """A variable's derivatives, or why it has none."""
        variable, block = self._chosen.group[name], self._own.blocks.get(name)
        try:
            if block is None and self._from_model is None:
                raise GradientsUnavailable("there are none for it, and there is no model")
            Jacobian.check_size(len(self._chosen.rows), variable.size // len(self._chosen.places))
            stored, found = self._chosen.values(variable), None
            if block is not None:
                tolerance = _MODEL_TOLERANCE if self._from_model else _TEXT_TOLERANCE
                found = infer_transformation(self._own, block, stored, tolerance)
            if found is None and self._from_model is None:
                raise GradientsUnavailable("its transform is not one that can be told from values")
            found = found or self._from_model(name)
            return Jacobian(through(found, self._scales), self._gradients.values, stored)
        except GradientsUnavailable as error:
            return str(error)


def _or_zero(values: Array | None) -> Array | float:
    return 0.0 if values is None else values


def _report(who: str, error: GradientsUnavailable, is_asked: bool) -> None:
    """Disagreement is always worth a warning, and absence only if gradients were asked for."""
    if is_asked or isinstance(error, GradientsDisagree):
        subject = "not used" if who == "gradients" else "gradients were not used"
        warn(who, f"{subject}, as {error}")
