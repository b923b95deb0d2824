"""The joint log prior of some of a PyMC model's variables, where they have one in closed form."""

from collections.abc import Hashable, Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from mcmckde.core.errors import InputError, format_list
from mcmckde.core.types import Array

_LOG_PRIOR_HINT = "Or give the prior yourself, as log_prior."


def parameters(model: pm.Model, names: list[Hashable]) -> list[pt.TensorVariable]:
    """The model's variables of these names. Raises unless their joint prior has a closed form."""
    free = {rv.name: rv for rv in model.free_RVs}
    for name in names:
        if name in model.named_vars and name not in free:
            parents = format_list(rv.name for rv in _parents(model[name], model)) or "its inputs"
            is_derived = model[name] in model.deterministics
            kind = "a Deterministic" if is_derived else "not a free variable"
            raise InputError(
                f"{name} is {kind}, so the model gives it no prior. Choose {parents} instead, "
                f"and transform the estimate afterwards. {_LOG_PRIOR_HINT}"
            )
        if name not in free:
            raise InputError(
                f"{name} is not in the model, whose free variables are {format_list(free)}."
            )
        if not free[name].dtype.startswith("float"):
            raise InputError(f"{name} is discrete, and kernel likelihood needs continuous draws.")
    chosen = [free[name] for name in names]
    for rv in chosen:
        if outside := [parent.name for parent in _parents(rv, model) if parent not in chosen]:
            raise InputError(
                f"The prior of {rv.name} depends on {format_list(outside)}, which is random and "
                f"not among the chosen variables. Add it to var_names. {_LOG_PRIOR_HINT}"
            )
    for potential in model.potentials:
        if touched := [rv.name for rv in _parents(potential, model) if rv in chosen]:
            raise InputError(
                f"The Potential {potential.name} acts on {format_list(touched)}, and the model "
                "does not say whether it is prior or likelihood. Give the prior as log_prior."
            )
    return chosen


def log_prior(
    model: pm.Model, values: Mapping[Hashable, Array], elements: Mapping[Hashable, list[int]]
) -> Array:
    """The log prior at each draw. `values` are whole variables, (n, ...); `elements` are chosen."""
    chosen = parameters(model, list(values))
    symbols = {rv: rv.type(rv.name) for rv in chosen}
    terms = conditional_logp(symbols)
    total = 0.0
    for rv, symbol in symbols.items():
        term, wanted = terms[symbol], elements[rv.name]
        if len(wanted) < values[rv.name][0].size:
            if term.ndim < rv.ndim or any(rv in _parents(other, model) for other in chosen):
                raise InputError(
                    f"Only some elements of {rv.name} are chosen, and the prior ties them to the "
                    f"rest. Choose all of it. {_LOG_PRIOR_HINT}"
                )
            term = term.ravel()[np.array(wanted)]
        total += term.sum()
    batches = {s: pt.tensor(dtype=s.dtype, shape=(None, *s.type.shape)) for s in symbols.values()}
    try:
        graph = vectorize_graph(total, batches)
        evaluate = pytensor.function(
            list(batches.values()), graph, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        with np.errstate(all="ignore"):
            found = evaluate(*(values[rv.name].astype(rv.dtype) for rv in chosen))
    except (TypeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The draws of {format_list(values)} do not fit the model: {cause}"
        ) from None
    return np.broadcast_to(found, len(next(iter(values.values())))).astype(float)


def _parents(variable: pt.TensorVariable, model: pm.Model) -> list[pt.TensorVariable]:
    """The model's random variables that `variable` depends on directly."""
    if variable.owner is None:
        return []
    reached = set(ancestors(variable.owner.inputs, blockers=model.basic_RVs))
    return [rv for rv in model.basic_RVs if rv in reached]
