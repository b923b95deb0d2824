"""A mixture of normals, fitted to a histogram by EM (Dempster, Laird and Rubin 1977)."""

import math

import numpy as np

from mcmckde.core.jit import LOG2_E, exp2, jit_nogil, log2
from mcmckde.core.types import Array

# A component is split into two side by side, or into a narrow one within a wide one: how far from
# its mean they lie, and their sds, in its own sds. The constants of this module were set by hand.
_SPLITS = ((0.6, 0.8, 0.8), (0.0, 0.4, 1.2))

# EM stops when a step adds less than this to the log-likelihood: coarse while splits are compared,
# fine for the best. It also stops if, at its current rate, the `target` value is too far off.
_COARSE_TOLERANCE, _FINE_TOLERANCE, _MAX_STEPS = 0.05, 2e-3, 1000

# The log-likelihood grows with the sample, so above this size the coarse tolerance grows with it.
_REFERENCE_SIZE = 4000


@jit_nogil
def add_component(x: Array, width: Array, counts: Array, theta: Array, target: float) -> Array:
    """The best mixture that comes from splitting a row of theta: (k, 3) means, sds, weights."""
    best, best_loglik = theta, -np.inf
    tolerance = _COARSE_TOLERANCE * max(1.0, counts.sum() / _REFERENCE_SIZE)
    for k in range(len(theta)):
        for apart, narrow, wide in _SPLITS:
            trial = np.empty((len(theta) + 1, 3))
            for c in range(len(theta)):
                trial[c, 0], trial[c, 1], trial[c, 2] = (theta[c, 0], theta[c, 1], theta[c, 2])
            mean, sd, share = theta[k, 0], theta[k, 1], theta[k, 2] / 2
            trial[k, 0], trial[k, 1], trial[k, 2] = mean - apart * sd, wide * sd, share
            trial[-1, 0], trial[-1, 1], trial[-1, 2] = mean + apart * sd, narrow * sd, share
            loglik = _run_em(x, width, counts, trial, tolerance, target)[0]
            if loglik > best_loglik or best is theta:
                best, best_loglik = trial, loglik
    return best


def refine_mixture(
    x: Array, width: Array, counts: Array, theta: Array, target: float
) -> tuple[Array, Array]:
    """Continue EM to the fine tolerance. Returns the components and their (k, bins) densities."""
    theta = theta.copy()
    return theta, _run_em(x, width, counts, theta, _FINE_TOLERANCE, target)[1]


@jit_nogil
def _run_em(
    x: Array, width: Array, counts: Array, theta: Array, tolerance: float, target: float
) -> tuple[float, Array]:
    """Run EM in place.

    Returns the log-likelihood, and each component's (k, bins) density.
    """
    k, m = len(theta), len(x)
    density, ratio, before, loglik, total = np.empty((k, m)), np.empty(m), -np.inf, 0.0, 0.0
    for j in range(m):
        total += counts[j]
    for iteration in range(300):
        for j in range(m):
            ratio[j] = 0.0
        for c in range(k):
            mean, sharpness = theta[c, 0], LOG2_E / 2 / theta[c, 1] ** 2
            height = (theta[c, 2] + 1e-12) / theta[c, 1] / math.sqrt(2 * math.pi)
            for j in range(m):
                density[c, j] = height * exp2(-sharpness * (x[j] - mean) ** 2)
                ratio[j] += density[c, j]
        # Logarithms cost as much as the rest of a step, so progress is checked every sixth step.
        if iteration % 6 == 5:
            loglik = 0.0
            for j in range(m):
                loglik += counts[j] * log2(ratio[j]) / LOG2_E
            required = 6 * max(tolerance, (target - loglik) / _MAX_STEPS)
            if loglik - before < required or iteration == 299:
                break
            before = loglik
        for j in range(m):
            ratio[j] = counts[j] / ratio[j]
        for c in range(k):
            mean, mass, shift, square = theta[c, 0], 1e-12, 0.0, 1e-24
            for j in range(m):
                share = density[c, j] * ratio[j]
                mass += share
                shift += share * (x[j] - mean)
                # A bin's own spread keeps a component from collapsing on it.
                square += share * ((x[j] - mean) ** 2 + width[j] ** 2 / 12)
            theta[c, 0], theta[c, 2] = mean + shift / mass, mass / total
            theta[c, 1] = math.sqrt(max(square / mass - (shift / mass) ** 2, 1e-24))
    return loglik, density
