import numpy as np
import pytest
from scipy import stats
from simulated import normal_walk, sticky

import mcmckde as mk


@pytest.mark.parametrize("bw", ["auto", "msj", 0.3])
def test_a_constant_is_one_atom(bw):
    f = mk.kde(np.full((2, 300), 0.1), bw=bw)
    assert (f.atoms, f.mode, f.hdi().tolist()) == ({0.1: 1.0}, 0.1, [[0.1, 0.1]])
    assert (f.pdf(0.1), f.cdf(0.1), f.cdf(0.09), f.quantile(0.3)) == (0, 1, 0, 0.1)


def test_a_boolean_has_its_two_masses(rng):
    x = rng.random((4, 500)) < 0.2
    f = mk.kde(x)
    assert f.atoms == pytest.approx({0: 1 - x.mean(), 1: x.mean()})
    assert (f.hdi(0.5).tolist(), f.hdi(0.94).tolist()) == ([[0, 0]], [[0, 1]])
    assert f.sample(5000, rng=0).mean() == pytest.approx(x.mean(), abs=0.02)


@pytest.mark.parametrize("mean", [3.5, 40.5, 2000.5])
def test_counts_have_one_mode_and_one_interval(rng, mean):
    f = mk.kde(rng.poisson(mean, 8000))
    sd = np.sqrt(mean)
    assert sum(f.atoms.values()) == pytest.approx(1)
    assert f.modes == pytest.approx([np.floor(mean)], abs=0.25 * sd)
    np.testing.assert_allclose(f.hdi(0.9), [stats.poisson.interval(0.9, mean)], atol=1 + 0.1 * sd)
    assert f.quantile(0.3) == pytest.approx(stats.poisson.ppf(0.3, mean), abs=0.5 + 0.05 * sd)


def test_counts_with_two_modes_have_two_intervals(rng):
    f = mk.kde(rng.poisson(np.where(rng.random(4000) < 0.5, 2.5, 50.5)))
    assert f.modes == pytest.approx([2, 50], abs=2)
    assert len(f.hdi(0.8)) == 2


def test_a_few_fractional_values_are_atoms(rng):
    f = mk.kde(rng.choice([0.1, 0.25, 7.5], 3000, p=[0.2, 0.5, 0.3]))
    assert f.atoms == pytest.approx({0.1: 0.2, 0.25: 0.5, 7.5: 0.3}, abs=0.03)


def test_whole_numbers_that_seldom_repeat_are_smoothed(rng):
    f = mk.kde(rng.normal(0, 1e4, 4000).astype(int))
    assert f.atoms == {}
    assert f.pdf(0) == pytest.approx(0.399e-4, rel=0.05)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("damage", ["none", "sticky", "rounded"])
def test_a_spike_is_kept_apart_from_its_slab(rng, share, damage):
    x = np.where(rng.random((4, 4000)) < share, 0.5, rng.normal(size=(4, 4000)))
    x = {"none": x, "sticky": sticky(rng, x, 0.7), "rounded": x.round(3)}[damage]
    f = mk.kde(x)
    assert f.atoms == {0.5: pytest.approx(np.mean(x == 0.5))}
    assert f.pdf(0.0) == pytest.approx(0.399 * (1 - share), rel=0.25)
    assert f.mode == 0.5


def test_censored_draws_have_an_atom_at_each_end(z):
    f = mk.kde(np.clip(z, -1, 1))
    assert f.atoms == pytest.approx({-1: 0.159, 1: 0.159}, abs=0.02)
    assert f.pdf([-0.95, 0]) == pytest.approx([0.254, 0.399], rel=0.15)


def test_a_common_start_and_rounded_repeats_are_no_atoms(rng):
    x = normal_walk(rng, 8, 1000, step=12.0).round(4)
    x[:, :10] = 0.0
    assert mk.kde(x).atoms == {}


def test_a_chain_given_twice_has_no_atoms(z):
    with pytest.warns(mk.DrawsWarning, match="follows the one before it"):
        assert mk.kde(z[[0, 0, 0, 1]]).atoms == {}


@pytest.mark.parametrize("kappa", [1, 4, 30])
def test_hours_wrap_round_midnight(rng, kappa):
    hours = (rng.vonmises(0, kappa, 20_000) * 12 / np.pi).round() % 24
    f = mk.kde(hours, circular=True, bounds=(0, 24))
    assert len(f.modes) == 1
    assert f.hdi(0.8)[[0, -1], [0, 1]].tolist() == [0, 23]
