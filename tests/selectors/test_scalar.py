import numpy as np
import pytest
from scipy import optimize, special, stats
from simulated import normal_walk

import mcmckde as mk

METHODS = ["bcv", "sj", "sj-min", "mbcv", "msj", "msj-min"]
R_K = 1 / (2 * np.sqrt(np.pi))


def pair_sum(x, order, g):
    u = (x[:, None] - x) / g
    return (special.eval_hermitenorm(order, u) * stats.norm.pdf(u)).sum() / g ** (order + 1)


def plain_bandwidth(x, method):
    """Kim, MacEachern and Jung's equations 3 to 6, by double sums."""
    n, scale = len(x), min(x.std(ddof=1), stats.iqr(x) / 1.349)
    ratio = -pair_sum(x, 4, 1.24 * scale * n ** (-1 / 7)) / pair_sum(
        x, 6, 1.23 * scale * n ** (-1 / 9)
    )

    def curvature(h):
        if method == "bcv":
            return pair_sum(x, 4, np.sqrt(2) * h) / n**2 - 3 * R_K / (4 * n * h**5)
        return pair_sum(x, 4, 1.357 * ratio ** (1 / 7) * h ** (5 / 7)) / (n * (n - 1))

    if method == "sj":
        return optimize.brentq(lambda h: h**5 * n * curvature(h) - R_K, 0.05, 2)
    return optimize.minimize_scalar(
        lambda h: R_K / (n * h) + h**4 * curvature(h) / 4, bounds=(0.1, 0.8)
    ).x


@pytest.mark.parametrize("method", METHODS[:3])
def test_the_independent_selectors_are_their_equations(rng, method):
    x = rng.normal(size=500) + 4 * (rng.random(500) < 0.3)
    assert mk.bandwidth(x, method=method) == pytest.approx(plain_bandwidth(x, method), rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*no minimum")  # Of mBCV, in about one run in 100.
def test_metropolis_bandwidths_are_those_of_the_papers_table_1(rng):
    runs = 3 + 2 * normal_walk(rng, 20, 10_000, step=5.4)
    found = [np.mean([mk.bandwidth(run, method=m) for run in runs]) for m in METHODS]
    assert found == pytest.approx([0.398, 0.228, 0.327, 0.550, 0.475, 0.529], rel=0.1)


@pytest.mark.parametrize("twins", list(zip(METHODS[:3], METHODS[3:], strict=True)))
def test_each_modified_selector_is_its_twin_on_independent_draws(z, twins):
    plain, modified = twins
    assert mk.bandwidth(z, method=modified, independent=True) == mk.bandwidth(z, method=plain)
    assert mk.bandwidth(z, method=modified) == pytest.approx(
        mk.bandwidth(z, method=plain), rel=0.02
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-40), (0, -1e40), (1e6, 1)])
def test_bandwidths_follow_the_units(rng, method, shift, scale):
    x = normal_walk(rng, 4, 1000)
    found = mk.bandwidth(shift + scale * x, method=method)
    assert found == pytest.approx(abs(scale) * mk.bandwidth(x, method=method), rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_one_wild_draw_hardly_moves_a_bandwidth(z, method):
    wild = z.copy()
    wild[0, 0] = 1e9
    assert mk.bandwidth(wild, method=method) == pytest.approx(
        mk.bandwidth(z, method=method), rel=0.03
    )


def test_a_million_draws_give_the_asymptotic_bandwidth(rng):
    assert mk.bandwidth(rng.normal(size=10**6)) == pytest.approx(1.0592 * 1e6**-0.2, rel=0.02)


def test_a_criterion_without_a_minimum_says_so():
    x = stats.norm.ppf((np.arange(12) + 0.5) / 12)
    with pytest.warns(mk.DrawsWarning, match="no minimum"):
        found = mk.bandwidth(x, method="bcv", independent=True)
    assert found == pytest.approx(1.144 * x.std(ddof=1) * 12**-0.2)


def test_a_constant_and_an_unknown_method_are_refused(z):
    with pytest.raises(mk.InputError, match="every draw is the same"):
        mk.bandwidth(np.ones(200))
    with pytest.raises(mk.InputError, match="Did you mean 'msj'"):
        mk.bandwidth(z, method="mjs j")
