"""Integrated squared error of marginal densities, as a multiple of GetDist's on the same draws.

    python benchmarks/marginal_accuracy.py [repeats]

mcmckde, GetDist and KDEpy are told the bounds; ArviZ and scipy are not. A second ArviZ column has
the bounds and its best rule. Each figure is the geometric mean, over samplers or shapes, of the
ratio of mean errors. The headline is that of the unseen shapes, on which no constant was tuned.
"""

import logging
import sys
import warnings
from collections.abc import Callable
from typing import Any

import arviz as az
import getdist
import numpy as np
import pandas as pd
from KDEpy import FFTKDE
from scipy import signal, special, stats

import mcmckde as mk

Bounds = tuple[float | None, float | None]


class Blend:
    """A mixture of (share, scipy distribution) pairs."""

    def __init__(self, *parts: tuple[float, Any]) -> None:
        self.parts = parts

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return sum(share * part.pdf(x) for share, part in self.parts)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        x = np.linspace(-30, 30, 60_001)
        return np.interp(q, sum(share * part.cdf(x) for share, part in self.parts), x)

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


# These are among the shapes on which the default estimator's constants were chosen.
TUNED_ON = {
    "normal": stats.norm(),
    "half-normal": stats.halfnorm(),
    "lognormal(1)": stats.lognorm(1),
    "t(3)": stats.t(3),
    "Laplace": stats.laplace(),
    "triangular": stats.triang(0.3),
    "two normals": Blend((0.7, stats.norm()), (0.3, stats.norm(4))),
}
# Tune nothing on these, or the headline is no longer a fair one.
UNSEEN = {
    "Rayleigh": stats.rayleigh(),
    "F(5, 8)": stats.f(5, 8),
    "half-logistic": stats.halflogistic(),
    "normal + exponential": Blend((1.0, stats.exponnorm(2))),  # for its quick quantiles
    "semicircle": stats.semicircular(),
    "Gumbel and logistic": Blend((0.5, stats.gumbel_r(-3)), (0.5, stats.logistic(3, 0.5))),
}
SHAPES = TUNED_ON | UNSEEN


def chains(target: Any, kind: str, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """(repeats, 4, draws): independent, autoregressive at 0.9, or Metropolis."""
    if kind != "metropolis":
        rho = 0.9 * (kind == "drifting")
        z = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(repeats, 4, 1200)))
        return target.ppf(special.ndtr(z[..., 200:]))
    x, step = target.ppf(rng.random((repeats, 4))), 3.5 * np.ptp(target.ppf(np.array([0.25, 0.75])))
    height, out = target.pdf(x), np.empty((repeats, 4, 2500))
    for t in range(out.shape[-1]):
        proposed = target.pdf(there := x + step * rng.normal(size=x.shape))
        moves = proposed > height * rng.random(x.shape)
        out[..., t] = x = np.where(moves, there, x)
        height = np.where(moves, proposed, height)
    return out


def by_getdist(draws: np.ndarray, bounds: Bounds, x: np.ndarray) -> np.ndarray:
    found = getdist.MCSamples(samples=list(draws[..., None]), names=["a"], ranges={"a": bounds})
    curve = found.get1DDensity("a")
    return np.interp(x, curve.x, curve.P, 0, 0) / np.trapezoid(curve.P, curve.x)


def by_arviz(draws: np.ndarray, _: Bounds, x: np.ndarray, **options: Any) -> np.ndarray:
    """ArviZ 0.x and 1.x return the centres of bins, so the curve ends half a bin beyond them."""
    centres, heights = az.kde(draws.ravel(), **options)[:2]
    lower, upper = centres[[0, -1]] + np.array([-0.5, 0.5]) * (centres[1] - centres[0])
    return np.interp(x, np.r_[lower, centres, upper], np.pad(heights, 1, "edge"), 0, 0)


def by_tuned_arviz(draws: np.ndarray, bounds: Bounds, x: np.ndarray) -> np.ndarray:
    """Its best rule here, reflected at the bounds and not at the outermost draws."""
    return by_arviz(draws, bounds, x, custom_lims=bounds, bw="silverman")


def by_kdepy(draws: np.ndarray, bounds: Bounds, x: np.ndarray) -> np.ndarray:
    """Scott's rule, its best here, with the mirroring that KDEpy's manual gives for bounds."""
    flat = draws.ravel()
    images = [flat, *(2 * end - flat for end in bounds if end is not None)]
    h = FFTKDE(bw="scott").fit(flat).bw
    return len(images) * np.interp(x, *FFTKDE(bw=h).fit(np.hstack(images)).evaluate(2**13), 0, 0)


ESTIMATORS: dict[str, Callable[[np.ndarray, Bounds, np.ndarray], np.ndarray]] = {
    "GetDist": by_getdist,
    "mcmckde": lambda draws, bounds, x: mk.kde(draws, bounds=bounds).pdf(x),
    "mSJ": lambda draws, bounds, x: mk.kde(draws, bounds=bounds, bw="msj").pdf(x),
    "ArviZ": by_arviz,
    "ArviZ, tuned": by_tuned_arviz,
    "KDEpy": by_kdepy,
    "scipy": lambda draws, _, x: stats.gaussian_kde(draws.ravel())(x),
}


def ise(estimate: np.ndarray, truth: np.ndarray, x: np.ndarray) -> float:
    """The integrated squared error of a curve, from its heights and the true ones at x."""
    return float(np.trapezoid((estimate - truth) ** 2, x))


def main(repeats: int = 20) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    getdist.chains.print_load_details = False
    rng, rows = np.random.default_rng(2024), {}
    for name, target in SHAPES.items():
        bounds = tuple(float(end) if np.isfinite(end) else None for end in target.support())
        x = target.ppf(special.ndtr(np.linspace(-3.5, 3.5, 400)))
        x = np.union1d(x, np.linspace(x[0], x[-1], 200))
        truth = target.pdf(x)
        for kind in ("independent", "metropolis", "drifting"):
            runs = chains(target, kind, repeats, rng)
            rows[name, kind] = {
                who: np.mean([ise(pdf(run, bounds, x), truth, x) for run in runs])
                for who, pdf in ESTIMATORS.items()
            }
    errors = pd.DataFrame(rows).T
    logs = np.log(errors.div(errors.pop("GetDist"), axis=0))
    for title, shapes in (("Unseen shapes (the headline)", UNSEEN), ("Shapes tuned on", TUNED_ON)):
        own = logs.loc[list(shapes)]
        parts = [own.groupby(level=level, sort=False).mean() for level in (0, 1)]
        table = pd.concat([*parts, own.mean().to_frame("all").T])
        print(f"{title}:\n{np.exp(table).round(2).to_string()}\n")
    print(np.exp(logs.mean()).to_frame("both groups").T.round(2).to_string())
    print("\nWhere a peer is better:")
    best_peer = logs.drop(columns=["mcmckde", "mSJ"]).min(axis=1).clip(upper=0)
    behind = logs[logs["mcmckde"] > best_peer + np.log(1.05)]
    print(np.exp(behind).round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
