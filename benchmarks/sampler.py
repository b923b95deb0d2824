"""Zhang, King and Hyndman's largest run, and NUTS to the same effective sample.

    python benchmarks/sampler.py

1500 points in 5 dimensions with a full matrix: 30,000 Metropolis steps took them 238 minutes. Each
sampler runs one chain on one core, and its time includes finding the mode and PyMC's compiling.
"""

import logging
import math
import time
from typing import Any

import arviz as az
import numpy as np

import mcmckde as mk

POINTS = np.random.default_rng(1).multivariate_normal(
    np.full(5, 2.0), 0.9 ** np.abs(np.subtract.outer(range(5), range(5))), 1500
)


def run(sampler: str, **options: Any) -> tuple[float, float]:
    """The seconds taken, and the least effective sample among the 15 parameters."""
    begun = time.perf_counter()
    post = mk.sample_bandwidth(
        POINTS,
        sampler=sampler,
        gap=0,
        chains=1,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
        **options,
    )
    seconds, sizes = (
        time.perf_counter() - begun,
        az.ess(post.trace, var_names=["b_diag", "b_lower"]),
    )
    return seconds, min(float(sizes[name].min()) for name in sizes.data_vars)


if __name__ == "__main__":
    logging.disable(logging.INFO)
    run("metropolis", draws=100, tune=100)
    pilot = run("nuts", draws=300)[1] / 300
    walk, wanted = run("metropolis", draws=25_000, tune=5000)
    print(f"Metropolis, 30,000 steps: {walk:.0f} s, effective sample {wanted:.0f}")
    draws = math.ceil(1.2 * wanted / pilot)
    nuts, reached = run("nuts", draws=draws)
    print(f"NUTS, {draws} draws after tuning: {nuts:.0f} s, effective sample {reached:.0f}")
    print(f"NUTS over Metropolis: {nuts / walk:.2f}")
