"""Kinks and plateaus, against their closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

import mcmckde as mk
from mcmckde.core.draws import Draws
from mcmckde.diagnostics.ecdf import SmoothedECDF
from mcmckde.univariate.auto.histogram import Histogram
from mcmckde.univariate.auto.prior_shapes import applicable_shapes, best_start, fit_shape


class Tabulated:
    def __init__(self, f, lower, upper, bounded=True):
        self.x = np.linspace(lower, upper, 20_001)
        self.cdf = np.cumsum(f(self.x))
        self.height = f(self.x) / self.cdf[-1] / (self.x[1] - self.x[0])
        self.bounds = (lower, upper) if bounded else (None, None)

    def pdf(self, x):
        return np.interp(x, self.x, self.height)

    def draws(self, u):
        return np.interp(u * self.cdf[-1], self.cdf, self.x)


LASSO = Tabulated(lambda x: np.exp(-((x - 1.5) ** 2) / 2 - 2 * abs(x)), -5, 7, bounded=False)
SHAPES = {
    "lasso": LASSO,
    "triangle": Tabulated(stats.triang(0.6).pdf, 0, 1),
    "trapezoid": Tabulated(stats.trapezoid(0.1, 0.6).pdf, 0, 1),
    "limit": Tabulated(lambda x: stats.norm.sf(x, 4, 0.4), 0, 7),
    "peak on a plateau": Tabulated(lambda x: 0.1 + np.exp(-2 * x**2), -2, 4),
    "soft box": Tabulated(lambda x: stats.norm.cdf(x + 6) * stats.norm.sf(x - 6), -12, 12, False),
}


@pytest.mark.parametrize("name", SHAPES)
def test_draws_without_noise_give_the_shape_back(rng, name):
    target = SHAPES[name]
    draws = target.draws(rng.permutation((np.arange(20_000) + 0.5) / 20_000))
    found = mk.kde(draws, bounds=target.bounds).pdf(target.x)
    assert np.abs(found - target.height).max() < 0.04 * target.height.max()


def test_the_mode_and_the_band_hold_at_a_lasso_kink(rng):
    runs = LASSO.draws(rng.random((60, 4000)))
    fits = [mk.kde(run) for run in runs]
    lower, upper = np.transpose([f.band(0.0, 0.9) for f in fits])
    assert np.mean((lower < LASSO.pdf(0)) & (LASSO.pdf(0) < upper)) > 0.78
    kernel_modes = [mk.kde(run, bw="sj").mode for run in runs]
    assert np.linalg.norm([f.mode for f in fits]) < 0.7 * np.linalg.norm(kernel_modes)


def test_least_squares_on_deviances_finds_the_maximum_likelihood(rng):
    x = LASSO.draws(rng.random((4000, 1)))
    histogram = Histogram.of(SmoothedECDF(Draws.of(x, [4000])), 4000, 192, circular=False)
    shape = next(shape for shape in applicable_shapes(histogram) if shape.degree == 2)
    start, _ = best_start(histogram, shape, histogram.initial_log_counts)
    z, counts = histogram.middles, histogram.counts

    def loss(p):
        eta = np.log(histogram.widths) - p[1] * abs(z - p[0]) + p[2] + p[3] * z + p[4] * z * z
        return np.exp(eta).sum() - counts @ eta

    plain = optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 5000})
    found = fit_shape(histogram, shape, start).log_counts
    assert np.exp(found).sum() - counts @ found == pytest.approx(plain.fun, abs=0.3)
