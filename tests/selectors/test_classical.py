"""Rules of thumb, least-squares cross-validation and the iterative selector."""

import numpy as np
import pytest
from scipy import optimize, signal, special, stats
from simulated import normal_walk, visits
from statsmodels.datasets import nile
from statsmodels.nonparametric import bandwidths

import mcmckde as mk
from mcmckde.core.draws import Draws
from mcmckde.selectors.common.held_out import effective_size, resolve_gap
from mcmckde.traces.source import Source


@pytest.mark.parametrize("rule", ["scott", "silverman"])
@pytest.mark.parametrize("d", [1, 3])
def test_the_rules_of_thumb_are_scipys(rng, rule, d):
    x, weights = rng.normal(size=(400, d)) @ rng.normal(size=(d, d)), rng.gamma(5, size=400)
    expected = stats.gaussian_kde(x.T, rule, weights).covariance
    np.testing.assert_allclose(mk.bandwidth_matrix(x, method=rule, weights=weights), expected)
    found = mk.bandwidth_matrix(x, method=rule, weights=weights, structure="diag")
    np.testing.assert_allclose(found, np.diag(np.diag(expected)))
    if d == 1:
        assert mk.bandwidth(x, method=rule, weights=weights) ** 2 == pytest.approx(expected[0, 0])


def test_the_robust_rule_is_statsmodels(rng):
    x = rng.standard_t(3, 500)
    assert mk.bandwidth(x, method="silverman-robust") == pytest.approx(bandwidths.bw_silverman(x))


def pair_derivatives(x, order, g):
    u = (x[:, None] - x) / g
    return special.eval_hermitenorm(order, u) * stats.norm.pdf(u) / g ** (order + 1)


def far_draws(stays, length, gap):
    """For each two stays, how many pairs of their draws are beyond the gap or in different chains.
    In one dimension the gap is counted from each draw, so it may cut a stay in two."""
    steps, first = np.arange(stays.sum()), np.cumsum(stays) - stays
    far = (np.abs(steps[:, None] - steps) > gap) | (steps[:, None] // length != steps // length)
    return np.add.reduceat(np.add.reduceat(far, first, dtype=int), first, axis=1)


def lowest(criterion, lower, upper, last=False):
    """Where the criterion is lowest or, if `last`, its local minimum of the largest bandwidth."""
    grid = np.geomspace(lower, upper, 25)
    values = np.array([criterion(h) for h in grid])
    k = signal.argrelmin(values)[0][-1] if last else np.argmin(values)
    return optimize.minimize_scalar(criterion, bounds=grid[[k - 1, k + 1]]).x


@pytest.mark.parametrize("deriv", [0, 1, 2])
def test_cross_validation_is_the_double_loop(rng, deriv):
    x = rng.normal(size=300) + 4 * (rng.random(300) < 0.4)
    far = ~np.eye(300, dtype=bool)

    def criterion(h):
        own, left_out = (
            pair_derivatives(x, 2 * deriv, np.sqrt(2) * h),
            pair_derivatives(x, 2 * deriv, h),
        )
        return (-1) ** deriv * (own.mean() - 2 * left_out[far].mean())

    found = mk.bandwidth(x, method="lscv", deriv=deriv, independent=True)
    assert found == pytest.approx(lowest(criterion, 0.15, 2, last=deriv > 0), rel=0.01)


@pytest.mark.filterwarnings("ignore:.*sample for longer")  # Short, for the double loop.
def test_on_a_chain_cross_validation_leaves_out_the_gap(rng):
    chains = normal_walk(rng, 2, 600)
    x, gap = chains.ravel(), resolve_gap(Source(chains).one())
    points, stays, _ = visits(chains[..., None], gap)
    far = far_draws(stays, 600, gap)

    def criterion(h):
        own, left_out = (pair_derivatives(points[:, 0], 0, g) for g in (np.sqrt(2) * h, h))
        return stays @ own @ stays / 1200**2 - 2 * np.average(left_out, weights=far)

    with pytest.warns(mk.DrawsWarning, match="no minimum"):
        mk.bandwidth(np.repeat(x[::10], 10), method="lscv", independent=True)
    assert mk.bandwidth(chains, method="lscv") == pytest.approx(
        lowest(criterion, 0.1, 1.5), rel=0.01
    )


def test_cross_validation_on_the_nile_is_rs():
    """R's bw.ucv(Nile) is 70.495. It divides by n^2 where the textbook has n (n - 1)."""
    flow = nile.load().data["volume"].to_numpy()
    assert mk.bandwidth(flow, method="lscv", independent=True) == pytest.approx(70.495, rel=0.05)


@pytest.mark.parametrize("structure", ["scalar", "diag", "full"])
def test_a_cross_validated_matrix_is_the_double_loops_minimum(rng, structure):
    x = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 2]], 250)
    differences, far = x[:, None] - x, ~np.eye(250, dtype=bool)

    def matrix(u):
        u = np.append(u, {"scalar": [u[0], 0], "diag": [0], "full": []}[structure])
        root = np.array([[np.exp(u[0]), 0], [u[2], np.exp(u[1])]])
        return root @ root.T

    def criterion(u):
        own, left_out = (
            stats.multivariate_normal(cov=c * matrix(u)).pdf(differences) for c in (2, 1)
        )
        return 1000 * (own.mean() - 2 * left_out[far].mean())

    start = [-1, -1, 0.3][: {"scalar": 1, "diag": 2, "full": 3}[structure]]
    found = mk.bandwidth_matrix(x, method="lscv", structure=structure, prescale=None)
    np.testing.assert_allclose(found, matrix(optimize.minimize(criterion, start).x), rtol=0.01)


