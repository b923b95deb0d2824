import numpy as np
import pytest
from scipy import signal

import mcmckde as mk
from mcmckde.core.draws import Draws
from mcmckde.diagnostics.ordering import order_warning


def autoregression(rng, chains, length, *coefficients):
    noise = rng.normal(size=(chains, length + 300))
    x = signal.lfilter([1], [1, *(-c for c in coefficients)], noise)[:, 300:]
    return x / x.std()


def said(x):
    x = np.atleast_2d(x)
    return order_warning(Draws.of(x.reshape(-1, 1), [x.shape[1]] * len(x)))


@pytest.mark.parametrize("walkers", [3, 8, 16, 50, 300])
@pytest.mark.parametrize("rho", [0.7, 0.98])
@pytest.mark.parametrize("transform", [np.positive, lambda x: np.exp(9 * x)])
def test_swapped_axes_and_interleaved_walkers_are_told_apart(rng, walkers, rho, transform):
    x = transform(autoregression(rng, walkers, 1000, rho))
    assert said(x) is None
    assert "each of the 1000 chains follows" in said(x.T)
    assert f"as if {walkers} chains" in said(x.T.ravel())
    assert f"as if {walkers} chains" in said(x.T.reshape(2, -1))


def test_emcees_own_arrays_are_noticed_with_their_burn_in(rng):
    emcee = pytest.importorskip("emcee")
    sampler = emcee.EnsembleSampler(12, 2, lambda p: -(p**2).sum(axis=1) / 2, vectorize=True)
    sampler.random_state = np.random.RandomState(rng.integers(99)).get_state()
    sampler.run_mcmc(9 + 1e-3 * rng.normal(size=(12, 2)), 600)
    with pytest.warns(mk.DrawsWarning, match="column 0, column 1: each of the 600.*layout="):
        mk.summary(sampler.get_chain())
    with pytest.warns(mk.DrawsWarning, match=r"reshape to \(-1, 12, d\)"):
        mk.bandwidth_matrix(sampler.get_chain(flat=True), method="scott")
    assert said(sampler.get_chain()[..., 0].T) is None
    mk.kde(sampler.get_chain(flat=True)[:, 0], independent=True, bw="scott")


def test_chains_from_one_seed_are_noticed(rng):
    assert "shared a seed" in said(np.tile(autoregression(rng, 1, 500, 0.5), (4, 1)))


@pytest.mark.parametrize("shape", [(1000, 20), (4, 1000), (1, 4000), (32, 100), (2000, 2), (2, 60)])
@pytest.mark.parametrize(
    "coefficients", [[0], [0.3], [0.99], [-0.5], [-0.95], [0, -0.8], [1, -0.9]], ids=str
)
def test_slow_antithetic_and_oscillating_chains_are_in_order(rng, shape, coefficients):
    x = autoregression(rng, *shape, *coefficients)
    for draws in (x, x.round(), x > 1.5, 1 / x):
        assert said(draws) is None


def test_chains_that_leave_one_point_together_are_in_order(rng):
    assert said(rng.normal(size=(1000, 20)) + 30 * 0.7 ** np.arange(20)) is None
