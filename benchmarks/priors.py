"""Fitting half of the data and then the other half, against the exact posterior given all of it.

    python benchmarks/priors.py [repeats]

The first posterior is 4,000 exact draws. Each method makes it a prior, and NUTS then takes 2,000
draws. The error is the largest difference between their cdf and the exact one, over the variables;
that under the exact prior is NUTS's own noise. `pm.Interpolated` is built as in PyMC's example
"Updating priors", one variable at a time, but ends at the bound. `prior_from_idata` is told to take
the log of a positive variable.
"""

import logging
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc_extras.utils.prior import prior_from_idata
from scipy import stats

import mcmckde as mk

Draws = dict[str, np.ndarray]
POSITIVE, SHAPE = ("rate", "precision"), (4, 1000)


class Problem(NamedTuple):
    first: Callable[[np.random.Generator], Draws]
    exact_prior: Callable[[], dict[str, Any]]
    likelihood: Callable[[dict[str, Any]], object]
    posterior: dict[str, Any]


def rare_events() -> Problem:
    """A Poisson rate with an exponential prior: no event in three years, then 4 in three."""
    return Problem(
        lambda rng: {"rate": rng.exponential(1 / 4, SHAPE)},
        lambda: {"rate": pm.Exponential("rate", 4)},
        lambda v: pm.Poisson("y", v["rate"], observed=[1, 1, 2]),
        {"rate": stats.gamma(5, scale=1 / 7)},
    )


def mean_and_precision() -> Problem:
    """A normal sample with the prior 1 / precision: four values, and then four more."""
    y = np.array([0.3, -1.1, 0.9, 0.2, 1.9, 0.4, 2.3, 1.0])
    mean, squares, all_squares = y[:4].mean(), 4 * y[:4].var(), 8 * y.var()

    def first(rng: np.random.Generator) -> Draws:
        precision = rng.gamma(1.5, 2 / squares, SHAPE)
        return {"mean": rng.normal(mean, (4 * precision) ** -0.5), "precision": precision}

    def exact_prior() -> dict[str, Any]:
        precision = pm.Gamma("precision", 1.5, squares / 2)
        return {"mean": pm.Normal("mean", mean, tau=4 * precision), "precision": precision}

    posterior = {
        "mean": stats.t(7, y.mean(), np.sqrt(all_squares / 56)),
        "precision": stats.gamma(3.5, scale=2 / all_squares),
    }
    return Problem(
        first,
        exact_prior,
        lambda v: pm.Normal("y", v["mean"], tau=v["precision"], observed=y[4:]),
        posterior,
    )


def by_mcmckde(draws: Draws) -> dict[Any, Any]:
    bounds = {name: (0, None) for name in draws if name in POSITIVE}
    if len(draws) > 1:
        return mk.joint(draws, bounds=bounds).to_pymc()
    return {name: mk.kde(draws, name, bounds=bounds).to_pymc() for name in draws}


def by_interpolated(draws: Draws) -> dict[str, Any]:
    found = {}
    for name, values in draws.items():
        x = np.linspace(values.min(), values.max(), 100)
        y, reach = stats.gaussian_kde(values.ravel())(x), 3 * np.ptp(values)
        start, height = (0, y[0]) if name in POSITIVE else (x[0] - reach, 0)
        found[name] = pm.Interpolated(name, np.r_[start, x, x[-1] + reach], np.r_[height, y, 0])
    return found


def by_prior_from_idata(draws: Draws) -> dict[str, Any]:
    posterior = xr.Dataset({name: (("chain", "draw"), v) for name, v in draws.items()})
    logs = {name: pm.distributions.transforms.log for name in draws if name in POSITIVE}
    plain = [name for name in draws if name not in logs]
    return prior_from_idata(
        xr.DataTree.from_dict({"posterior": posterior}), var_names=plain, **logs
    )


def main(repeats: int = 3) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), []
    for build in (rare_events, mean_and_precision):
        problem = build()
        methods = {
            "mcmckde": by_mcmckde,
            "pm.Interpolated": by_interpolated,
            "prior_from_idata": by_prior_from_idata,
            "exact prior": lambda _, exact=problem.exact_prior: exact(),
        }
        for _ in range(repeats):
            draws = problem.first(rng)
            for method, make in methods.items():
                with pm.Model():
                    problem.likelihood(make(draws))
                    trace = pm.sample(2000, tune=300, chains=1, random_seed=rng, progressbar=False)
                error = max(
                    stats.kstest(trace.posterior[name].values.ravel(), exact.cdf).statistic
                    for name, exact in problem.posterior.items()
                )
                rows.append(
                    (build.__name__, method, error, trace.sample_stats["diverging"].sum().item())
                )
    table = pd.DataFrame(rows, columns=["problem", "method", "error", "divergences"])
    totals = table.groupby(["problem", "method"], sort=False).agg(
        {"error": "mean", "divergences": "sum"}
    )
    print(totals.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
