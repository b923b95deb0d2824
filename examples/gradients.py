"""One short run of the eight schools (Rubin 1981) under ArviZ, GetDist and mcmckde with gradients.

    python examples/gradients.py [--quick]

Writes gradients.png. GetDist is told that tau is positive, and mcmckde is given the model.
"""

import sys

import arviz as az
import getdist
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import special, stats

import mcmckde as mk

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
GRIDS = {"mu": np.linspace(-8, 17, 251), "tau": np.linspace(0, 16, 251)}
GRIDS["theta[0]"] = np.linspace(-10, 26, 251)

with pm.Model() as model:
    mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
    theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", shape=8))
    pm.Normal("y", theta, ERRORS, observed=EFFECTS)
    chains = 2 if "--quick" in sys.argv else 4
    trace = pm.sample(
        250, tune=400, chains=chains, cores=1, target_accept=0.95, random_seed=1, progressbar=False
    )


def exact_marginals() -> dict[str, np.ndarray]:
    """Given tau, everything is normal, so each marginal is an integral over tau alone."""
    tau = np.linspace(0, 80, 1601)[:, None]
    variance = ERRORS**2 + tau**2
    precision = 1 / 25 + (1 / variance).sum(axis=1, keepdims=True)
    mean = (EFFECTS / variance).sum(axis=1, keepdims=True) / precision
    terms = (np.log(variance) + EFFECTS**2 / variance).sum(axis=1, keepdims=True)
    log_weight = (
        stats.halfcauchy.logpdf(tau, 0, 5) + (mean**2 * precision - np.log(precision) - terms) / 2
    )
    weight = special.softmax(log_weight)[:, 0]
    pooling = ERRORS[0] ** 2 / variance[:, :1]
    centre = pooling * mean + (1 - pooling) * EFFECTS[0]
    spread = np.sqrt(pooling**2 / precision + pooling * tau**2)
    return {
        "mu": weight @ stats.norm.pdf(GRIDS["mu"], mean, precision**-0.5),
        "tau": np.interp(GRIDS["tau"], tau[:, 0], weight / np.trapezoid(weight, tau[:, 0])),
        "theta[0]": weight @ stats.norm.pdf(GRIDS["theta[0]"], centre, spread),
    }


getdist.chains.print_load_details = False
posterior, exact = trace.posterior, exact_marginals()
draws = {"mu": posterior["mu"], "tau": posterior["tau"], "theta[0]": posterior["theta"][..., 0]}
figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
print("Integrated squared error, times 10,000")
for ax, (name, x) in zip(axes, GRIDS.items(), strict=True):
    values, ranges = draws[name].values, {"x": (0, None)} if name == "tau" else {}
    peer = getdist.MCSamples(samples=list(values[..., None]), names=["x"], ranges=ranges)
    curve = peer.get1DDensity("x")
    # ArviZ draws no curve beyond the draws; it is given the benefit of tau's bound.
    within = (x >= (0 if ranges else values.min())) & (x <= values.max())
    curves = {
        "ArviZ": np.interp(x, *az.kde(values.ravel())[:2]) * within,
        "GetDist": np.interp(x, curve.x, curve.P / np.trapezoid(curve.P, curve.x), 0, 0),
        "mcmckde": mk.kde(trace, name, model=model).pdf(x),
    }
    ax.fill_between(x, exact[name], color="0.85", label="exact")
    for (label, heights), color in zip(curves.items(), ("C1", "C2", "C0"), strict=True):
        ax.plot(x, heights, color=color, lw=2 if label == "mcmckde" else 1.1, label=label)
    ax.set(title=name, yticks=[], xlim=x[[0, -1]], ylim=(0, None))
    ax.spines[["top", "right", "left"]].set_visible(False)
    errors = {k: 1e4 * np.trapezoid((v - exact[name]) ** 2, x) for k, v in curves.items()}
    print(f"{name:10}" + "  ".join(f"{label} {error:5.2f}" for label, error in errors.items()))
axes[1].legend(frameon=False)
figure.savefig("gradients.png", dpi=110)
