"""Maximum likelihood for the Nile's local-level model, with the level sampled by PyMC.

The series and the exact Kalman estimate come from statsmodels: pip install ".[examples]".
`--quick` makes a short run.
"""

import sys

import pymc as pm
import statsmodels.api as sm

import mcmckde as mk


def main(quick: bool) -> None:
    flow = sm.datasets.nile.load().data["volume"].to_numpy(float)
    with pm.Model() as model:
        noise = pm.LogNormal("noise_variance", 9.0, 1.0)
        step = pm.LogNormal("level_variance", 8.0, 1.0)
        first = pm.Normal.dist(1000, 3000)
        level = pm.GaussianRandomWalk(
            "level", sigma=step**0.5, init_dist=first, shape=len(flow), initval=flow
        )
        pm.Normal("flow", level, noise**0.5, observed=flow)
        trace = pm.sample(
            500 if quick else 8000,
            chains=2 if quick else 4,
            target_accept=0.9,
            random_seed=1,
            progressbar=False,
        )

    names = ["noise_variance", "level_variance"]
    fit = mk.mckl(trace, names, model=model)
    exact = sm.tsa.UnobservedComponents(flow, "local level", use_exact_diffuse=True)
    table = fit.summary().drop(columns="note")
    table.insert(0, "Kalman", exact.fit(method="nm", maxiter=2000, disp=False).params)
    table.insert(0, "posterior mean", [float(trace.posterior[name].mean()) for name in names])
    print(table.round(0).to_string())

    lost = exact.loglike(table["Kalman"]) - exact.loglike(table["mle"])
    print(f"\nLog-likelihood lost against the exact maximum: {lost:.4f}")
    ratio = fit.derived(lambda theta: theta["level_variance"] / theta["noise_variance"])
    print(f"Signal-to-noise ratio: {ratio.mle:.3f}, 95% interval {ratio.confint().round(3)}")
    print(f"Is the level's variance 300? {fit.lr_test({'level_variance': 300})}")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
