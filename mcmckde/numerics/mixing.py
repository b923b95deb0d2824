"""How well chains have mixed, in location and in spread."""

import math
from typing import NamedTuple

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.numerics.autocorrelation import series_time


class Agreement(NamedTuple):
    r_hat: float
    """The potential scale reduction of the half-chains."""
    z: float
    """How many standard deviations their disagreement is above what autocorrelation explains."""
    time: float
    """The autocorrelation time within half-chains."""


def bounded_scores(draws: Draws) -> tuple[Array, Array]:
    """One variable's location and spread on a bounded scale, on which heavy tails do no harm."""
    z = (draws.x - draws.quantile(0.5)) / (2 * draws.scale or 1.0)
    location = z / (1 + np.abs(z))
    return location, np.abs(location)


def longest_time(draws: Draws) -> float:
    """The longest autocorrelation time within chains, over all variables."""
    scores = (score for k in range(draws.d) for score in bounded_scores(draws.column(k)))
    return max(series_time(score, draws.starts, within=True) for score in scores)


def agreement(series: Array, starts: Array) -> Agreement:
    """An analysis of variance between the halves of the chains."""
    halves = np.unique(np.append(starts, (starts[:-1] + starts[1:]) // 2))
    lengths = np.diff(halves)
    groups, n = len(lengths), len(series)
    means = np.add.reduceat(series, halves[:-1]) / lengths
    between = float(lengths @ (means - series.mean()) ** 2)
    within = float(np.square(series - np.repeat(means, lengths)).sum())
    if n < 4 * groups or between + within < 1e-20 * n:
        return Agreement(1.0, 0.0, 1.0)
    if within <= 1e-12 * between:
        return Agreement(math.inf, math.inf, n / groups)
    time = series_time(series, halves, within=True)
    ratio = between / (groups - 1) / (within / (n - groups))
    # Wilson and Hilferty's cube root makes a chi-squared ratio normal.
    spread = 2 / (9 * (groups - 1))
    z = ((ratio / max(time, 1.0)) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    return Agreement(math.sqrt(max(1.0, 1 + (ratio - 1) * groups / n)), z, time)
