"""Penalised Poisson regression with a banded design: the fit of a log density to a histogram.

A design is `(values, first)`: row j has the entries `values[j]` from column `first[j]` on. The
penalty is sum_p weight_p (row_p . beta)^2 / 2, with its rows in the same form. A symmetric band
matrix is stored as `band[k, b] = A[k + b, k]`.
"""

import math

import numpy as np

from mcmckde.core.jit import LOG2_E, exp2, jit_nogil
from mcmckde.core.types import Array

# Newton's method stops when the log posterior has less than about half of this left to gain.
# It was set by hand, far below any difference that affects a fit's weight.
_TOLERANCE = 1e-5


@jit_nogil
def fit(
    design: Array,
    first: Array,
    offset: Array,
    counts: Array,
    rows: Array,
    row_first: Array,
    weight: Array,
    beta: Array,
    guess: Array,
) -> tuple[Array, float, float, float, Array]:
    """Maximise in `beta`, in place; start from the log counts `guess`, unless that is empty.

    Returns the fitted log counts, the log-likelihood, the effective number of parameters, the log
    evidence up to a constant, and each penalty row's share in those parameters.
    """
    m, size = len(counts), len(beta)
    band, step = np.empty((size, design.shape[1])), np.zeros(size)
    eta, mean, residual = np.empty(m), np.empty(m), np.empty(m)
    if len(guess):
        for j in range(m):
            mean[j] = math.exp(guess[j])
            residual[j] = mean[j] * (guess[j] - offset[j])
        _factorise(design, first, mean, rows, row_first, weight, band)
        _add_transposed(design, first, residual, step)
        _solve(band, step)
        for k in range(size):
            beta[k] = step[k]
    trial, roughness = beta.copy(), np.empty(len(rows))
    best, length, loglik, gain = -np.inf, 0.0, 0.0, np.inf
    for _ in range(200):
        multiply(design, first, trial, eta)
        multiply(rows, row_first, trial, roughness)
        loglik = penalty = highest = 0.0
        for j in range(m):
            eta[j] += offset[j]
            mean[j] = exp2(LOG2_E * min(eta[j], 200.0))
            loglik += counts[j] * min(eta[j], 200.0) - mean[j]
            highest += mean[j]
        for p in range(len(rows)):
            penalty += weight[p] * roughness[p] ** 2 / 2
        if best == -np.inf and highest > 1e3 * (1 + counts.sum()) and length == 0:
            # The start diverges where there are no draws. Zero is slower, but is safe.
            trial[:], length = 0.0, 1.0
            continue
        if loglik - penalty >= best - 1e-9 or length < 1e-8:
            best, length = loglik - penalty, 1.0
            for k in range(size):
                beta[k], step[k] = trial[k], 0.0
            for j in range(m):
                residual[j] = counts[j] - mean[j]
            for p in range(len(rows)):
                roughness[p] *= -weight[p]
            _add_transposed(design, first, residual, step)
            _add_transposed(rows, row_first, roughness, step)
            _factorise(design, first, mean, rows, row_first, weight, band)
            gain = _solve(band, step)
            if gain < _TOLERANCE:
                break
        else:
            length /= 2
        for k in range(size):
            trial[k] = beta[k] + length * step[k]

    evidence, covariance = best, _inverse_band(band)
    for k in range(size):
        evidence -= math.log(band[k, 0])
    edf, share = float(size), np.empty(len(rows))
    for p in range(len(rows)):
        variance = 0.0
        for a in range(rows.shape[1]):
            for b in range(a, rows.shape[1]):
                twice = 1 if a == b else 2
                variance += twice * rows[p, a] * rows[p, b] * covariance[row_first[p] + a, b - a]
        share[p] = min(max(1 - weight[p] * variance, 1e-6), 1.0)
        edf -= 1 - share[p]
        evidence += math.log(weight[p]) / 2
    return eta, loglik, edf, evidence, share


@jit_nogil
def multiply(values: Array, first: Array, beta: Array, out: Array) -> None:
    """Write a design's product with `beta`."""
    for j in range(len(values)):
        total, at = 0.0, np.uint64(first[j])
        for a in range(np.uint64(values.shape[1])):
            total += values[j, a] * beta[at + a]
        out[j] = total


@jit_nogil
def _add_transposed(values: Array, first: Array, vector: Array, out: Array) -> None:
    for j in range(len(values)):
        for a in range(values.shape[1]):
            out[first[j] + a] += values[j, a] * vector[j]


@jit_nogil
def _add_gram(values: Array, first: Array, weight: Array, band: Array) -> None:
    width = values.shape[1]
    for j in range(len(values)):
        for a in range(width):
            scaled, k = weight[j] * values[j, a], first[j] + a
            for b in range(width - a):
                band[k, b] += scaled * values[j, a + b]


@jit_nogil
def _factorise(
    design: Array,
    first: Array,
    mean: Array,
    rows: Array,
    row_first: Array,
    weight: Array,
    band: Array,
) -> None:
    """Write the Cholesky factor of the log posterior's curvature."""
    size, width = band.shape
    for k in range(size):
        for b in range(width):
            band[k, b] = 0.0
    _add_gram(design, first, mean, band)
    _add_gram(rows, row_first, weight, band)
    for k in range(size):
        # The ridge term regularises coefficients that no draw and no penalty determines.
        band[k, 0] = band[k, 0] * (1 + 1e-13) + 1e-7
    for k in range(size):
        band[k, 0] = math.sqrt(max(band[k, 0], 1e-7))
        reach = min(width, size - k)
        for b in range(1, reach):
            band[k, b] /= band[k, 0]
        for a in range(1, reach):
            for b in range(a, reach):
                band[k + a, b - a] -= band[k, a] * band[k, b]


@jit_nogil
def _solve(factor: Array, vector: Array) -> float:
    """Overwrite v with A^-1 v, and return v' A^-1 v."""
    (size, width), gain = factor.shape, 0.0
    for k in range(size):
        vector[k] /= factor[k, 0]
        gain += vector[k] ** 2
        for b in range(1, min(width, size - k)):
            vector[k + b] -= factor[k, b] * vector[k]
    for k in range(size - 1, -1, -1):
        for b in range(1, min(width, size - k)):
            vector[k] -= factor[k, b] * vector[k + b]
        vector[k] /= factor[k, 0]
    return gain


@jit_nogil
def _inverse_band(factor: Array) -> Array:
    """The entries of A^-1 within the band, by the recursion of Takahashi et al. (1973)."""
    size, width = factor.shape
    inverse = np.zeros((size, width))
    for k in range(size - 1, -1, -1):
        reach = min(width, size - k)
        for a in range(reach - 1, -1, -1):
            total = 1 / factor[k, 0] if a == 0 else 0.0
            for b in range(1, reach):
                total -= factor[k, b] * inverse[k + min(a, b), abs(a - b)]
            inverse[k, a] = total / factor[k, 0]
    return inverse
