"""Which columns are parameters, and tables that do not have a row for each draw."""

import json

import numpy as np
import pandas as pd
import pytest

import mcmckde as mk


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "draws.csv").write_text(text)
        return mk.read(tmp_path / "draws.csv", **options)

    return read


@pytest.fixture
def x(rng):
    """(chain, draw, variable)."""
    return rng.normal(size=(2, 150, 3)).round(6)


def wide(x, names, chain="chain", draw="draw"):
    frame = pd.DataFrame(x.reshape(300, -1), columns=names)
    return frame.assign(**{chain: np.repeat([1, 2], 150), draw: np.tile(np.arange(1, 151), 2)})


@pytest.mark.parametrize("name", ["weight", "Weights", "log_weight", "iter", "log_likelihood"])
@pytest.mark.parametrize("reserved", [(".chain", ".iteration"), ("chain__", "iter__")])
def test_beside_reserved_names_a_plain_one_is_a_parameter(read, x, name, reserved):
    posterior = read(wide(x, ["a", "b", name], *reserved)).posterior
    assert "draw_weight" not in posterior.coords
    np.testing.assert_array_equal(posterior[name], x[..., 2])


def test_a_stan_models_weight_is_a_parameter_in_every_format(read, x, tmp_path):
    (file := tmp_path / "a.json").write_text(json.dumps([{"a": [1, 2], "weight": [3, 4]}] * 2))
    table = wide(x, ["lp__", "a", "weight"])
    for trace in (mk.read(file), read(table), read(table.iloc[:, :3])):
        assert list(trace.posterior) == ["a", "weight"]
        assert "draw_weight" not in trace.posterior.coords


def test_real_weights_in_numbered_chains_are_a_doubt_unless_their_name_is_reserved(read, x):
    with pytest.warns(mk.DrawsWarning, match="weight: was used to weight the draws"):
        read(wide(abs(x), ["a", "b", "weight"]))
    posterior = read(wide(abs(x), ["a", "weight", "draw_weight"], ".chain", ".draw")).posterior
    np.testing.assert_array_equal(posterior["draw_weight"], abs(x[..., 2]))
    assert list(posterior) == ["a", "weight"]


def test_walkers_and_steps_are_chains_and_draws(read, x):
    table = wide(x, ["a", "b", "c"], "walker", "step").sort_values("step")
    np.testing.assert_array_equal(read(table).posterior["c"], x[..., 2])


@pytest.mark.parametrize(
    ("names", "parameters"),
    [
        (["a", "diverging", "energy"], 1),
        (["a", "hamiltonian_energy", "n_steps"], 1),
        (["a", "log_likelihood", "log_prior"], 1),
        (["a", "energy", "lnprob"], 2),
        (["logL", "logZ", "log_prob"], 2),
        (["energy", "depth", "log_prior"], 3),
    ],
)
def test_statistics_are_set_apart_and_parameters_with_like_names_are_not(
    read, x, names, parameters
):
    trace = read(wide(x, names))
    assert list(trace.posterior) == names[:parameters]
    assert list(trace.children.get("sample_stats", [])) == names[parameters:]


def test_a_statistic_can_still_be_chosen_by_name(z):
    frame = pd.DataFrame({"a": z.ravel(), "log_likelihood": z[::-1].ravel()})
    frame["log_prior"] = -((frame["a"] + 1) ** 2) / 8
    assert list(mk.summary(frame).index) == ["a"]
    assert list(mk.summary(frame, ["log_prior", "a"]).index) == ["log_prior", "a"]
    by_name, by_value = (mk.mckl(frame, log_prior=p) for p in ("log_prior", frame["log_prior"]))
    pd.testing.assert_series_equal(by_name.mle, by_value.mle)


