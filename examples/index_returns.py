"""The joint density of daily S&P 500 and NASDAQ returns, after Hu, Poskitt and Zhang (2010).

The prices come with the `arch` package: pip install ".[examples]". `--quick` makes a short run.
"""

import sys

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

import mcmckde as mk


def main(quick: bool) -> None:
    prices = pd.DataFrame({"sp500": sp500.load()["Close"], "nasdaq": nasdaq.load()["Close"]})
    returns = 100 * np.log(prices.loc["2006-01-01":"2010-09-16"]).diff().dropna()
    returns = returns.iloc[::5] if quick else returns
    print(f"{len(returns)} daily returns in percent, January 2006 to September 2010\n")

    # As in the paper, the days are taken as independent and the matrices are diagonal.
    options = {"structure": "diag", "independent": True, "sampler": "metropolis", "random_seed": 1}
    runs = {"tune": 300, "draws": 600} if quick else {"tune": 3000, "draws": 10_000}
    one = mk.sample_bandwidth(returns, **options, **runs)
    two = mk.sample_bandwidth(returns, method="tail", alpha=0.05, **options, **runs)
    print(f"One bandwidth: {one}\n\nAnother for the tails: {two}\n")
    log_factor = two.log_marginal_likelihood - one.log_marginal_likelihood
    print(f"Log Bayes factor for adaptive tails: {log_factor:.1f}\n")

    fits = {
        "tail-adaptive": mk.joint(returns, bw=two, independent=True),
        "default": mk.joint(returns, independent=True),
    }
    for fall in (0, -2):
        print(f"P(NASDAQ < {fall} | S&P 500 < {fall})")
        for name, density in fits.items():
            chance = density.probability({"nasdaq": (None, fall)}, given={"sp500": (None, fall)})
            print(f"  {name:15}{chance:.3f}")
        print(f"  {'counted':15}{(returns.nasdaq[returns.sp500 < fall] < fall).mean():.3f}")
    print(f"\nOn a day when the S&P 500 loses 2%: {fits['default'].conditional({'sp500': -2})}")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
