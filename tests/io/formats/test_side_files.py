"""What lies beside a sampler's chains: settings that count, and files that are not chains."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcmckde as mk
from mcmckde.cli.main import main
from mcmckde.traces.source import Source

COBAYA = "# weight minuslogpost a\n1 2 0.5\n2 3 0.25\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).write_text(text)


@pytest.fixture
def nested(rng):
    """Weights, log L and one coordinate of a standard normal in two dimensions."""
    volume = np.exp(-np.cumsum(rng.exponential(size=3000)) / 300)
    radius = 10 * np.sqrt(volume)
    weights = np.exp(-np.arange(3000) / 300 - radius**2 / 2)
    return weights, -(radius**2) / 2, radius * np.cos(rng.uniform(0, 2 * np.pi, 3000))


@pytest.mark.parametrize("paths", ["run.txt", "weights.csv", "logs.csv"])
def test_nested_samples_keep_their_tails_whatever_burn_says(nested, paths):
    weights, loglik, a = nested
    np.savetxt("run.txt", np.c_[weights, -2 * loglik, a])
    write({"run.paramnames": "a\n"})
    pd.DataFrame({"weight": weights, "a": a}).to_csv("weights.csv")
    pd.DataFrame({"logwt": np.log(weights), "logl": loglik, "a": a}).to_csv("logs.csv")
    with pytest.warns(mk.DrawsWarning, match="no burn-in, so burn=0.5 was ignored"):
        trace = mk.read(paths, burn=0.5)
    assert mk.summary(trace)["sd"].to_dict() == {"a": pytest.approx(1, abs=0.12)}


def test_a_reweighted_chain_is_still_a_chain(rng):
    a = np.repeat(np.cumsum(rng.normal(size=1000)) % 9, 3)
    pd.DataFrame({"weight": np.exp(-a), "a": a}).to_csv("chain.csv")
    assert mk.read("chain.csv", burn=0.5).posterior.sizes["draw"] == 1500


@pytest.mark.parametrize(
    ("beside", "factor"),
    [
        ({}, 2),
        ({"run.stats": "", "run_dead-birth.txt": "1 2 3\n", "run_equal_weights.txt": "1 2 3\n"}, 2),
        ({"run.properties.ini": "sampler=nested\n"}, 1),
    ],
)
def test_the_second_column_of_a_nested_sampler_is_twice_getdists(nested, beside, factor):
    weights, loglik, a = nested
    np.savetxt("run.txt", np.c_[weights, -factor * loglik, a])
    write({"run.paramnames": "a\n"} | beside)
    for paths in ("run", "run*", "."):
        np.testing.assert_allclose(mk.read(paths).sample_stats["lp"], [loglik])


def test_multinest_needs_no_names_and_its_other_files_are_not_draws(nested):
    weights, loglik, a = nested
    np.savetxt("1-.txt", np.c_[weights, -2 * loglik, a, 2 * a])
    np.savetxt("1-post_equal_weights.dat", np.c_[a, 2 * a, loglik][::9])
    write({"1-stats.dat": "Evidence: 1\n", "1-ev.dat": "1 2 3 4 5\n", "1-summary.txt": "1 2 3\n"})
    np.testing.assert_array_equal(mk.read(".").posterior["x"][0, :, 1], 2 * a)
    write({"1-params.json": json.dumps(["a", "b"])})
    assert list(mk.read("1-*").posterior) == ["a", "b"]
    equal = mk.read("1-post_equal_weights.dat")
    np.testing.assert_array_equal(equal.posterior["b"], [2 * a[::9]])
    np.testing.assert_array_equal(equal.sample_stats["lp"], [loglik[::9]])
    with pytest.raises(mk.InputError, match=r"posterior samples\. Read 1-\.txt"):
        mk.read("1-ev.dat")


@pytest.mark.parametrize("paths", [".", "*", "1.txt", "updated.yaml"])
def test_cobaya_in_a_bare_folder_has_its_settings(paths):
    yaml = r"params: {a: {prior: [0, 1], periodic: true, latex: \alpha}}"
    write({"1.txt": COBAYA, "2.txt": COBAYA, "updated.yaml": yaml})
    source = Source(paths)
    assert source.metadata(*source.elements) == ("a", (0, 1), False, True, r"\alpha")


def test_a_periodic_range_wraps_and_a_label_is_kept(rng):
    hours = rng.normal(0, 2, 3000) % 24
    np.savetxt("run.txt", np.c_[np.ones(3000), np.zeros(3000), hours, hours])
    write({"run.paramnames": "t  !tau_0 # a time\nu*\n", "run.ranges": "t 0 24 periodic\nu 0 24 F"})
    assert mk.summary("run")["n_modes"].to_dict() == {"t": 1, "u": 2}
    assert mk.kde("run", "t").pdf(23.99) == pytest.approx(1 / np.sqrt(8 * np.pi), rel=0.1)
    assert not mk.kde("run", "t", bounds=(0, None)).circular
    source = Source("run")
    assert [source.metadata(e).latex for e in source.elements] == [r"\tau_0", None]


@pytest.mark.parametrize(
    ("beside", "doubt"),
    [
        ({"run.properties.ini": "label=x\ntemperature=4.0\n"}, "temperature 4"),
        ({"run.inputparams": "#temperature = 9\ntemperature = 2\n"}, "temperature 2"),
        ({"run.properties.ini": "burn_removed = T\ntemperature = 1.0"}, "removed already"),
        ({"run.updated.yaml": "{sampler: {mcmc: {temperature: 2}}, post: {skip: 0.3}}"}, "removed"),
    ],
)
def test_a_temperature_or_a_second_burn_in_is_a_doubt(beside, doubt):
    write({"run.1.txt": COBAYA} | beside)
    with pytest.warns(mk.DrawsWarning, match=doubt) as caught:
        mk.read("run", burn=1)
    assert "\n" not in str(caught[0].message)


@pytest.mark.parametrize("post", ["run.post.bao.1.txt", "run_post_BAO_1.txt", "run_post_1.txt"])
def test_a_post_processed_run_is_not_joined_to_its_original(post):
    write({"run.1.txt": COBAYA, "run.2.txt": COBAYA, post: COBAYA})
    with pytest.raises(mk.InputError, match="several runs"):
        mk.read(".")
    assert [mk.read(paths).posterior.sizes["chain"] for paths in ("run", post)] == [2, 1]


def test_jags_pooled_monitors_and_means_are_not_chains():
    write({f"CODAchain{c}.txt": f"1 {c}.25\n2 {c}.5\n3 {c}.75\n" for c in range(3)})
    write({"CODAindex.txt": "a 1 3\n", "CODAindex0.txt": "pD 1 3\n", "CODAtable1.txt": "a 0.5\n"})
    for paths in (".", "CODA*", "CODAchain*", "CODAindex.txt"):
        assert mk.read(paths).posterior["a"].values[:, 0].tolist() == [1.25, 2.25]
    for paths in ("CODAchain0.txt", "CODAindex0.txt"):
        assert mk.read(paths).posterior["pD"].values.tolist() == [[0.25, 0.5, 0.75]]
    Path("CODAindex0.txt").unlink()
    assert mk.read("CODAindex.txt").posterior.sizes["chain"] == 3


def stan(name, settings, header, rows):
    comments = "".join(f"# {line}\n" for line in ["stan_version_major = 2", *settings])
    np.savetxt(name, rows, "%g", ",", header=comments + header, comments="")


def test_pathfinders_single_paths_are_not_chains():
    for name, mu in (("out", 0), ("out_path_1", 1), ("out_path_2", 2)):
        stan(
            f"{name}.csv", ["method = pathfinder"], "lp_approx__,lp__,mu", [[1, 2, mu], [3, 4, mu]]
        )
    write({"out_path_1.json": '{"0": {"iter": 0}}'})
    for paths in (".", "out*"):
        assert mk.read(paths).posterior["mu"].values.tolist() == [[0, 0]]
    with pytest.warns(mk.DrawsWarning, match="single paths"):
        mk.read("out_path_*.csv")


def test_other_methods_are_not_joined_and_other_models_are_a_doubt():
    for name, method in (("a", "laplace"), ("b", "variational"), ("c", "laplace")):
        settings = [f"model = {name}", f"method = {method}"]
        stan(f"{name}.csv", settings, "log_p__,mu", [[1, 2], [3, 4]])
    with pytest.raises(mk.InputError, match=r"b\.csv is from variational"):
        mk.read(["a.csv", "b.csv"])
    with pytest.warns(mk.DrawsWarning, match="a, c: are different models"):
        mk.read(["a.csv", "c.csv"])


SAVED = ["method = sample", "num_samples = 6", "num_warmup = 5", "save_warmup = true", "thin = 2"]


@pytest.mark.parametrize(
    ("fit", "named", "rows", "first"),
    [
        (SAVED, ["fitted_params = My fit_4.csv"], 6, 3),
        (SAVED, ["fitted_params = C:\\moved\\My fit_4.csv"], 6, 3),
        (SAVED, ["fitted_params = My fit.csv", "num_chains = 2", "id = 3"], 6, 3),
        (SAVED, ["fitted_params = other.csv,My fit_4.csv", "num_chains = 2", "id = 3"], 6, 3),
        (SAVED, ["fitted_params = My fit_4.csv"], 5, 3),
        (SAVED, ["fitted_params = My fit_4.csv"], 3, 0),
        (["method = sample", "save_warmup = false"], ["fitted_params = My fit_4.csv"], 6, 0),
        (["method = variational"], ["fitted_params = My fit_4.csv"], 6, 1),
    ],
)
def test_generated_quantities_have_the_warm_up_of_their_fit(fit, named, rows, first):
    Path("run").mkdir()
    stan("run/My fit_4.csv", fit, "lp__,mu", np.c_[:6, :6])
    stan("run/gq_4.csv", ["method = generate_quantities", *named], "y", np.arange(rows))
    assert mk.read("run/gq_4.csv").posterior["y"].values.tolist() == [list(range(first, rows))]
    assert main(["summary", "run/gq_4.csv", "-o", "run/My fit_4.csv"]) == 2


@pytest.mark.parametrize("fit", ["gone.csv", "gq.csv"])
def test_generated_quantities_without_their_fit_are_a_doubt(fit):
    stan("gq.csv", ["method = generate_quantities", f"fitted_params = {fit}"], "y", [1.5, 2.5])
    with pytest.warns(mk.DrawsWarning, match="drop those rows with burn"):
        assert mk.read("gq.csv").posterior.sizes["draw"] == 2


def test_generated_quantities_with_unnamed_values_are_refused_by_cause():
    settings = ["method = generate_quantities", "fitted_params = fit.csv", "num_chains = 2"]
    stan("gq_1.csv", settings, "y", [[-0.5, 0.5], [-1.5, 1.5]])
    with pytest.raises(mk.InputError, match="one chain at a time"):
        mk.read("gq_1.csv")
