"""A mixture of normals on the line, fitted to a histogram."""

import math

import numpy as np

from mcmckde.core.jit import LOG2_E, exp2, jit_nogil, log2
from mcmckde.core.types import Array

# A component is split into two side by side, or into a narrow one within a wide one: how far from
# its mean they lie, and their sds, in its own sds.
_SPLITS = ((0.6, 0.8, 0.8), (0.0, 0.4, 1.2))

# EM stops at these gains a step: while splits are compared, and for the best of them. It also stops
# at a pace that would take more than `_PATIENCE` steps to reach the likelihood that is needed.
_ROUGH, _FINE, _PATIENCE = 0.05, 2e-3, 1000

# Gains grow with the draws, so past this many the splits are compared by their gain for each draw.
_USUAL = 4000


@jit_nogil
def add_components(x: Array, width: Array, counts: Array, parts: Array, needed: float) -> Array:
    """The best mixture that comes from splitting one of these (k, 3) means, sds and shares."""
    best, most, rough = parts, -np.inf, _ROUGH * max(1.0, counts.sum() / _USUAL)
    for k in range(len(parts)):
        for apart, narrow, wide in _SPLITS:
            trial = np.empty((len(parts) + 1, 3))
            for c in range(len(parts)):
                trial[c, 0], trial[c, 1], trial[c, 2] = parts[c, 0], parts[c, 1], parts[c, 2]
            mean, sd, share = parts[k, 0], parts[k, 1], parts[k, 2] / 2
            trial[k, 0], trial[k, 1], trial[k, 2] = mean - apart * sd, wide * sd, share
            trial[-1, 0], trial[-1, 1], trial[-1, 2] = mean + apart * sd, narrow * sd, share
            loglik = _refine(x, width, counts, trial, rough, needed)[0]
            if loglik > most or best is parts:
                best, most = trial, loglik
    return best


def refine_mixture(
    x: Array, width: Array, counts: Array, parts: Array, needed: float
) -> tuple[Array, Array]:
    """The mixture nearer its maximum, and each component's (k, bins) density."""
    parts = parts.copy()
    return parts, _refine(x, width, counts, parts, _FINE, needed)[1]


@jit_nogil
def _refine(
    x: Array, width: Array, counts: Array, parts: Array, tolerance: float, needed: float
) -> tuple[float, Array]:
    """Run EM in place.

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
        # Logarithms cost as much as the rest of a step, so progress is checked only now and then.
        if turn % 6 == 5:
            loglik = 0.0
            for j in range(m):
                loglik += counts[j] * log2(ratio[j]) / LOG2_E
            if loglik - before < 6 * max(tolerance, (needed - loglik) / _PATIENCE) or turn == 299:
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
