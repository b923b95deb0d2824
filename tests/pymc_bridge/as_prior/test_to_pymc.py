"""Densities as priors: their logp, gradient, support and draws, and two updates against one."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import mcmckde as mk

PLAIN = {"mode": pytensor.compile.mode.Mode("py", None)}
MARGINALS = {
    "normal": (lambda rng: rng.normal(1e6, 1e-2, 2000), {}),
    "gamma": (lambda rng: rng.gamma(2, size=2000), {"bounds": (0, None)}),
    "singular": (lambda rng: rng.gamma(0.1, size=2000), {"bounds": (0, None)}),
    "beta": (lambda rng: 3 + rng.beta(4, 1, 2000), {"bounds": (3, 4)}),
    "far modes": (lambda rng: rng.normal(size=2000) + 99 * rng.integers(2, size=2000), {}),
    "angle": (lambda rng: rng.vonmises(3, 2, 2000), {"circular": True}),
    "kernels": (lambda rng: -rng.exponential(size=2000), {"bounds": (None, 0), "bw": "msj"}),
}


@pytest.mark.parametrize("name", MARGINALS)
def test_a_marginal_has_the_densitys_logp_gradient_support_and_draws(rng, name):
    draw, options = MARGINALS[name]
    f = mk.kde(draw(rng), **options)
    with pm.Model() as model:
        rv = f.to_pymc("v", shape=3000)
    x, value = f.quantile(np.linspace(0.005, 0.995, 3000)), pt.dvector()
    logp = pm.logp(rv, value)
    both = pytensor.function([value], [logp, pt.grad(logp.sum(), value)], **PLAIN)
    found, slope = both(x)
    assert found == pytest.approx(f.logpdf(x), abs=1e-3)
    exact = f.derivative(x) / f.pdf(x)
    assert np.median(np.abs(slope / exact - 1)) < 0.01
    assert stats.kstest(pm.draw(rv, random_seed=rng, **PLAIN), f.cdf).pvalue > 1e-3
    transform, free = model.rvs_to_transforms[rv], np.linspace(-30, 30, 3000)
    reached = transform.backward(free, *rv.owner.inputs).eval(**PLAIN) if transform else free
    assert np.isfinite(both(reached)).all()
    if f.bounds != (None, None) and not f.circular:
        outside = -1.0 if f.bounds[0] == 0 else 5.0
        assert (both(np.full(3000, outside))[0] == -np.inf).all()


def test_two_updates_agree_with_one(rng):
    # Gamma(2, 1), after the counts 1 and 0, and then after 3 and 5 as well.
    first = mk.kde(rng.gamma(3, 1 / 3, (4, 2000)), bounds=(0, None))
    with pm.Model() as model:
        pm.Poisson("counts", first.to_pymc("rate"), observed=[3, 1])
        second = pm.sample(1500, tune=500, chains=1, random_seed=rng, progressbar=False)
    assert not second.sample_stats["diverging"].any()
    density, q = mk.kde(second, "rate", model=model), [0.05, 0.5, 0.95]
    assert density.bounds == (0, None)
    assert density.quantile(q) == pytest.approx(stats.gamma(7, scale=1 / 5).ppf(q), rel=0.08)


def ordered_pair(rng):
    return mk.joint(np.sort(rng.normal(size=(600, 2))), constraints=[({0: 1, 1: -1}, 0)])


JOINTS = {
    "bounded": lambda rng: mk.joint(rng.gamma(1.5, size=(600, 2)), bounds=[(0, None), (0, 99)]),
    "ordered": ordered_pair,
    "simplex": lambda rng: mk.joint(rng.dirichlet([1, 2, 3], 600)),
    "angle": lambda rng: mk.joint(rng.vonmises([3, 0], [2, 9], (600, 2)), circular=[0]),
}


@pytest.mark.parametrize("name", JOINTS)
def test_a_joint_has_the_densitys_logp_on_a_scale_without_walls(rng, name):
    g = JOINTS[name](rng)
    with pm.Model() as model:
        variables = g.to_pymc()
    (value,) = model.value_vars
    x = pt.stack(model.replace_rvs_by_values([variables[k] for k in g.names]))
    outputs = [x, model.logp(jacobian=False), model.logp(), model.dlogp()]
    at = pytensor.function([value], outputs, **PLAIN)
    for u in 3 * rng.normal(size=(5, 2)):
        point, logp, total, gradient = at(u)
        assert np.isfinite(logp)
        assert logp == pytest.approx(g.logpdf(point))
        # Where the cdf is within 1e-8 of one, a shorter step would measure its rounding.
        ahead, behind = ([at(u + step) for step in h * np.eye(2)] for h in (1e-4, -1e-4))
        pairs = list(zip(ahead, behind, strict=True))
        assert gradient == pytest.approx([(a[2] - b[2]) / 2e-4 for a, b in pairs], abs=1e-3)
        jacobian = np.array([(a[0] - b[0])[:2] / 2e-4 for a, b in pairs])
        assert total - logp == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)
    drawn = pm.draw([variables[k] for k in g.names], 300, random_seed=rng, **PLAIN)
    assert stats.kstest(drawn[-1], g.marginal(g.names[-1]).cdf).pvalue > 1e-3


def test_two_joint_updates_agree_with_one(rng):
    first = stats.multivariate_normal([1, -1], [[1, 0.8], [0.8, 1]])
    g = mk.joint({"b": first.rvs((2, 1000), random_state=rng)})
    with pm.Model():
        prior = g.to_pymc()
        pm.Normal("y", prior["b"][0], 1, observed=0.0)
        second = pm.sample(500, tune=200, chains=1, random_seed=rng, progressbar=False)
    assert set(prior) == {"b", "b[0]", "b[1]"}
    assert not second.sample_stats["diverging"].any()
    b = second.posterior["b"].values[0]
    assert b.mean(axis=0) == pytest.approx([0.5, -1.4], abs=0.17)
    assert np.cov(b.T) == pytest.approx(np.array([[0.5, 0.4], [0.4, 0.68]]), abs=0.17)


def test_what_cannot_be_a_prior_is_refused(z):
    with pytest.raises(mk.InputError, match=r"inside `with pm\.Model"):
        mk.kde(z).to_pymc("v")
    with pm.Model(), pytest.raises(mk.InputError, match="point masses"):
        mk.kde(np.maximum(z, 0)).to_pymc("v")
