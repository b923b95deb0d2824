"""A cubic spline fitted to a histogram's log counts, with a penalty on its third derivative.

It maximises loglik - integral of lambda(t) g'''(t)^2 / 2 for the log density g (Silverman 1982).
Designs and penalties are in the banded form of `poisson_regression`.
"""

import numpy as np

from mcmckde.core.jit import jit, jit_nogil
from mcmckde.core.types import Array
from mcmckde.univariate.auto import poisson_regression

# A constant lambda is searched for in steps of this ratio. Each knot interval's own is then
# estimated from the roughness under a triangular window, shrunk a little toward the average. All of
# these were set by hand.
_RATIO, _STEPS_UP, _STEPS_DOWN = 4.0, 4, 13
_WINDOW = (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3)
_POOLING, _LOCAL_ROUNDS = 0.03, 4

# Above this penalty on one interval (set by hand), rounding error would exceed the data's term.
_MAX_PENALTY = 1e9

SplineFit = tuple[Array, float, float, Array]
"""The log counts, the log-likelihood, the effective number of parameters, the penalty's weights."""


@jit_nogil
def fit_splines(
    design: Array,
    first: Array,
    offset: Array,
    counts: Array,
    rows: Array,
    row_first: Array,
    spans: Array,
    size: int,
    guess: Array,
) -> tuple[SplineFit, SplineFit]:
    """Fit with the constant lambda of highest marginal likelihood, and then with a local one."""
    problem, no_guess = (design, first, offset, counts, rows, row_first), guess[:0]
    beta, level = np.zeros(size), np.full(len(spans), 1 / _RATIO)
    weight = _weights(rows, spans, level)
    best = poisson_regression.fit(*problem, weight, beta, guess)
    for ratio, steps in ((_RATIO, _STEPS_UP), (1 / _RATIO, _STEPS_DOWN)):
        taken = 0
        while taken < steps:
            level = np.full(len(spans), ratio ** (taken + 1.0) / _RATIO)
            trial_weight, trial_beta = _weights(rows, spans, level), beta.copy()
            trial = poisson_regression.fit(*problem, trial_weight, trial_beta, no_guess)
            # Element 3 of a fit is its log marginal likelihood.
            if trial[3] < best[3] + 0.01:
                break
            best, weight, beta, taken = trial, trial_weight, trial_beta, taken + 1
        if taken:
            break
    even = best[0], best[1], best[2], weight
    for _ in range(_LOCAL_ROUNDS):
        weight = _weights(rows, spans, _local_level(rows, row_first, spans, beta, best[4]))
        best = poisson_regression.fit(*problem, weight, beta, no_guess)
    return even, (best[0], best[1], best[2], weight)


@jit_nogil
def _weights(rows: Array, spans: Array, level: Array) -> Array:
    weight = np.empty(len(rows))
    for p in range(len(rows)):
        square = 0.0
        for a in range(rows.shape[1]):
            square += rows[p, a] ** 2
        weight[p] = min(spans[p] * level[p], _MAX_PENALTY / square)
    return weight


@jit_nogil
def _local_level(rows: Array, row_first: Array, spans: Array, beta: Array, share: Array) -> Array:
    """Each interval's lambda: its effective parameters over its roughness, under the window."""
    roughness, level = np.empty(len(rows)), np.empty(len(rows))
    poisson_regression.multiply(rows, row_first, beta, roughness)
    rough = shared = 0.0
    for p in range(len(rows)):
        roughness[p] = roughness[p] ** 2 * spans[p]
        rough, shared = rough + roughness[p], shared + share[p]
    for p in range(len(rows)):
        above, below = _POOLING, 0.3 * _POOLING * rough / shared + 1e-8
        for near in range(max(p - 2, 0), min(p + 3, len(rows))):
            above += _WINDOW[near - p + 2] * share[near]
            below += _WINDOW[near - p + 2] * roughness[near]
        level[p] = above / below
    return level


@jit
def basis(t: Array, knots: Array) -> tuple[Array, Array, Array]:
    """The B-spline design at ascending `t`, and the rows that give the third derivative between
    each pair of knots; row p starts at column p."""
    last = len(knots) - 1
    design, first, span = np.zeros((len(t), 4)), np.empty(len(t), np.int64), 0
    for j in range(len(t)):
        while span < last - 1 and t[j] >= knots[span + 1]:
            span += 1
        first[j], design[j, 0] = span, 1.0
        for degree in range(1, 4):
            carried = 0.0
            for r in range(degree):
                left, right = knots[max(span + r + 1 - degree, 0)], knots[min(span + r + 1, last)]
                part = design[j, r] / (right - left)
                design[j, r] = carried + (right - t[j]) * part
                carried = (t[j] - left) * part
            design[j, degree] = carried
    rows = np.zeros((last, 4))
    for span in range(last):
        rows[span, 0] = 1.0
        for degree in range(1, 4):
            carried = 0.0
            for r in range(degree):
                left, right = knots[max(span + r + 1 - degree, 0)], knots[min(span + r + 1, last)]
                part = degree * rows[span, r] / (right - left)
                rows[span, r], carried = carried - part, part
            rows[span, degree] = carried
    return design, first, rows
