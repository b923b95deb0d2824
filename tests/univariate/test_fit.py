"""A number or a method's name gives the plain Gaussian kernel estimate."""

import gc
import weakref

import numpy as np
import pytest
from scipy import special, stats
from simulated import normal_walk

import mcmckde as mk
from mcmckde.core.draws import Draws
from mcmckde.univariate.fit import fit_density


def test_it_is_the_sum_of_kernels(rng):
    x, weights, at = rng.standard_t(3, 3000), rng.gamma(2, size=3000), np.linspace(-8, 8, 81)
    f, share, u = (
        mk.kde(x, bw=0.3, weights=weights),
        weights / weights.sum(),
        (at[:, None] - x) / 0.3,
    )
    np.testing.assert_allclose(f.pdf(at), stats.norm.pdf(u) @ share / 0.3, rtol=1e-4)
    np.testing.assert_allclose(f.cdf(at), special.ndtr(u) @ share, atol=1e-7)
    second = ((u**2 - 1) * stats.norm.pdf(u)) @ share / 0.3**3
    np.testing.assert_allclose(f.derivative(at, order=2), second, atol=1e-5)


def test_the_log_density_is_right_where_the_density_underflows(z):
    expected = special.logsumexp(stats.norm.logpdf([[60.0], [-1e6]], z.ravel(), 0.2), axis=1)
    assert mk.kde(z, bw=0.2).logpdf([60.0, -1e6]) == pytest.approx(
        expected - np.log(4000), rel=1e-3
    )


def test_a_methods_name_uses_its_bandwidth_and_finds_no_edge_or_atom(rng):
    x = rng.exponential(size=2000).round(0)
    f = mk.kde(x, bw="sj")
    assert (f.bandwidth, f.bounds, f.atoms) == (mk.bandwidth(x, method="sj"), (None, None), {})


@pytest.mark.parametrize("h", [0.05, 3.0])
def test_declared_bounds_reflect_the_kernels(rng, h):
    x, at = rng.beta(1, 3, 500), np.linspace(0, 1, 21)
    images = np.concatenate([sign * x + 2 * k for sign in (1, -1) for k in range(-20, 21)])
    f = mk.kde(x, bw=h, bounds=(0, 1))
    np.testing.assert_allclose(
        f.pdf(at), stats.norm.pdf(at[:, None], images, h).sum(1) / 500, rtol=1e-4
    )
    assert f.pdf([-0.001, 1.001]).tolist() == [0, 0]
    assert f.cdf([0, 1 - 1e-12]) == pytest.approx([0, 1])


def test_circular_kernels_wrap(rng):
    x, at = rng.vonmises(3, 1, 500), np.linspace(-3, 3, 13)
    images = np.concatenate([x + 2 * np.pi * k for k in (-1, 0, 1)])
    expected = stats.norm.pdf(at[:, None], images, 0.4).sum(1) / 500
    np.testing.assert_allclose(mk.kde(x, bw=0.4, circular=True).pdf(at), expected, rtol=1e-4)


def test_the_standard_error_is_the_spread_over_repeated_runs(rng):
    fits = [mk.kde(run, bw=0.3) for run in normal_walk(rng, 150, 4000)]
    at = [-1.5, 0.0, 1.0]
    spread = np.std([f.pdf(at) for f in fits], axis=0)
    assert np.mean([f.se(at) for f in fits], axis=0) == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("bw", [0, -1.0, np.nan, np.inf, True, None, "silvermann", [0.1, 0.2]])
def test_a_bad_bandwidth_is_refused(z, bw):
    with pytest.raises(mk.InputError, match="bw"):
        mk.kde(z, bw=bw)


@pytest.mark.parametrize("bw", ["auto", "msj", "msj-min", "mbcv", "lscv", "iterative", "tail"])
def test_a_fit_that_is_dropped_frees_its_draws_at_once(rng, bw):
    """A summary of many long chains relies on this for its memory."""
    # Compiling makes cycles of its own, so the first fit does not count.
    for _ in range(2):
        draws = Draws.of(rng.gamma(3, size=(600, 1)), [300, 300])
        values = weakref.ref(draws.values)
        gc.disable()
        try:
            fit_density(draws, bw).hdi()
            del draws
            is_freed = values() is None
        finally:
            gc.enable()
    assert is_freed
