import numpy as np
import pytest
from scipy import special, stats

import mcmckde as mk
from mcmckde.kernels import gap_likelihood


def plain_loglik(x, H, chain=None, gap=0, weights=None):
    n = len(x)
    chain = np.zeros(n) if chain is None else chain
    weights = np.ones(n) if weights is None else weights
    used = (chain[:, None] != chain) | (np.abs(np.arange(n)[:, None] - np.arange(n)) > gap)
    pairs = stats.multivariate_normal(cov=H).logpdf(x[:, None] - x).reshape(n, n)
    sums = special.logsumexp(np.where(used, pairs + np.log(weights), -np.inf), axis=1)
    return weights @ (sums - np.log(used @ weights))


def covariance(rng, d):
    root = rng.normal(size=(d, d))
    return 0.1 * (root @ root.T + np.eye(d))


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("n", [2, 31, 33, 513, 800])
def test_the_value_is_the_formula_across_vectors_and_threads(rng, n, d):
    x, H = rng.normal(size=(n, d)), covariance(rng, d)
    assert mk.loo_loglik(x, H) == pytest.approx(plain_loglik(x, H), rel=1e-11)


@pytest.mark.parametrize("gap", [1, 7, 40, 10**30])
def test_a_gap_never_crosses_the_join_of_two_chains(rng, gap):
    chains, H = [rng.normal(size=(n, 2)) for n in (300, 45, 260)], covariance(rng, 2)
    expected = plain_loglik(np.vstack(chains), H, np.repeat([0, 1, 2], [300, 45, 260]), gap)
    assert mk.loo_loglik(chains, H, gap=gap) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("far", [12.0, 300.0, 1e7])
@pytest.mark.parametrize("gap", [0, 3])
def test_isolated_points_are_exact(rng, far, gap):
    x, H = rng.normal(size=(80, 2)), covariance(rng, 2)
    x[[0, 1]] += far
    x[50] -= far
    assert mk.loo_loglik(x, H, gap=gap) == pytest.approx(plain_loglik(x, H, gap=gap), rel=1e-10)


def test_a_large_offset_costs_no_digits(rng):
    x, H = rng.integers(-999, 999, size=(200, 2)) / 512, covariance(rng, 2)
    assert mk.loo_loglik(x + 2.0**40, H) == pytest.approx(plain_loglik(x, H), rel=1e-11)


@pytest.mark.parametrize(("far", "gap"), [(0, 0), (0, 5), (40, 0), (40, 2)])
def test_the_gradient_in_H_is_that_of_the_formula(rng, far, gap):
    x, H = rng.normal(size=(550, 4)), covariance(rng, 4)
    x[7] += far
    gradient = mk.loo_loglik(x, H, gap=gap, grad=True)[1]
    assert np.array_equal(gradient, gradient.T)
    for _ in range(2):
        step = 1e-5 * (covariance(rng, 4) - covariance(rng, 4))
        change = plain_loglik(x, H + step, gap=gap) - plain_loglik(x, H - step, gap=gap)
        assert np.sum(gradient * step) == pytest.approx(change / 2, rel=1e-5)


@pytest.mark.parametrize("apart", [0, 9, 14, 300, 600, 850, 1e4, 1e9])
@pytest.mark.parametrize("gap", [0, 4])
def test_the_gradient_keeps_its_digits_however_far_apart_the_modes_are(rng, apart, gap):
    x = rng.normal(size=(540, 3)) + apart * rng.integers(-1, 2, size=(540, 1))
    u = (x[:, None] - x) / 0.7
    used = np.abs(np.arange(540)[:, None] - np.arange(540)) > gap
    share = special.softmax(np.where(used, -0.5 * np.sum(u**2, axis=2), -np.inf), axis=1)
    expected = (np.einsum("ij,ija,ijb->ab", share, u, u) - 540 * np.eye(3)) / (2 * 0.49)
    gradient = mk.loo_loglik(x, 0.49 * np.eye(3), gap=gap, grad=True)[1]
    assert gradient == pytest.approx(expected, abs=1e-6 + 1e-13 * apart)


def test_weights_and_the_gradient_in_the_whitener(rng):
    x, weights = rng.normal(size=(90, 3)), rng.gamma(1, size=90)
    x[3] += 50
    B, after = np.linalg.inv(np.linalg.cholesky(covariance(rng, 3))), np.arange(90) + 1
    value, gradient = gap_likelihood.loglik(x, weights, after, 0 * after, np.tril(B)[None], True)

    def plain(B):
        return plain_loglik(x, np.linalg.inv(B.T @ B), weights=weights)

    step = 1e-6 * np.tril(rng.normal(size=(3, 3)))
    assert value == pytest.approx(plain(B), rel=1e-10)
    assert np.sum(gradient * step) == pytest.approx(
        (plain(B + step) - plain(B - step)) / 2, rel=1e-5
    )


@pytest.mark.parametrize(
    ("x", "H", "gap", "cause"),
    [
        ([[0, 1], [np.nan, 0], [1, 1]], np.eye(2), 0, "not finite"),
        ([[0, 1], [np.inf, 0], [1, 1]], np.eye(2), 0, "not finite"),
        ([[0, 1], [1, 0]], [[1, 2], [2, 1]], 0, "positive definite"),
        ([[0, 1], [1, 0]], [[1, 1], [1, 1]], 0, "positive definite"),
        ([[0, 1], [1, 0]], [[1, 0], [0.5, 1]], 0, "symmetric"),
        ([[0, 1], [1, 0]], [[1, 0], [0, np.inf]], 0, "finite"),
        ([[0, 1], [1, 0]], np.eye(3), 0, "shape"),
        ([[0, 1]], np.eye(2), 0, "too few"),
        ([[0, 1], [1, 0], [2, 2]], np.eye(2), 1, "too few"),
        ([[0, 1], [1, 0]], np.eye(2), -1, "gap"),
        ([[0, 1], [1e200, 0]], np.eye(2), 0, "floating point"),
    ],
)
def test_unfit_input_is_refused_by_cause(x, H, gap, cause):
    with pytest.raises(mk.InputError, match=cause):
        mk.loo_loglik(np.array(x), H, gap=gap)
