"""Marginal posteriors: a summary table, and one density with its Monte Carlo error."""

import arviz as az

import mcmckde as mk

trace = az.load_arviz_data("non_centered_eight")
print(
    mk.summary(trace, ["mu", "tau", "theta"], bounds={"tau": (0, None)})
    .round(2)
    .drop(columns="hdi")
)

tau = mk.kde(trace, "tau", bounds=(0, None))
lower, upper = tau.band(1.0)
print(f"\n{tau}")
print(f"The density at 1 is {tau.pdf(1.0):.3f}, with the 94% band {lower:.3f} to {upper:.3f}.")
print(f"P(tau < 1) = {tau.cdf(1.0):.3f}")

print("\nBandwidths for mu in the centred model, whose chains mix slowly:")
slow = az.load_arviz_data("centered_eight")
for method in ("sj", "msj", "bcv", "mbcv"):
    print(f"  {method:5}{mk.bandwidth(slow, 'mu', method=method):.2f}")
