import numpy as np
import pytest
from scipy import special, stats

from mcmckde.draws import Draws
from mcmckde.numerics.pair_sums import PairSums

SAMPLES = {
    "normal": lambda rng: rng.normal(size=700),
    "cauchy": lambda rng: rng.standard_cauchy(700),
    "outlier": lambda rng: np.append(rng.normal(size=699), 1e12),
    "rounded": lambda rng: rng.normal(size=700).round(1),
    "distant": lambda rng: rng.normal(size=700) + 1e4 * (rng.random(700) < 0.5),
}


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("order", [0, 4, 6])
@pytest.mark.parametrize("g", [0.02, 0.3, 2.0])
def test_binned_sums_are_the_double_sum(rng, kind, order, g):
    x, weights = SAMPLES[kind](rng), rng.gamma(5, size=700)
    u, share = np.clip((x[:, None] - x) / g, -50, 50), weights / weights.sum()
    expected = share @ (special.eval_hermitenorm(order, u) * stats.norm.pdf(u)) @ share
    found = PairSums(Draws.of(x[:, None], [700], weights=weights))(order, g)
    assert found == pytest.approx(expected, rel=4e-3)
