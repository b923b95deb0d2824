"""Sampling a copy of a user's model under another prior for some of its variables."""

from typing import Any

import numpy as np
import pymc as pm

from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.pymc_bridge.priors import parameters
from mcmckde.traces.labels import Element


def sample_with_normal_prior(
    model: pm.Model, elements: list[Element], mean: Array, sd: Array, **options: Any
) -> Any:
    """Replace the prior of these elements by independent normals."""
    with _copy(model) as copy:
        names = list(dict.fromkeys(name for name, _ in elements))
        for rv in parameters(copy, names):
            own = np.array([name == rv.name for name, _ in elements])
            wanted = np.array([k for _, k in elements])[own]
            new = -(((rv.ravel()[wanted] - mean[own]) / sd[own]) ** 2).sum() / 2
            old = pm.logp(rv, rv)
            if old.ndim == rv.ndim:
                old = old.ravel()[wanted]
            elif len(wanted) < rv.size.eval():
                raise InputError(
                    f"Only some elements of {rv.name} are chosen, and the prior ties them to the "
                    "rest, so zoom() cannot replace theirs alone. Choose all of it."
                )
            pm.Potential(f"zoom_{rv.name}", new - old.sum())
        return pm.sample(**options)


def _copy(model: pm.Model) -> pm.Model:
    """`model.copy()`, which refuses initial values: it is called on a shallow copy without them."""
    shallow = object.__new__(type(model))
    vars(shallow).update(vars(model))
    shallow.rvs_to_initial_values = dict.fromkeys(model.rvs_to_initial_values)
    copy = shallow.copy()
    for rv, value in model.rvs_to_initial_values.items():
        if isinstance(value, str | float | int | list | np.ndarray):
            copy.set_initval(copy[rv.name], value)
    return copy
