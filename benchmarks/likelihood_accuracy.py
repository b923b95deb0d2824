"""`mckl` beside the exact likelihood, with the model's gradients and without them.

    python benchmarks/likelihood_accuracy.py [RUNS]

Each run is 4 chains of 1,000 draws. The figures are means over the runs: the log-likelihood lost at
the estimate; the largest relative error of a standard error; and the largest miss of an end of a
95% profile interval, in standard errors. The last two are for the first five parameters.
"""

import logging
import sys
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from likelihood_models import PROBLEMS, Problem
from scipy import optimize

import mcmckde as mk

# Seeds 0 and 1 were looked at while the estimator was written.
FIRST_SEED, CHECKED, DROP = 100, 5, 1.9207


def maximum(
    problem: Problem, start: np.ndarray, unit: np.ndarray, fixed: int | None = None
) -> tuple[float, np.ndarray]:
    box = (np.array(problem.bounds) - start[:, None]) / unit[:, None] + [1e-6, -1e-6]
    if fixed is not None:
        box[fixed] = 0
    found = optimize.minimize(
        lambda z: -problem.loglik(start + unit * z), 0 * start, bounds=box, tol=1e-11
    )
    return -found.fun, start + unit * found.x


def exact(
    problem: Problem, start: np.ndarray, unit: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The maximum, the standard errors and the profile intervals."""
    top, mle = maximum(problem, start, unit)
    steps, signs = np.diag(unit / 100), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * problem.loglik(mle + s * a + t * b) for s, t in signs) / 4 for a in steps]
        for b in steps
    ]
    se = np.sqrt(np.diag(np.linalg.inv(np.negative(hessian)))) * unit / 100

    def end(k: int, side: int) -> float:
        def excess(value: float) -> float:
            moved = np.where(np.arange(len(mle)) == k, value, mle)
            return maximum(problem, moved, se, k)[0] - top + DROP

        lower, upper = problem.bounds[k]
        far = np.clip(mle[k] + 12 * side * se[k], lower + se[k] / 1e3, upper - se[k] / 1e3)
        return far if excess(far) > 0 else optimize.brentq(excess, mle[k], far, xtol=se[k] / 1e3)

    ends = [[end(k, -1), end(k, 1)] for k in range(min(len(mle), CHECKED))]
    return top, se[:CHECKED], np.array(ends)


def main(runs: int) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rows = []
    for name, make in PROBLEMS.items():
        problem, truth = make(), None
        options = {"chains": 4, "cores": 1, "target_accept": 0.9, "progressbar": False}
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            trace = pm.sample(model=problem.model, random_seed=seed, **options)
            for method, gradients in (("without gradients", False), ("default", None)):
                fit = mk.mckl(trace, problem.names, model=problem.model, gradients=gradients)
                truth = truth or exact(problem, fit.mle.to_numpy(), fit.se.to_numpy())
                top, se, ends = truth
                misses = (fit.confint().to_numpy()[:CHECKED] - ends) / se[:, None]
                figures = {
                    "lost": top - problem.loglik(fit.mle.to_numpy()),
                    "se": np.abs(fit.se.to_numpy()[:CHECKED] / se - 1).max(),
                    "ends": np.abs(misses).max(),
                }
                rows += [(name, method, *pair) for pair in figures.items()]
    table = pd.DataFrame(rows, columns=["model", "method", "figure", "value"])
    print(
        table.pivot_table("value", "model", ["method", "figure"], sort=False).round(4).to_string()
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
