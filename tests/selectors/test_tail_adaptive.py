import numpy as np
import pytest
from scipy import special, stats

import mcmckde as mk
from mcmckde.kernels import gap_likelihood


def plain_kernels(x, region, whiteners):
    """log K_j(x_i), where j has its own region's bandwidth."""
    logs = [
        stats.multivariate_normal(cov=np.linalg.inv(B.T @ B)).logpdf(x[:, None] - x)
        for B in whiteners
    ]
    return np.where(region == 1, logs[1], logs[0])


@pytest.fixture
def two_regions(rng):
    x = rng.standard_t(3, (560, 2))
    x[:2] += [[400, 0], [0, -900]]
    whiteners = np.array([[[3.0, 0], [0.5, 2]], [[0.8, 0], [-0.2, 0.6]]])
    return x, np.ones(560), np.arange(560) + 1, (rng.random(560) < 0.1).astype(int), whiteners


def test_the_likelihood_and_its_gradient_are_equation_15(rng, two_regions):
    x, _, _, region, whiteners = two_regions

    def plain(whiteners):
        kernels = plain_kernels(x, region, whiteners) - np.diag(np.full(560, np.inf))
        return np.sum(special.logsumexp(kernels, axis=1) - np.log(559))

    value, gradient = gap_likelihood.loglik(*two_regions, True)
    assert value == pytest.approx(plain(whiteners), rel=1e-11)
    for step in 1e-6 * np.tril(rng.normal(size=(2, 2, 2))) * np.eye(2)[..., None, None]:
        change = (plain(whiteners + step) - plain(whiteners - step)) / 2
        assert np.sum(gradient * step) == pytest.approx(change, rel=1e-4)


def test_the_low_density_region_is_that_of_equation_14(two_regions):
    x, _, _, region, whiteners = two_regions
    lowest = np.argsort(special.logsumexp(plain_kernels(x, region, whiteners), axis=1))[:56]
    assert set(np.flatnonzero(gap_likelihood.low_density(*two_regions, 0.1))) == set(lowest)


@pytest.mark.parametrize("d", [1, 2])
def test_the_estimate_gives_the_lowest_draws_the_wider_kernel(rng, d):
    x = rng.standard_t(3, (600, d))
    g = mk.joint(x, bw="tail", alpha=0.1, structure="diag")
    assert np.all(np.diag(g.H_tail) > 4 * np.diag(g.H))
    assert np.array_equal(g.H, mk.bandwidth_matrix(x, method="tail", alpha=0.1, structure="diag"))
    region = np.argsort(np.argsort(g.pdf(x))) < 60
    kernels = plain_kernels(x, region, [np.diag(np.diag(H) ** -0.5) for H in (g.H, g.H_tail)])
    assert np.median(np.abs(g.pdf(x) / np.exp(kernels).mean(axis=1) - 1)) < 2e-3
    if d == 1:
        f = mk.kde(x[:, 0], bw="tail", alpha=0.1)
        np.testing.assert_allclose(f.pdf(x[:, 0]), g.pdf(x), rtol=1e-6)
        assert f.bandwidth == pytest.approx(mk.bandwidth(x[:, 0], method="tail", alpha=0.1))


def test_the_divergence_is_that_of_the_papers_table_3(rng):
    target = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=5, seed=rng)
    fresh = target.rvs(10_000)
    fits = [mk.joint(target.rvs(1000), bw="tail", structure="diag") for _ in range(5)]
    found = np.median([np.mean(target.logpdf(fresh) - g.logpdf(fresh)) for g in fits])
    assert found < 2 * 0.0286


def test_an_alpha_that_empties_a_region_is_refused(rng):
    with pytest.raises(mk.InputError, match="leaves 0 of 300"):
        mk.joint(rng.normal(size=(300, 2)), bw="tail", alpha=0.001)
