import numpy as np
import pytest

from mcmckde.core.draws import Draws


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("offset", [0, 2.0**40])
def test_moments_are_numpys_whatever_the_offset(rng, d, weighted, offset):
    x, weights = rng.integers(-999, 999, (5000, d)) / 512, rng.gamma(2, size=5000)
    weights = weights if weighted else None
    draws = Draws.of(x + offset, [5000], weights=weights)
    mean = np.average(x, axis=0, weights=weights)
    np.testing.assert_allclose(draws.mean - offset, mean, atol=1e-12 + np.spacing(offset))
    np.testing.assert_allclose(draws.covariance, np.cov(x.T, aweights=weights), atol=1e-7)


def test_dropped_draws_leave_their_chains_and_keep_their_rows():
    x, weights = np.array([0, np.nan, 2, np.inf, 4, 5, 6]), np.array([1, 1, 1, 1, 0, 2, 2])
    draws = Draws.of(x[:, None], [3, 2, 2], chains="abc", weights=weights)
    assert (draws.rows.tolist(), draws.starts.tolist()) == ([0, 2, 5, 6], [0, 2, 4])
    assert (draws.chains, draws.dropped) == (("a", "c"), 2)
    last = draws.subset(draws.x > 4)
    assert (last.rows.tolist(), last.chains, last.weights.tolist()) == ([5, 6], ("c",), [1, 1])
