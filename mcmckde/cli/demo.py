"""`mcmckde demo`: the three jobs, on data that come with the installed packages."""

import math
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import mcmckde as mk
from mcmckde.api.inputs import is_interactive
from mcmckde.cli.output import as_text
from mcmckde.cli.plotting import save_plot
from mcmckde.core.types import Array

_BOUNDS = {"tau": (0, None)}


def run(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.x announces 1.x on import.
        import arviz

    print("1. Marginal posteriors of the eight schools (ArviZ's centered_eight trace)\n")
    trace = arviz.load_arviz_data("centered_eight")
    table = mk.summary(trace, bounds=_BOUNDS)
    print(as_text(table))
    save_plot(folder / "marginals.png", lambda: mk.plot_dist(trace, bounds=_BOUNDS))
    print(f"Saved {folder / 'marginals.png'}\n")

    print("2. The joint posterior of mu and tau\n")
    density = mk.joint(trace, ["mu", "tau"], bounds=_BOUNDS)
    chance = density.probability({"mu": (0, None)}, given={"tau": (None, 5)})
    print("Mode: mu = {:.2f}, tau = {:.2f}".format(*density.mode))
    print(f"P(mu > 0 | tau < 5) = {chance:.3f}")
    save_plot(
        folder / "joint.png",
        lambda: mk.plot_pair(trace, ["mu", "tau"], bounds=_BOUNDS, divergences=True),
    )
    print(f"Saved {folder / 'joint.png'}\n")

    print("3. Maximum likelihood for a random walk seen through noise")
    print("Sampling its 100 states and 2 parameters with PyMC ...\n", flush=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*BLAS")  # Numba's back end, used here, needs none.
        _state_space()


def _state_space() -> None:
    from mcmckde.pymc_bridge.local_level import FIRST_LEVEL_SD, PARAMETERS, sample_local_level

    rng = np.random.default_rng(2)
    y = np.cumsum(rng.normal(size=100)) + rng.normal(size=100)
    model, trace = sample_local_level(
        y, draws=2000, chains=4, random_seed=1, progressbar=is_interactive()
    )
    fit = mk.mckl(trace, PARAMETERS, model=model)
    exact = minimize(
        lambda u: -_kalman_loglik(y, np.exp(u[0]), np.exp(u[1]), FIRST_LEVEL_SD), [0.0, 0.0]
    ).x
    table = fit.summary().drop(columns="note")
    table.insert(0, "exact mle (Kalman)", np.exp(exact))
    table.insert(0, "posterior mean", [float(trace.posterior[name].mean()) for name in PARAMETERS])
    print(as_text(table))


def _kalman_loglik(y: Array, step_sd: float, noise_sd: float, first_sd: float) -> float:
    level, variance, total = 0.0, first_sd**2, 0.0
    for value in y:
        spread = variance + noise_sd**2
        total -= (math.log(2 * math.pi * spread) + (value - level) ** 2 / spread) / 2
        level += variance / spread * (value - level)
        variance = variance * noise_sd**2 / spread + step_sd**2
    return total
