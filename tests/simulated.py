"""Chains whose stationary distribution is known."""

import numpy as np
from scipy import signal, special


def ar1(rng, rho, shape):
    """Standard normal chains along the last axis, with autocorrelation rho ** lag."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks)


def drifting(rng, target, rho, shape):
    """A chain for a scipy distribution that never repeats a value."""
    return target.ppf(special.ndtr(ar1(rng, rho, shape)))


def random_walk(rng, logpdf, start, step, draws):
    """Metropolis chains from (chains, ...) starts, as (chains, draws, ...)."""
    here, chain = np.array(start, dtype=float), []
    height = logpdf(here)
    for _ in range(draws):
        there = here + step * rng.normal(size=here.shape)
        proposed = logpdf(there)
        moves = proposed - height > -rng.exponential(size=len(here))
        here[moves], height[moves] = there[moves], proposed[moves]
        chain.append(here.copy())
    return np.stack(chain, axis=1)


def normal_walk(rng, chains, draws, d=None, step=5.0):
    """Metropolis on a standard normal. In one dimension a step of 5 is accepted at 0.25."""
    start = rng.normal(size=(chains,) if d is None else (chains, d))
    return random_walk(rng, lambda x: -(x**2).reshape(chains, -1).sum(1) / 2, start, step, draws)


def sticky(rng, values, stay):
    """Repeat rows of `values` along axis 1: each step stays put with probability `stay`."""
    moves = rng.random(values.shape[:2]) > stay
    source = np.maximum.accumulate(moves * np.arange(values.shape[1]), axis=1)
    return values[np.arange(len(values))[:, None], source]


def visits(chains, gap):
    """The distinct points of (chains, draws, d), how long the chain stayed at each, and whether
    each pair is from different chains or more than `gap` steps apart."""
    x = chains.reshape(-1, chains.shape[2])
    first = np.flatnonzero(np.append(True, np.diff(x, axis=0).any(axis=1)))
    stays, chain = np.diff(first, append=len(x)), first // chains.shape[1]
    later = first[:, None] - (first + stays - 1) > gap
    return x[first], stays, later | later.T | (chain[:, None] != chain)
