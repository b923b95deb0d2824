"""A mixture of normals, fitted to a histogram by EM (Dempster, Laird and Rubin 1977)."""

import math

import numpy as np

from mcmckde.core.exp_log import LOG2_E, exp2, log2
from mcmckde.core.jit import jit_in_place
from mcmckde.core.simd import vectorise_fully
from mcmckde.core.types import Array

# A component is split into two side by side, or into a narrow one within a wide one: how far from
# its mean they lie, and their sds, in its own sds. The constants of this module were set by hand.
_SPLITS = ((0.6, 0.8, 0.8), (0.0, 0.4, 1.2))

# EM stops when a step adds less than this to the log-likelihood: coarse while splits are compared,
# fine for the best. It also stops if, at its current rate, the `target` value is too far off.
_COARSE_TOLERANCE, _FINE_TOLERANCE, _MAX_STEPS = 0.05, 2e-3, 1000

# The log-likelihood grows with the sample, so above this size the coarse tolerance grows with it.
_REFERENCE_SIZE = 4000


def add_component(x: Array, width: Array, counts: Array, theta: Array, target: float) -> Array:
    """The best mixture that comes from splitting a row of theta: (k, 3) means, sds, weights."""
    best, best_loglik = theta, -np.inf
    tolerance = _COARSE_TOLERANCE * max(1.0, counts.sum() / _REFERENCE_SIZE)
    rows = theta.tolist()
    for k, (mean, sd, share) in enumerate(rows):
        for apart, narrow, wide in _SPLITS:
            first = [mean - apart * sd, wide * sd, share / 2]
            second = [mean + apart * sd, narrow * sd, share / 2]
            trial = np.array([*rows[:k], first, *rows[k + 1 :], second])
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


def _run_em(
    x: Array, width: Array, counts: Array, theta: Array, tolerance: float, target: float
) -> tuple[float, Array]:
    """Run EM in place. Returns the log-likelihood, and each component's (k, bins) density."""
    density = np.empty((len(theta), len(x)))
    return _iterate(x, width, counts, theta, tolerance, target, density, np.empty(len(x))), density


@jit_in_place
def _iterate(
    x: Array,
    width: Array,
    counts: Array,
    theta: Array,
    tolerance: float,
    target: float,
    density: Array,
    ratio: Array,
) -> float:
    vectorise_fully()
    k, m, before, loglik, total = len(theta), len(x), -np.inf, 0.0, 0.0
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
    return loglik
