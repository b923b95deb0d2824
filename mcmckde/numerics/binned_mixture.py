"""A mixture of normals on the line, fitted to a histogram."""

import math

import numpy as np

from mcmckde.draws import Array
from mcmckde.numerics.compiled import LOG2_E, compiled, exp2


@compiled
def refine(
    x: Array, width: Array, counts: Array, parts: Array, tolerance: float
) -> tuple[float, Array]:
    """Run EM on the (k, 3) means, sds and shares, in place, until a step gains under `tolerance`.

    Returns the log-likelihood, and each component's (k, bins) density.
    """
    k, m = len(parts), len(x)
    density, ratio, before, loglik, total = np.empty((k, m)), np.empty(m), -np.inf, 0.0, 0.0
    for j in range(m):
        total += counts[j]
    for turn in range(300):
        for j in range(m):
            ratio[j] = 0.0
        for c in range(k):
            mean, sharpness = parts[c, 0], LOG2_E / 2 / parts[c, 1] ** 2
            height = (parts[c, 2] + 1e-12) / parts[c, 1] / math.sqrt(2 * math.pi)
            for j in range(m):
                density[c, j] = height * exp2(-sharpness * (x[j] - mean) ** 2)
                ratio[j] += density[c, j]
        # Logarithms are the dearest part of a step, so progress is checked only now and then.
        if turn % 6 == 5:
            loglik = 0.0
            for j in range(m):
                loglik += counts[j] * math.log(ratio[j])
            if loglik - before < 6 * tolerance or turn == 299:
                break
            before = loglik
        for j in range(m):
            ratio[j] = counts[j] / ratio[j]
        for c in range(k):
            mean, mass, shift, square = parts[c, 0], 1e-12, 0.0, 1e-24
            for j in range(m):
                share = density[c, j] * ratio[j]
                mass += share
                shift += share * (x[j] - mean)
                # A bin's own spread keeps a component from collapsing on it.
                square += share * ((x[j] - mean) ** 2 + width[j] ** 2 / 12)
            parts[c, 0], parts[c, 2] = mean + shift / mass, mass / total
            parts[c, 1] = math.sqrt(max(square / mass - (shift / mass) ** 2, 1e-24))
    return loglik, density