@pytest.mark.filterwarnings("ignore:.*sample for longer")  # Short, for the double loop.
def test_on_a_chain_a_cross_validated_matrix_leaves_out_the_gap(rng):
    chains = normal_walk(rng, 4, 500, d=2, step=3.0)
    x, stays, far = visits(chains, 30)
    squares, pairs = np.square(x[:, None] - x).sum(axis=2), np.outer(stays, stays)

    def criterion(h):
        own, left_out = (np.exp(-squares / (2 * v)) / v for v in (2 * h**2, h**2))
        return np.average(own, weights=pairs) - 2 * np.average(left_out, weights=pairs * far)

    H = mk.bandwidth_matrix(chains, method="lscv", structure="scalar", prescale=None, gap=30)
    assert np.sqrt(H[0, 0]) == pytest.approx(lowest(criterion, 0.05, 2), rel=0.01)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.filterwarnings("ignore:.*sample for longer")  # Short, for the double loop.
def test_on_a_chain_the_iterative_equation_has_far_pairs_and_the_effective_size(rng, d):
    chains = normal_walk(rng, 4, 500, d=d, step=3.0)
    draws = Draws.of(chains.reshape(-1, d), [500] * 4)
    gap = resolve_gap(draws)
    if d == 1:
        h = mk.bandwidth(chains[..., 0], method="iterative")
        H, size = np.array([[h**2]]), 2000 / mk.kde(chains[..., 0], bw=h).zeta
    else:
        H, size = mk.bandwidth_matrix(chains, method="iterative"), effective_size(draws)
    x, stays, far = visits(chains, gap)
    pairs = far_draws(stays, 500, gap) if d == 1 else np.outer(stays, stays) * far
    terms = sum(
        c * stats.multivariate_normal(cov=v * H).pdf(x[:, None] - x)
        for v, c in ((4, 1), (3, -2), (2, 1))
    )
    bias = (terms * pairs).sum() / 2000**2
    variance = stats.multivariate_normal(cov=2 * H).pdf(np.zeros(d)) / size
    assert 4 * bias == pytest.approx(d * variance, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*repeat")
def test_ties_among_independent_draws_are_reported_not_returned(rng):
    x = np.tile(rng.normal(size=(150, 2)), (3, 1))
    with pytest.warns(mk.DrawsWarning, match="no minimum"):
        H = mk.bandwidth_matrix(x, method="lscv", independent=True)
    np.testing.assert_allclose(H, mk.bandwidth_matrix(x, method="silverman"), rtol=0.01)


@pytest.mark.parametrize("deriv", [0, 1, 2])
def test_the_iterative_bandwidth_solves_equation_4(rng, deriv):
    x = rng.gamma(4, size=400)
    h = mk.bandwidth(x, method="iterative", deriv=deriv)
    terms = sum(
        c * pair_derivatives(x, 2 * deriv, np.sqrt(v) * h) for v, c in ((4, 1), (3, -2), (2, 1))
    )
    bias = (-1) ** deriv * (terms.sum() - np.trace(terms)) / 400**2
    variance = abs(pair_derivatives(np.zeros(1), 2 * deriv, np.sqrt(2) * h).item()) / 400
    assert 4 * bias == pytest.approx((2 * deriv + 1) * variance, rel=0.01)


@pytest.mark.parametrize("deriv", [0, 1])
def test_on_many_draws_it_is_the_asymptotic_optimum(rng, deriv):
    x = rng.normal(size=300_000)
    expected = (4 / ((2 * deriv + 3) * 3e5)) ** (1 / (2 * deriv + 5))
    assert mk.bandwidth(x, method="normal", deriv=deriv) == pytest.approx(expected, rel=0.01)
    assert mk.bandwidth(x, method="iterative", deriv=deriv) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("d", [2, 4])
def test_the_iterative_matrix_solves_equation_6(rng, d):
    x = rng.normal(size=(200, d)) @ rng.normal(size=(d, d))
    H, differences = mk.bandwidth_matrix(x, method="iterative"), x[:, None] - x
    terms = sum(
        c * stats.multivariate_normal(cov=v * H).pdf(differences)
        for v, c in ((4, 1), (3, -2), (2, 1))
    )
    variance = stats.multivariate_normal(cov=2 * H).pdf(np.zeros(d)) / 200
    assert 4 * (terms.sum() - np.trace(terms)) / 200**2 == pytest.approx(d * variance, rel=1e-3)
    np.testing.assert_allclose(H / H[0, 0], np.cov(x.T) / x[:, 0].var(ddof=1))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "msj", "deriv": 1}, "cannot choose for a derivative"),
        ({"method": "lscv", "deriv": 1, "kernel": "uniform"}, "uniform kernel is too rough"),
        ({"method": "iterative", "deriv": 3, "kernel": "quartic"}, "quartic kernel is too rough"),
        ({"method": "lscv", "deriv": 7}, "limit"),
        ({"method": "tail", "kernel": "quartic"}, "Gaussian kernel only"),
        ({"kernel": "epanechnikoff"}, "Did you mean 'epanechnikov'"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(z, options, cause):
    with pytest.raises(mk.InputError, match=cause):
        mk.bandwidth(z, **options)