def test_arvizs_table_of_all_groups_comes_back_in_its_groups(read, x):
    names = [("posterior", "mu"), ("posterior", "t[0]", "Choate"), ("sample_stats", "lp")]
    trace = read(wide(x, list(map(str, names))))
    assert (list(trace.posterior), list(trace.sample_stats)) == (["mu", "t"], ["lp"])


@pytest.mark.parametrize(
    "names",
    [
        ("chain", "draw", "variable", "value"),
        (".chain", ".iteration", ".variable", ".value"),
        ("Chain", "Iteration", "Parameter", "value"),
        ("chain", "iteration", "variable", "Freq"),
    ],
)
def test_a_long_table_in_any_order_is_its_wide_one(read, x, names):
    long = wide(x, ["weight", "t[1,2]", "chain_"]).melt(["chain", "draw"]).set_axis(names, axis=1)
    shuffled, counted = long.sample(frac=1, random_state=0), long.drop(columns=names[1])
    for table in (long, shuffled, counted, long.drop(columns=names[0])):
        posterior = read(table).posterior
        np.testing.assert_array_equal(posterior["weight"], x[..., 0])
        np.testing.assert_array_equal(posterior["t"].sel(t_dim_0=1, t_dim_1=2), x[..., 1])
    series = long.set_index(list(names[:3]))[names[3]]
    for data in (long, series, series.rename(None), long.astype({names[2]: "category"})):
        assert mk.summary(data).loc["weight", "mean"] == pytest.approx(x[..., 0].mean())


def test_tidybayes_indices_and_weights_are_kept(read):
    text = "i,.chain,.iteration,.draw,.variable,.value,.log_weight\n" + "".join(
        f"{i},NA,NA,{draw},{name},{draw + value},{-draw}\n"
        for i, name, value in (("NA", "mu", 0.25), (1, "t", 0.5), (2, "t", 0.75))
        for draw in (2, 1)
    )
    posterior = read(text).posterior
    assert posterior["mu"].values.tolist() == [[1.25, 2.25]]
    assert posterior["t"].sel(t_dim_0=2).values.tolist() == [[1.75, 2.75]]
    np.testing.assert_allclose(posterior["draw_weight"], [[1, np.exp(-1)]])


def test_a_long_table_may_lack_a_value_but_not_repeat_one(read):
    text = "chain,draw,variable,value\n1,1,a,0.5\n1,1,b,1.5\n1,2,a,2.5\n"
    np.testing.assert_equal(read(text).posterior["b"].values, [[1.5, np.nan]])
    with pytest.raises(mk.InputError, match="line 5: this variable has a value in this draw"):
        read(text + "1,1,b,3.5\n")


def test_a_long_table_that_would_be_nearly_empty_is_refused():
    k = np.arange(9000)
    with pytest.raises(mk.InputError, match="most are missing"):
        mk.summary(pd.DataFrame({"draw": k, "variable": k.astype(str), "value": 0.5}))


@pytest.mark.parametrize(
    "header",
    [
        '"","X1.weight","X2.weight","X1.Sigma.1.2.","X2.Sigma.1.2."',
        '"","chain.1.weight","chain.2.weight","chain.1.Sigma.1.2.","chain.2.Sigma.1.2."',
        '"","1.weight","2.weight","1.Sigma[1,2]","2.Sigma[1,2]"',
    ],
)
def test_rs_array_has_its_chains_side_by_side(read, header):
    posterior = read(header + '\n"1",0.1,0.2,0.3,0.4\n"2",0.5,0.6,0.7,0.8\n').posterior
    assert posterior["weight"].values.tolist() == [[0.1, 0.5], [0.2, 0.6]]
    sigma = posterior["Sigma"].sel(Sigma_dim_0=1, Sigma_dim_1=2)
    assert sigma.values.tolist() == [[0.3, 0.7], [0.4, 0.8]]


def test_names_that_only_look_like_rs_are_left_alone(read):
    assert list(read("X1.a,X2.b\n0.1,0.2\n0.3,0.4\n").posterior) == ["X1.a", "X2.b"]
