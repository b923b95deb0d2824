"""The bounds that a PyMC model puts on its free variables."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions import transforms
from pymc.distributions.censored import CensoredRV
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob import transforms as basic
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from mcmckde.pymc_bridge.free_values import as_model
from mcmckde.traces.bounds import Support

_FIXED = (
    ((basic.LogTransform, transforms.LogExpM1), (0.0, None)),
    ((basic.LogOddsTransform, basic.SimplexTransform), (0.0, 1.0)),
    ((basic.CircularTransform,), (-np.pi, np.pi)),
)


def supports(model: pm.Model) -> dict[Hashable, Support]:
    """Bounds that hold for every draw. One that depends on another variable is left open."""
    model = as_model(model)
    found: dict[Hashable, Support] = {}
    for rv in model.free_RVs:
        # The distribution's own transform tells its support even if the model switched it off.
        maps = [model.rvs_to_transforms.get(rv), transforms._default_transform(rv.owner.op, rv)]
        limits = _all_limits(rv, maps)
        dims = model.named_vars_to_dims.get(rv.name, ())
        coords = {dim: model.coords[dim] for dim in dims if model.coords.get(dim) is not None}
        if not (limits or coords):
            continue
        shape = _evaluate(rv.shape)
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        for low, high in limits:
            if (value := _constant(low, model)) is not None:
                lower = np.maximum(lower, value)
            if (value := _constant(high, model)) is not None:
                upper = np.minimum(upper, value)
        circular = any(isinstance(transform, basic.CircularTransform) for transform in maps)
        found[rv.name] = Support(lower.ravel(), upper.ravel(), circular, coords)
    return found


def _all_limits(rv: TensorVariable, maps: list[basic.Transform | None]) -> list[tuple[Any, ...]]:
    """Every (lower, upper) that the variable's transforms or its kind imply, perhaps symbolic."""
    op = rv.owner.op
    if type(op).__name__ == "WaldRV":
        # Its log transform ignores the shift `alpha`.
        return [(rv.owner.inputs[-1], None)]
    limits = [pair for transform in maps for pair in _limits(transform, rv)]
    if isinstance(op, CensoredRV):
        limits.append(tuple(rv.owner.inputs[-2:]))
    if isinstance(op, TruncatedRV):
        limits += _limits(transforms._default_transform(op.base_rv_op, rv), None)
    return limits


def _limits(
    transform: basic.Transform | None, rv: TensorVariable | None
) -> Iterator[tuple[Any, ...]]:
    if isinstance(transform, basic.ChainedTransform):
        # Only the first link acts on the variable's own scale.
        yield from _limits(transform.transform_list[0], rv)
    elif isinstance(transform, basic.IntervalTransform) and rv is not None:
        yield transform.args_fn(*rv.owner.inputs)
    elif isinstance(transform, transforms.Ordered) and transform.positive:
        yield 0.0, None
    yield from (limits for kinds, limits in _FIXED if isinstance(transform, kinds))


def _constant(expression: Any, model: pm.Model) -> Any:
    """An expression's value, or `None` if it is random: `.eval()` would return a random draw."""
    if not isinstance(expression, pytensor.graph.Variable):
        return expression
    if set(ancestors([expression])) & set(model.basic_RVs):
        return None
    return _evaluate(expression)


def _evaluate(expression: Any) -> Any:
    return pytensor.function([], expression, mode="FAST_COMPILE")()
