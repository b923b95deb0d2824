"""From a pymc-extras state-space model to a maximum-likelihood table, beside statsmodels' own.

The model is a local level seen through noise, for the Nile's annual flow in thousands. It needs
pip install ".[examples]" pymc-extras. `--quick` makes a short run.
"""

import sys

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import statsmodels.api as sm
from pymc_extras.statespace import structural

import mcmckde as mk

FIRST_MEAN, FIRST_VARIANCE = 1.0, 1.0
NAMES = ["sigma2.irregular", "sigma2.level"]


def build(flow: pd.Series) -> pm.Model:
    level = structural.LevelTrend(order=1, innovations_order=1, name="level")
    system = (level + structural.MeasurementError("irregular")).build(verbose=False)
    with pm.Model(coords=system.coords) as model:
        pm.Deterministic("initial_level", pt.ones(1) * FIRST_MEAN, dims="state_level")
        pm.Deterministic("P0", pt.eye(1) * FIRST_VARIANCE, dims=["state", "state_aux"])
        step = pm.Gamma("sigma_level", 2, 20, dims="shock_level")
        noise = pm.Gamma("sigma_irregular", 2, 10)
        # statsmodels reports variances. Any Deterministic can be chosen as a parameter.
        pm.Deterministic("sigma2.irregular", noise**2)
        pm.Deterministic("sigma2.level", step[0] ** 2)
        system.build_statespace_graph(flow.to_frame(system.observed_states[0]))
    return model


def main(quick: bool) -> None:
    volume = sm.datasets.nile.load().data["volume"]
    flow = volume.set_axis(pd.date_range("1871", periods=len(volume), freq="YS")) / 1000
    with build(flow) as model:
        draws = 200 if quick else 1000
        trace = pm.sample(draws, tune=draws // 2, chains=2, random_seed=1, progressbar=False)
    fit = mk.mckl(trace, NAMES, model=model)

    exact = sm.tsa.UnobservedComponents(flow, "local level", loglikelihood_burn=0)
    exact.initialize_known([FIRST_MEAN], [[FIRST_VARIANCE]])
    # "approx" is the observed information. The default is the outer product of the gradients.
    result = exact.fit(method="nm", xtol=1e-8, maxiter=2000, cov_type="approx", disp=False)
    theirs = pd.DataFrame({"mle": result.params, "se": result.bse})
    theirs[["ci_lb", "ci_ub"]] = result.conf_int().to_numpy()
    ours = fit.summary()[list(theirs)]
    print(pd.concat({"mcmckde": ours, "statsmodels": theirs}, axis=1).round(5).to_string())
    print(
        "\nOur intervals follow the profile likelihood. Theirs are symmetric, and can go negative."
    )

    lost = result.llf - exact.loglike(fit.mle.to_numpy())
    print(f"Log-likelihood lost against the exact maximum: {lost:.5f}")
    ratio = fit.derived(lambda theta: theta["sigma2.level"] / theta["sigma2.irregular"])
    lower, upper = ratio.confint(0.95)
    print(f"Signal-to-noise ratio: {ratio.mle:.3f}, 95% interval {lower:.3f} to {upper:.3f}")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
