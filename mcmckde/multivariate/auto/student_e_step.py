"""The loops over points of `student_mixture`.

Arrays are (fits, components, points). At a squared distance q, a t's log kernel is
-(df + d) / 2 log(df + q).
"""

import numpy as np

from mcmckde.core.exp_log import LOG2_E, exp2, log2
from mcmckde.core.jit import jit_nogil
from mcmckde.core.simd import vectorise_fully
from mcmckde.core.types import Array


@jit_nogil
def responsibilities(
    distance: Array,
    df: Array,
    d: int,
    log_factor: Array,
    weights: Array,
    membership: Array,
    log_f: Array,
) -> None:
    """Write each point's weighted membership of each component, and its log density.

    `log_factor` is the log of each kernel's constant. Distances that rounding left negative are set
    to 0.
    """
    vectorise_fully()
    fits, k, n = distance.shape
    largest, total = np.empty(n), np.empty(n)
    for f in range(fits):
        own, power = df[f], (df[f] + d) / 2
        for i in range(n):
            largest[i], total[i] = -np.inf, 0.0
        for c in range(k):
            peak, q, share = LOG2_E * log_factor[f, c], distance[f, c], membership[f, c]
            for i in range(n):
                q[i] = q[i] if q[i] > 0 else 0.0
                share[i] = peak - power * log2(own + q[i])
                largest[i] = share[i] if share[i] > largest[i] else largest[i]
        for c in range(k):
            share = membership[f, c]
            for i in range(n):
                share[i] = exp2(share[i] - largest[i])
                total[i] += share[i]
        for i in range(n):
            log_f[f, i] = (largest[i] + log2(total[i])) / LOG2_E
            total[i] = weights[f, i] / total[i]
        for c in range(k):
            share = membership[f, c]
            for i in range(n):
                share[i] *= total[i]


@jit_nogil
def kernel_totals(distance: Array, df: Array, d: int, membership: Array) -> Array:
    """Each fit's sum of log kernels, weighted by `membership`."""
    fits, k, n = distance.shape
    totals = np.empty(fits)
    for f in range(fits):
        own, total = df[f], 0.0
        for c in range(k):
            for i in range(n):
                total += membership[f, c, i] * log2(own + distance[f, c, i])
        totals[f] = -(own + d) / 2 * total / LOG2_E
    return totals
