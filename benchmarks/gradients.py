"""Marginals from a model's gradients: their error, their bands and their intervals.

    python benchmarks/gradients.py [repeats]

Each model is sampled by NUTS, 4 x 1000 draws a run, and its exact marginals come from quadrature.
GetDist and the default from the draws alone are told the bounds; only "gradients" gets the model.
The headline is that of the unseen models, on which nothing was tuned.
"""

import logging
import sys
import warnings

import getdist
import numpy as np
import pandas as pd
import pymc as pm
from exact_posteriors import TUNED_ON, UNSEEN, Marginal
from marginal_accuracy import by_getdist, ise

import mcmckde as mk

# So that a few curves with next to no error do not carry a geometric mean.
FLOOR = 0.01


def exact_hdi(marginal: Marginal, prob: float = 0.94) -> np.ndarray:
    x = np.linspace(1.5 * marginal.x[0] - marginal.x[1] / 2, marginal.x[-1], 200_001)
    height = np.interp(x, marginal.x, marginal.pdf)
    order = np.argsort(-height)
    inside = x[order[height[order].cumsum() < prob * height.sum()]]
    return np.array([inside.min(), inside.max()])


def errors(run: object, model: pm.Model, name: str, marginal: Marginal) -> dict[str, float]:
    x, truth, bounds = marginal
    ours, plain = mk.kde(run, name, model=model), mk.kde(run, name, bounds=bounds)
    variable, _, index = name.rstrip("]").partition("[")
    draws = run["posterior"][variable].values[..., *([int(index)] if index else [])]
    found = {"GetDist": ise(by_getdist(draws, bounds, x), truth, x), "used": ours.uses_gradients}
    for kind, f in (("gradients", ours), ("draws", plain)):
        lower, upper = f.band(x, 0.9)
        found[kind] = ise(f.pdf(x), truth, x)
        found[f"{kind} cover"] = np.average((lower <= truth) & (truth <= upper), weights=truth)
        found[f"{kind} hdi"] = np.square(f.hdi(0.94).ravel()[[0, -1]] - exact_hdi(marginal)).sum()
    return found


def main(repeats: int = 12) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    getdist.chains.print_load_details = False
    for title, builders in (("Tuned on", TUNED_ON), ("Unseen", UNSEEN)):
        rows = {}
        for build in builders:
            model, marginals = build()
            trace = pm.sample(
                model=model,
                chains=4 * repeats,
                cores=1,
                target_accept=0.95,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
            runs = [trace.isel(chain=slice(4 * k, 4 * k + 4)) for k in range(repeats)]
            for name, marginal in marginals.items():
                mean = pd.DataFrame(errors(run, model, name, marginal) for run in runs).mean()
                rows[f"{build.__name__}: {name}"] = {
                    "ISE, draws": mean["draws"] / mean["GetDist"],
                    "ISE, gradients": mean["gradients"] / mean["GetDist"],
                    "HDI error": np.sqrt(mean["gradients hdi"] / mean["draws hdi"]),
                    "90% band, draws": mean["draws cover"],
                    "90% band, gradients": mean["gradients cover"],
                    "used": mean["used"],
                }
        table = pd.DataFrame(rows).T
        ratios = np.exp(np.log(table.iloc[:, :3].clip(lower=FLOOR)).mean())
        table.loc["all"] = pd.concat([ratios, table.iloc[:, 3:].mean()])
        print(f"\n{title}. ISE is over GetDist's; the error of the HDI's ends, over the draws'.")
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
