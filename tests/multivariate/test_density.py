"""What holds for every `JointDensity`."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from simulated import normal_walk

import mcmckde as mk

COVARIANCE = np.array([[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 0.5]])
BOUNDS = [(0, None), (0, 1), (None, None)]


def bounded(rng, n):
    z = rng.multivariate_normal(np.zeros(3), COVARIANCE, n)
    return np.column_stack(
        [np.abs(z[:, 0]), special.ndtr(z[:, 1] / np.sqrt(2)), z[:, 2] + z[:, 0] ** 2 / 3]
    )


@pytest.fixture(scope="module", params=["auto", "bayes"])
def g(request, seed):
    return mk.joint(bounded(np.random.default_rng(seed), 1500), bounds=BOUNDS, bw=request.param)


def test_a_given_matrix_gives_the_sum_of_kernels(rng):
    x, weights, H = rng.normal(size=(700, 3)), rng.gamma(3, size=700), 0.2 * COVARIANCE
    at = np.vstack([rng.normal(size=(20, 3)), [[40, -50, 60]]])
    kernels = stats.multivariate_normal(cov=H).logpdf(at[:, None] - x)
    expected = special.logsumexp(kernels, b=weights / weights.sum(), axis=1)
    g = mk.joint(x, bw=H, weights=weights)
    np.testing.assert_allclose(g.logpdf(at), expected, rtol=1e-11)
    assert np.array_equal(g.H, H)
    assert np.array_equal(mk.joint(x, bw=0.5).H, 0.25 * np.eye(3))


@pytest.mark.parametrize(("d", "tolerance"), [(1, 1e-9), (2, 1e-6), (3, 1e-3)])
def test_the_cdf_is_the_sum_of_the_kernels_cdfs(rng, d, tolerance):
    x, H, at = rng.normal(size=(120, d)), 0.5 * COVARIANCE[:d, :d], rng.normal(size=(2, d))
    expected = [stats.multivariate_normal(cov=H, seed=0).cdf(point - x).mean() for point in at]
    np.testing.assert_allclose(mk.joint(x, bw=H).cdf(at), expected, atol=tolerance)


def test_no_mass_lies_outside_the_bounds(g):
    assert g.pdf([[-1e-9, 0.5, 0], [1, 1.001, 0], [1, 0.5, np.inf]]).tolist() == [0, 0, 0]
    sample = g.sample(20_000, rng=0)
    assert sample[:, :2].min() >= 0
    assert sample[:, 1].max() <= 1
    assert g.bounds == BOUNDS


def test_gradient_and_hessian_are_the_slopes(g):
    x, steps = np.array([[0.4, 0.3, 0.1], [0.05, 0.9, 0.4], [1.5, 0.7, 0.2]]), 1e-6 * np.eye(3)
    for exact, lower in ((g.gradient, g.pdf), (g.hessian, g.gradient)):
        slopes = np.stack([(lower(x + step) - lower(x - step)) / 2e-6 for step in steps], axis=-1)
        np.testing.assert_allclose(exact(x), slopes, rtol=1e-4, atol=1e-6)


def test_a_marginal_is_the_integral_over_the_rest(g):
    u = (np.arange(2000) + 0.5) / 2000
    expected = g.pdf(np.column_stack([0 * u + 0.2, u, 0 * u + 0.3])).mean()
    assert g.marginal([2, 0]).pdf([0.3, 0.2]) == pytest.approx(expected, rel=2e-3)
    v = np.linspace(-5, 8, 2000)
    expected = integrate.trapezoid(g.marginal([0, 2]).pdf(np.column_stack([0 * v + 0.2, v])), v)
    assert g.marginal(0).pdf(0.2) == pytest.approx(expected, rel=2e-3)
    assert g.marginal([1]).cdf([0, 1 - 1e-12]) == pytest.approx([0, 1], abs=1e-5)


def test_a_conditional_is_the_joint_over_the_marginal(g):
    joint = g.pdf([0.1, 0.95, 0.3])
    assert g.conditional({1: 0.95}).pdf([0.1, 0.3]) == pytest.approx(
        joint / g.marginal(1).pdf(0.95), rel=1e-5
    )
    one = g.conditional({2: 0.3, 0: 0.1})
    assert isinstance(one, mk.Density)
    assert one.pdf(0.95) == pytest.approx(joint / g.marginal([0, 2]).pdf([0.1, 0.3]), rel=1e-5)


def test_probabilities_are_the_shares_of_samples(g):
    a, b, c = g.sample(200_000, rng=0).T
    assert g.probability({0: (0.2, 1)}) == pytest.approx(np.mean((a > 0.2) & (a < 1)), abs=4e-3)
    found = g.probability({1: (0.8, None), 0: (None, 2)}, given={2: (0.5, None), 0: (0.3, None)})
    assert found == pytest.approx(np.mean(((b > 0.8) & (a < 2))[(c > 0.5) & (a > 0.3)]), abs=0.01)
    assert g.cdf([1, 0.5, 0.2]) == pytest.approx(np.mean((a < 1) & (b < 0.5) & (c < 0.2)), abs=4e-3)
    assert g.probability({0: (None, -1)}) == 0


def test_a_region_holds_its_share_of_fresh_draws(g, rng):
    heights = g.pdf(bounded(rng, 5000))
    assert np.mean(heights[:, None] >= g.hdr_level([0.5, 0.9]), axis=0) == pytest.approx(
        [0.5, 0.9], abs=0.035
    )


@pytest.mark.parametrize("bw", ["auto", 0.2])
def test_a_level_is_not_flattered_by_repeats_or_own_kernels(rng, bw):
    g = mk.joint(normal_walk(rng, 4, 2500, d=4, step=1.3), bw=bw)
    assert np.mean(g.pdf(rng.normal(size=(4000, 4))) >= g.hdr_level(0.8)) == pytest.approx(
        0.8, abs=0.05
    )


@pytest.mark.parametrize("bw", ["auto", "bayes"])
def test_modes_are_the_real_ones(rng, bw):
    z = rng.normal(size=(3000, 2))
    two = mk.joint(z + [6, -3] * (rng.random((3000, 1)) < 0.3), bw=bw)
    np.testing.assert_allclose(two.modes, [[0, 0], [6, -3]], atol=0.45)
    np.testing.assert_allclose(two.gradient(two.modes), 0, atol=1e-5)
    banana = np.column_stack([z[:, 0], z[:, 0] ** 2 + z[:, 1] / 3])
    for x in (banana, rng.standard_t(3, (3000, 2)), normal_walk(rng, 4, 1000, d=2, step=2.5)):
        assert len(mk.joint(x, bw=bw).modes) == 1


def test_labelled_points_are_put_in_order(rng):
    g = mk.joint(pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"]), bw="normal")
    assert g.pdf(pd.DataFrame({"b": [1.0], "a": [0.0]})) == g.pdf({"b": 1, "a": 0}) == g.pdf([0, 1])
    assert g.pdf(np.zeros((4, 5, 2))).shape == (4, 5)
    assert g.hessian(np.zeros((0, 2))).shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda g: g.pdf(np.zeros((3, 5))), r"shape \(m, 3\)"),
        (lambda g: g.pdf([0, np.nan, 0]), "NaN"),
        (lambda g: g.marginal(["a"]), "no variable 'a'"),
        (lambda g: g.marginal([0, 0]), "each once"),
        (lambda g: g.conditional({0: -1}), "within its bounds"),
        (lambda g: g.conditional({0: 1, 1: 0.5, 2: 0}), "none is left"),
        (lambda g: g.probability({0: (1, 2)}, given={1: (2, 3)}), "no probability"),
        (lambda g: g.probability({0: 1}), "lower, upper"),
        (lambda g: g.hdr_level(1), "between 0 and 1"),
    ],
)
def test_a_bad_question_is_refused(g, call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call(g)


def test_a_chance_gap_among_the_scouts_makes_no_mode(rng):
    for x in np.abs(rng.normal(size=(10, 1500, 1))):
        assert len(mk.joint(x, bw=0.1).modes) == 1
