"""Profile likelihoods: the most that the other parameters can make of some held fixed."""

import numpy as np

from mcmckde.core.types import Array
from mcmckde.likelihood.surface import LikelihoodSurface

# A profile is followed in steps of at most a standard error or so, each starting from the last,
# which keeps the search on the ridge where the draws are.
_MOST_STEPS = 24


def constrained(
    surface: LikelihoodSurface, fixed: Array, values: Array, se: Array
) -> tuple[float, Array]:
    """The height and place of the maximum with the parameters numbered `fixed` at `values`."""
    point, free = surface.peak.copy(), np.full(len(se), True)
    free[fixed] = False
    steps = int(np.clip(np.ceil(np.abs((values - point[fixed]) / se[fixed]).max()), 1, 6))
    for place in np.linspace(point[fixed], values, steps + 1)[1:]:
        point[fixed] = place
        point = surface.best(point, free)
    return float(surface.loglik(point[None])[0]), point


def along(surface: LikelihoodSurface, k: int, values: Array) -> Array:
    """The profile of parameter k at ascending values, followed outward from the peak."""
    heights, free = np.empty(len(values)), np.arange(len(surface.peak)) != k
    split = int(np.searchsorted(values, surface.peak[k]))
    for side in (range(split - 1, -1, -1), range(split, len(values))):
        point = surface.peak.copy()
        for i in side:
            point[k] = values[i]
            point = surface.best(point, free)
            heights[i] = surface.loglik(point[None])[0]
    return heights


def crossing(
    surface: LikelihoodSurface, k: int, level: float, step: float, bound: float
) -> tuple[float, Array]:
    """Where parameter k's profile first falls to `level`, going by `step` towards `bound`.

    Returns the value, which is the bound if it never does, and the last point visited.
    """
    from scipy.optimize import brentq

    point, free = surface.peak.copy(), np.arange(len(surface.peak)) != k

    def best_at(value: float) -> Array:
        return surface.best(np.where(free, point, value), free)

    def excess(value: float) -> float:
        return float(surface.loglik(best_at(value)[None])[0] - level)

    for count in range(_MOST_STEPS):
        value = point[k] + step * max(1, 1.5 ** (count - 6))
        value = min(value, bound) if step > 0 else max(value, bound)
        further = best_at(value)
        if surface.loglik(further[None])[0] <= level:
            end = float(brentq(excess, point[k], value, xtol=1e-4 * abs(step)))
            return end, best_at(end)
        point = further
        if value == bound:
            break
    return bound, point
