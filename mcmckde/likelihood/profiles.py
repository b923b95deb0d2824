"""Profile log-likelihoods: l_p(psi) = max over lambda of l(psi, lambda)."""

from typing import NamedTuple

import numpy as np

from mcmckde.core.roots import find_root
from mcmckde.core.types import Array
from mcmckde.likelihood.surface import LikelihoodSurface

# A profile is followed in steps of at most a standard error or so, each starting from the last,
# which keeps the search on the ridge where the draws are. The limit was set by hand.
_MAX_STEPS = 24


class ConstrainedMaximum(NamedTuple):
    loglik: float
    point: Array


class Crossing(NamedTuple):
    value: float
    point: Array


def maximise_constrained(
    surface: LikelihoodSurface, fixed: Array, values: Array, se: Array
) -> ConstrainedMaximum:
    """Maximise the log-likelihood with the parameters numbered `fixed` held at `values`."""
    point, free = surface.peak.copy(), np.full(len(se), True)
    free[fixed] = False
    steps = int(np.clip(np.ceil(np.abs((values - point[fixed]) / se[fixed]).max()), 1, 6))
    for place in np.linspace(point[fixed], values, steps + 1)[1:]:
        point[fixed] = place
        point = surface.maximise_over(point, free)
    return ConstrainedMaximum(float(surface.loglik(point[None])[0]), point)


def evaluate_profile(surface: LikelihoodSurface, k: int, values: Array) -> Array:
    """The profile of parameter k at ascending values, followed outward from the peak."""
    logliks, free = np.empty(len(values)), np.arange(len(surface.peak)) != k
    split = int(np.searchsorted(values, surface.peak[k]))
    for side in (range(split - 1, -1, -1), range(split, len(values))):
        point = surface.peak.copy()
        for i in side:
            point[k] = values[i]
            point = surface.maximise_over(point, free)
            logliks[i] = surface.loglik(point[None])[0]
    return logliks


def find_crossing(
    surface: LikelihoodSurface, k: int, level: float, step: float, bound: float
) -> Crossing:
    """Find where parameter k's profile first falls to `level`, going by `step` towards `bound`.

    Return that value, or the bound if there is none, and the last point visited.
    """
    point, free = surface.peak.copy(), np.arange(len(surface.peak)) != k

    def best_at(value: float) -> Array:
        return surface.maximise_over(np.where(free, point, value), free)

    def excess(value: float) -> float:
        return float(surface.loglik(best_at(value)[None])[0] - level)

    for count in range(_MAX_STEPS):
        value = point[k] + step * max(1, 1.5 ** (count - 6))
        value = min(value, bound) if step > 0 else max(value, bound)
        further = best_at(value)
        if surface.loglik(further[None])[0] <= level:
            end = find_root(excess, point[k], value, 1e-4 * abs(step))
            return Crossing(end, best_at(end))
        point = further
        if value == bound:
            break
    return Crossing(bound, point)
