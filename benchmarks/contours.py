"""Contours at hard edges, beside GetDist, and the time of a corner plot.

    python benchmarks/contours.py [repeats]
    python benchmarks/contours.py --time

Each figure is our mean over GetDist's, on the same 4000 independent draws. `ISE` is the integrated
squared error. `distance` is the Hausdorff distance from the 68% or the 95% region to the true one,
whichever is greater. Both programs are told the bounds, and neither is told of a slanted edge.
"""

import io
import logging
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import getdist
import numpy as np
import pandas as pd
from scipy import ndimage, stats

import mcmckde as mk
from mcmckde.core.types import Array

DRAWS, CELLS = 4000, 150
OPEN = (None, None)


class Target(NamedTuple):
    """The part of a distribution that is within `bounds`, and where `keep` holds."""

    pdf: Callable[[Array], Array]
    draw: Callable[[int, np.random.Generator], Array]
    bounds: list[tuple[float | None, float | None]]
    keep: Callable[[Array], Any] = lambda _: True

    def holds(self, x: Array) -> Array:
        lower, upper = np.array(self.bounds, dtype=float).T
        return ~((x < lower) | (x > upper)).any(axis=1) & self.keep(x)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        x = self.draw(20 * n, rng)
        return x[self.holds(x)][:n]


def part_of(whole: Any, bounds: list[Any], **options: Any) -> Target:
    return Target(whole.pdf, lambda n, rng: whole.rvs(n, random_state=rng), bounds, **options)


def product(a: Any, b: Any, bounds: list[Any]) -> Target:
    return Target(
        lambda x: a.pdf(x[:, 0]) * b.pdf(x[:, 1]),
        lambda n, rng: np.column_stack([a.rvs(n, random_state=rng), b.rvs(n, random_state=rng)]),
        bounds,
    )


def shares(a: float, b: float, c: float) -> Target:
    def pdf(x: Array) -> Array:
        return x[:, 0] ** (a - 1) * x[:, 1] ** (b - 1) * np.abs(1 - x.sum(axis=1)) ** (c - 1)

    def draw(n: int, rng: np.random.Generator) -> Array:
        return rng.dirichlet([a, b, c], n)[:, :2]

    return Target(pdf, draw, [(0, 1), (0, 1)], lambda x: x.sum(axis=1) < 1)


def normal(rho: float) -> Any:
    return stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])


TARGETS = {
    "correlated normal, cut": part_of(normal(0.85), [(-0.2, None), OPEN]),
    "normal in a corner": part_of(normal(-0.5), [(0.2, None), (None, 0.5)]),
    "normal in a strip": part_of(normal(0.9), [(-0.6, 0.4), OPEN]),
    "t, cut": part_of(stats.multivariate_t(shape=normal(0.6).cov, df=8), [OPEN, (0, None)]),
    "exponential and normal": product(stats.expon(), stats.norm(), [(0, None), OPEN]),
    "rising beta and gamma": product(stats.beta(3, 1), stats.gamma(3), [(0, 1), (0, None)]),
    "slanted edge": part_of(normal(0.3), [OPEN] * 2, keep=lambda x: x @ [1, -2] < 0.8),
    "shares, 2 3 1": shares(2, 3, 1),
    "shares, 3 3 2": shares(3, 3, 2),
}


def ours(draws: Array, target: Target, x: Array, y: Array) -> Any:
    return mk.joint(draws, bounds=target.bounds).pdf(np.stack(np.meshgrid(x, y), axis=-1)).T


def theirs(draws: Array, target: Target, x: Array, y: Array) -> Array:
    ranges = dict(zip("xy", target.bounds, strict=True))
    samples = getdist.MCSamples(
        samples=draws, names=["x", "y"], ranges=ranges, sampler="uncorrelated"
    )
    density = samples.get2DDensity("x", "y", normalized=True)
    covered = np.outer(x.clip(*density.x[[0, -1]]) == x, y.clip(*density.y[[0, -1]]) == y)
    return density(x, y).clip(0) * covered


def region(heights: Array, prob: float) -> Array:
    return heights >= np.quantile(heights, 1 - prob, weights=heights, method="inverted_cdf")


def hausdorff(a: Array, b: Array, steps: Array) -> float:
    to_a, to_b = (ndimage.distance_transform_edt(~mask, sampling=steps) for mask in (a, b))
    return float(max(to_a[b].max(), to_b[a].max()))


def errors(target: Target, rng: np.random.Generator, estimators: Any = (ours, theirs)) -> Array:
    """Each estimator's ISE and distance, in standard deviations, on one sample."""
    many = target.sample(20_000, np.random.default_rng(0))
    lower, upper = np.array(target.bounds, dtype=float).T
    lower = np.fmax(lower, many.min(axis=0) - many.std(axis=0) / 4)
    steps = (np.fmin(upper, many.max(axis=0) + many.std(axis=0) / 4) - lower) / CELLS
    x, y = (lower + steps * (np.arange(CELLS)[:, None] + 0.5)).T
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    truth = (target.pdf(points) * target.holds(points)).reshape(CELLS, CELLS)
    truth /= truth.sum() * steps.prod()
    draws, found = target.sample(DRAWS, rng), []
    for estimator in estimators:
        heights = estimator(draws, target, x, y)
        regions = [(region(heights, p), region(truth, p)) for p in (0.68, 0.95)]
        distance = max(hausdorff(*pair, steps / many.std(axis=0)) for pair in regions)
        found.append([np.square(heights - truth).sum() * steps.prod(), distance])
    return np.array(found)


def accuracy(repeats: int = 4) -> None:
    rows = {}
    for name, target in TARGETS.items():
        runs = [errors(target, np.random.default_rng([1, k])) for k in range(repeats)]
        rows[name] = np.divide(*np.mean(runs, axis=0))
    rows["geometric mean"] = stats.gmean(list(rows.values()))
    print(pd.DataFrame(rows, ["ISE", "distance"]).T.round(2).to_string())


def corner_times() -> None:
    """Our time over GetDist's, to fit, draw and save five variables, the last of them positive."""
    import arviz as az
    import matplotlib.pyplot as plt
    from getdist import plots

    def draw_ours(x: Array) -> None:
        mk.plot_pair(x, bounds={4: (0, None)})[0, 0].figure.savefig(io.BytesIO())

    def draw_theirs(x: Array) -> None:
        samples = getdist.MCSamples(samples=list(x), names=list("abcde"), ranges={"e": (0, None)})
        plotter = plots.get_subplot_plotter()
        plotter.triangle_plot(samples, filled=True)
        plotter.fig.savefig(io.BytesIO())

    def seconds(work: Callable[[], None]) -> float:
        begun = time.perf_counter()
        work()
        plt.close("all")
        return time.perf_counter() - begun

    plt.switch_backend("agg")
    plain = np.random.default_rng(0).multivariate_normal(np.zeros(5), 1 + np.eye(5), 9000)
    schools = az.load_arviz_data("non_centered_eight").posterior
    cases = {
        "a cut normal": plain[plain[:, 4] > 0][:4000].reshape(4, 1000, 5),
        "eight schools": np.dstack([schools["mu"], schools["theta"][..., :3], schools["tau"]]),
    }
    for name, x in cases.items():
        turns = [[seconds(partial(draw, x)) for draw in (draw_ours, draw_theirs)] for _ in range(3)]
        print(f"{name:16}{np.divide(*np.min(turns, axis=0)):.2f} of GetDist's time")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    getdist.chains.print_load_details = False
    corner_times() if sys.argv[1:] == ["--time"] else accuracy(*map(int, sys.argv[1:]))
