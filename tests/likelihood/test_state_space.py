"""Kernel likelihood against a Kalman filter, over repeated chains."""

import numba
import numpy as np
import pytest
from scipy import optimize, signal, stats
from simulated import random_walk

import mcmckde as mk

BOUNDS = [(-1, 1), (0, None), (0, None)]
RUNS = 20


@numba.guvectorize("(float64[:], float64[:], float64[:])", "(d),(n)->()")
def kalman(theta, y, out):
    """The log-likelihood of an AR(1) state plus noise, in (phi, state sd, noise sd)."""
    phi, q, r = theta[0], theta[1] ** 2, theta[2] ** 2
    state, p, out[0] = 0.0, q / (1 - phi**2), 0.0
    for value in y:
        out[0] -= (np.log(p + r) + (value - state) ** 2 / (p + r)) / 2
        state, p = phi * (state * r + value * p) / (p + r), phi**2 * p * r / (p + r) + q


def log_prior(theta):
    return stats.norm.logpdf(theta, [0.7, 1.0, 0.6], [0.15, 0.3, 0.3]).sum(axis=-1)


@pytest.fixture(scope="module")
def study(seed):
    rng = np.random.default_rng(3 + seed)
    y = signal.lfilter([0.7], [1, -0.88], rng.normal(size=350))[50:] + 0.9 * rng.normal(size=300)

    def best(fixed=None):
        limits = [(-0.995, 0.995), (0.01, 3), (0.01, 3)]
        if fixed:
            limits[fixed[0]] = (fixed[1], fixed[1])
        return optimize.minimize(lambda t: -kalman(t, y), [0.85, 0.7, 0.9], bounds=limits)

    top, e = best(), 1e-4 * np.eye(3)
    mixed = [kalman(top.x + a * e[:, None] + b * e, y) * a * b for a in (1, -1) for b in (1, -1)]
    covariance = np.linalg.inv(-sum(mixed) / 4e-8)
    se = np.sqrt(np.diag(covariance))
    ends = [
        [
            optimize.brentq(
                lambda v, k=k: best((k, v)).fun - top.fun - 1.9207,
                top.x[k],
                top.x[k] + s * se[k],
                xtol=1e-4,
            )
            for s in (-3.5, 2.6)
        ]
        for k in range(3)
    ]

    root = np.linalg.cholesky(covariance)

    def log_posterior(u):
        theta = top.x + u @ root.T
        inside = (np.abs(theta[:, 0]) < 1) & (theta[:, 1:] > 0).all(axis=1)
        theta[~inside] = top.x
        return np.where(inside, kalman(theta, y) + log_prior(theta), -np.inf)

    chains = random_walk(rng, log_posterior, rng.normal(size=(4 * RUNS, 3)) / 2, 1.3, 4200)[
        :, 200::2
    ]
    runs = (top.x + chains @ root.T).reshape(RUNS, 4, -1, 3)
    return (
        top.x,
        se,
        np.array(ends),
        runs,
        [mk.mckl(r, log_prior=log_prior, bounds=BOUNDS) for r in runs],
    )


def test_the_estimate_is_far_closer_than_the_posterior_mean(study):
    exact, se, _, runs, fits = study
    error = np.mean([np.square((fit.mle - exact) / se).sum() for fit in fits])
    assert error < 0.1 * np.square((runs.mean(axis=(0, 1, 2)) - exact) / se).sum()


def test_the_exact_estimate_is_within_three_mcse_and_mcse_is_not_padded(study):
    exact, *_, fits = study
    scores = np.array([(fit.mle - exact) / fit.mcse for fit in fits])
    assert np.mean((np.abs(scores) < 3).all(axis=1)) >= 0.8
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6


def test_standard_errors_are_those_of_the_observed_information(study):
    _, se, *_, fits = study
    np.testing.assert_allclose(np.mean([fit.se for fit in fits], axis=0), se, rtol=0.15)


def test_profile_intervals_end_within_a_quarter_of_a_standard_error(study):
    _, se, ends, _, fits = study
    found = np.mean([fit.confint(0.95) for fit in fits], axis=0)
    assert np.abs((found - ends) / se[:, None]).max() < 0.25
