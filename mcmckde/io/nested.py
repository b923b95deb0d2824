"""Recognising the points of nested sampling, which are in the order of their likelihood."""

import numpy as np

from mcmckde.core.types import Array

# All were set by hand. The share of steps that raise the likelihood is not quite one, since the
# last live points may come in any order.
_MIN_POINTS, _MIN_RISING = 20, 0.8
# In a chain, the median step of a log weight is this small a part of their interquartile range
# only if its lag-one autocorrelation is above 0.999.
_MIN_WEIGHTS, _MAX_STEP = 200, 0.02


def is_nested(weights: Array, loglik: Array | None = None) -> bool:
    """Whether the weights are real, and the likelihood only rises or they change very smoothly."""
    if len(weights) <= _MIN_POINTS or not np.any(weights % 1):
        return False
    if loglik is not None and np.mean(loglik[1:] > loglik[:-1]) > _MIN_RISING:
        return True
    logs = np.log(weights[weights > 0])
    steps = np.abs(np.diff(logs))
    if np.count_nonzero(steps) < _MIN_WEIGHTS:
        return False
    lower, upper = np.quantile(logs, [0.25, 0.75])
    return bool(np.median(steps[steps > 0]) < _MAX_STEP * (upper - lower))
