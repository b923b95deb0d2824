"""What gradients cost: the time of `summary`, as a share of the time that PyMC's NUTS took.

    python benchmarks/gradient_cost.py [parameters ...]

The model is a non-centred logistic regression with an intercept for each group, sampled for
4 x 1000 draws after 1000 of tuning. Both use every core, and neither time includes compiling.
"""

import logging
import os
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pymc as pm
from scipy import special

import mcmckde as mk


def build(parameters: int) -> pm.Model:
    rng, groups = np.random.default_rng(0), parameters - 3
    group, x = np.repeat(np.arange(groups), 10), rng.normal(size=10 * groups)
    y = rng.random(len(x)) < special.expit(rng.normal(size=groups)[group] + x)
    with pm.Model() as model:
        effect = pm.Normal("mean") + pm.HalfNormal("scale") * pm.Normal("z", shape=groups)
        pm.Bernoulli("y", logit_p=effect[group] + pm.Normal("slope") * x, observed=y)
    return model


def main(*sizes: int) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("parameters  summary / NUTS  ms each  MB each  used")
    for size in sizes or (100, 300, 1000):
        model = build(size)
        trace = pm.sample(
            model=model,
            chains=4,
            cores=min(4, os.cpu_count() or 1),
            nuts_sampler="pymc",
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        mk.summary(trace, "mean", model=model)
        start = time.perf_counter()
        used = mk.summary(trace, model=model)["uses_gradients"].mean()
        seconds = time.perf_counter() - start
        tracemalloc.start()
        mk.summary(trace, model=model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        share = seconds / trace.sample_stats.attrs["sampling_time"]
        print(
            f"{size:10}{share:16.3f}{1e3 * seconds / size:9.1f}{peak / 1e6 / size:9.2f}{used:6.0%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
