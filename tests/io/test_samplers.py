"""emcee's files, and samplers' results in memory."""

from types import SimpleNamespace

import emcee
import numpy as np
import pytest

import mcmckde as mk
from mcmckde.traces.source import Source


def sampler(walkers, d, steps, **options):
    random = np.random.RandomState(0)
    options = options or {"vectorize": True}
    ensemble = emcee.EnsembleSampler(walkers, d, options.pop("log_prob", normal), **options)
    ensemble.random_state = random.get_state()
    ensemble.run_mcmc(random.normal(size=(walkers, d)), steps)
    return ensemble


def normal(x):
    return -(x**2).sum(axis=-1) / 2


def test_emcee_is_read_up_to_its_last_finished_step(tmp_path):
    backend = emcee.backends.HDFBackend(tmp_path / "run.h5", name="mine")
    ensemble = sampler(6, 2, 12, backend=backend)
    backend.grow(10**9, None)
    for source in (tmp_path / "run.h5", ensemble, backend):
        trace = mk.read(source, burn=2)
        assert np.array_equal(trace.posterior["x"], ensemble.get_chain(discard=2).swapaxes(0, 1))
        assert np.array_equal(trace.sample_stats["lp"], ensemble.get_log_prob(discard=2).T)
    emcee.backends.HDFBackend(tmp_path / "run.h5").reset(6, 2)
    with pytest.raises(mk.InputError, match="several runs"):
        mk.read(tmp_path / "run.h5")


def test_emcee_keeps_its_parameters_names():
    names = {"a": 2, "b": [0, 1]}
    ensemble = sampler(6, 3, 5, parameter_names=names, log_prob=lambda p: normal(p["b"]))
    posterior = mk.read(ensemble).posterior
    assert np.array_equal(posterior["a"], ensemble.get_chain()[..., 2].T)
    assert posterior["b"].shape == (6, 5, 2)
    with pytest.raises(mk.InputError, match="holds no draws"):
        mk.summary(emcee.EnsembleSampler(6, 2, normal))


@pytest.mark.filterwarnings("ignore::mcmckde.DrawsWarning")
def test_walkers_give_the_error_by_which_whole_ensembles_scatter():
    """The scatter between long stretches of a run holds all correlation between walkers."""
    stretches = sampler(16, 2, 6000).get_chain().reshape(12, 500, 16, 2)
    points, errors, claimed = np.array([-1.2, 0.0, 1.2]), [], []
    for stretch in stretches:
        backend = emcee.backends.Backend()
        backend.reset(16, 2)
        backend.chain, backend.log_prob, backend.iteration = stretch, normal(stretch), 500
        for name in ("x[0]", "x[1]"):
            f = mk.kde(backend, name, bw=0.3, bounds=(None, None))
            errors.append(f.pdf(points) - np.exp(-(points**2) / 2.18) / np.sqrt(2.18 * np.pi))
            claimed.append(f.se(points))
    assert np.sqrt(np.mean(np.square(np.divide(errors, claimed)))) == pytest.approx(1, abs=0.25)


def of_library(module, **members):
    """An object with the members that the library documents, from a class of its package."""
    return type("Fit", (SimpleNamespace,), {"__module__": module})(**members)


def test_numpyro_is_asked_for_its_draws_by_chain(z):
    mcmc = of_library(
        "numpyro.infer.mcmc",
        get_samples=lambda group_by_chain=False: {"a": z if group_by_chain else z.ravel()},
        get_extra_fields=lambda group_by_chain: {"potential_energy": z**2, "diverging": z > 3},
    )
    trace = mk.read(mcmc)
    assert np.array_equal(trace.posterior["a"], z)
    assert np.array_equal(trace.sample_stats["lp"], -(z**2))


def test_cmdstanpy_is_read_from_its_files(tmp_path):
    (path := tmp_path / "fit.csv").write_text("lp__,a.1\n0,1.5\n0,2.5\n")
    files = {"csv_files": [str(path)]}
    for members in (files, {"csv_file": str(path)}, {"runset": SimpleNamespace(**files)}):
        fit = of_library("cmdstanpy.stanfit.mcmc", **members)
        assert mk.read(fit, burn=1).posterior["a"].values.tolist() == [[[2.5]]]


@pytest.mark.parametrize("dtype", [None, [("mass", float), ("lp", float)]])
def test_a_back_end_under_a_nested_name_keeps_its_blobs(rng, tmp_path, dtype):
    emcee = pytest.importorskip("emcee")
    backend = emcee.backends.HDFBackend(tmp_path / "t.h5", name="runs/first")
    sampler = emcee.EnsembleSampler(
        6, 2, lambda p: (-p @ p, 2 * p[0], 3 * p[1]), backend=backend, blobs_dtype=dtype
    )
    sampler.run_mcmc(rng.normal(size=(6, 2)), 5)
    backend.grow(4, sampler.get_blobs()[0])
    for trace in map(mk.read, (sampler, backend, tmp_path / "t.h5")):
        stats = trace.sample_stats
        blobs = np.dstack([stats["mass"], stats["blob_lp"]]) if dtype else stats["blobs"]
        np.testing.assert_array_equal(blobs, trace.posterior["x"].values * [2, 3])


def test_a_slash_in_a_name_selects_its_variable_before_and_after_reading(rng):
    emcee = pytest.importorskip("emcee")
    sampler = emcee.EnsembleSampler(
        6, 2, lambda p: -(p["Rp/Rs"] ** 2) - p["b"] ** 2, parameter_names=["Rp/Rs", "b"]
    )
    sampler.run_mcmc(rng.normal(size=(6, 2)), 5)
    with pytest.warns(mk.DrawsWarning, match="is named Rp_Rs"):
        trace = mk.read(sampler)
    for data, name in ((sampler, "Rp/Rs"), (trace, "Rp_Rs")):
        draws = Source(data, "Rp/Rs").one()
        assert draws.names == (name,)
        np.testing.assert_array_equal(draws.x, sampler.get_chain()[..., 0].T.ravel())
