import numpy as np
import pytest
from scipy import special, stats

from mcmckde.core.draws import Draws
from mcmckde.kernels.binned_pair_sums import BinnedPairSums, _add_pairs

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
    found = BinnedPairSums(Draws.of(x[:, None], [700], weights=weights))(order, g)
    assert found == pytest.approx(expected, rel=4e-3)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("step", [0.001, 0.05, 0.4, 100.0])
@pytest.mark.parametrize("decimals", [1, 15])
def test_each_draw_is_shared_between_its_two_bins(rng, weighted, step, decimals):
    x, weights = np.sort(rng.normal(size=3000).round(decimals)), rng.gamma(5, size=3000)
    found = np.zeros(int(np.ptp(x) / step) + 11)
    _add_pairs(x, weights if weighted else weights[:0], step, found, np.zeros(480))
    left, share = np.divmod((x - x[0]) / step + 0.2113, 1)
    expected, weights = np.zeros(len(found)), weights if weighted else 1
    np.add.at(expected, left.astype(int), weights * (1 - share))
    np.add.at(expected, left.astype(int) + 1, weights * share)
    assert found == pytest.approx(expected, abs=1e-8)
