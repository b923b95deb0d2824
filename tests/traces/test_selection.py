import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmckde as mk


def rows(trace, *args, **options):
    return list(mk.summary(trace, *args, bw=0.5, **options).index)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"var_names": ["tau", "mu"]},
        {"var_names": "theta", "coords": {"school": ["Deerfield", "Choate"]}},
        {"var_names": ["~theta", "~mu"]},
        {"var_names": ["ta"], "filter_vars": "like"},
        {"var_names": ["^t.*a$"], "filter_vars": "regex"},
        {"var_names": ["~theta"], "filter_vars": "like"},
    ],
)
def test_rows_and_means_are_arvizs(az, schools, options):
    expected = az.summary(schools, kind="stats", round_to="none", **options)
    found = mk.summary(schools, **options)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(
        found[["mean", "sd"]], expected[["mean", "sd"]].astype(float), rtol=1e-3
    )


def test_every_container_gives_the_same_density(z, az, tmp_path):
    dataset = xr.Dataset({"a": (("chain", "draw"), z)}, {"chain": range(4), "draw": range(1000)})
    tree = xr.DataTree.from_dict({"posterior": dataset})
    tree.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    table = dataset.to_dataframe()
    containers = [
        z.tolist(),
        list(z),
        z[..., None],
        np.asfortranarray(z),
        {"a": z},
        {"posterior": {"a": z}},
        dataset,
        dataset.transpose(),
        dataset["a"],
        dataset.stack(sample=("chain", "draw")),
        tree,
        tree["posterior"],
        az.from_netcdf(tmp_path / "a.nc"),
        table,
        table["a"],
        table.reset_index().sample(frac=1, random_state=0),
        tmp_path / "a.nc",
        str(tmp_path / "a.nc"),
    ]
    expected = mk.kde(z)
    for container in containers:
        found = mk.kde(container)
        assert (found.pdf(0.3), found.zeta) == (expected.pdf(0.3), expected.zeta), type(container)


def test_labels_pick_elements_in_the_order_given(rng, schools):
    trace = {"Z": rng.normal(size=(2, 200, 2, 3)) + np.arange(6).reshape(2, 3)}
    assert rows(trace, ["Z[1,2]", "Z[0, 1]"]) == ["Z[1, 2]", "Z[0, 1]"]
    assert mk.kde(trace, "Z[1, 0]").mode == pytest.approx(3, abs=0.3)
    assert len(rows(trace, "~Z[0, 0]")) == 5
    assert mk.joint(schools, ["theta[St. Paul's]", "mu"], bw=1).names == ("theta[St. Paul's]", "mu")
    assert rows(schools, "theta", coords={"school": "Choate"}) == ["theta[Choate]"]


def test_coords_choose_chains_and_draws_and_their_weights(z):
    weights = np.exp(z / 2)
    found = mk.summary(
        {"a": z}, weights=weights, coords={"chain": [1, 3], "draw": slice(100, None)}
    )
    assert found.loc["a", "mean"] == pytest.approx(
        np.average(z[1::2, 100:], weights=weights[1::2, 100:])
    )


def test_chains_of_unequal_length_lose_no_draw(rng):
    chains = [rng.normal(size=n) for n in (700, 200, 450)]
    weights = [rng.gamma(5, size=len(chain)) for chain in chains]
    found = mk.summary(chains, weights=weights).loc["x", "mean"]
    assert found == pytest.approx(np.average(np.hstack(chains), weights=np.hstack(weights)))
    assert mk.joint(
        [np.column_stack(pair) for pair in zip(chains, weights, strict=True)]
    ).names == (0, 1)


def test_a_samplers_own_variables_are_hidden_unless_named(z):
    trace = {"s": np.exp(z), "s_log__": z}
    assert (rows(trace), rows(trace, "s_log__")) == (["s"], ["s_log__"])


def test_another_group_can_be_chosen(schools):
    assert rows(schools, "mu", group="prior") == ["mu"]


def test_a_tall_array_is_one_column_a_variable(z):
    assert rows(z.T) == [0, 1, 2, 3]
    with pytest.raises(mk.InputError, match="Expected one variable"):
        mk.kde(z.T)


def test_bounds_by_name_by_label_or_in_order(rng):
    trace = {"p": rng.beta(5, 5, size=(2, 300, 2))}
    bounds = {"p[1]": (0, 2), "p": (0, 1)}
    assert mk.joint(trace, bounds=bounds, bw=0.1).bounds == [(0, 1), (0, 2)]
    assert mk.joint(trace, bounds=[(0, None), None], bw=0.1).bounds == [(0, None), (None, None)]
    assert mk.kde(trace, "p[0]", bounds=bounds).bounds == (0, 1)


def test_a_float32_draw_on_its_bound_is_within_it(rng):
    x = np.append(rng.uniform(0, 0.1, 500), 0.1).astype(np.float32)
    assert mk.kde(x, bounds=(0, 0.1)).bounds == (0, 0.1)


def test_the_users_trace_is_never_changed(schools):
    trace = copy.deepcopy(schools)
    options = {"bounds": {"tau": (0, None)}, "weights": np.ones((4, 500))}
    mk.summary(trace, circular="mu", **options)
    mk.joint(trace, ["mu", "tau"], bw="normal", **options)
    assert trace["posterior"].identical(schools["posterior"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: mk.kde(t, "tua"), "Did you mean 'tau'"),
        (lambda t: mk.kde(t, "theta"), r"such as 'theta\[Choate\]'"),
        (lambda t: mk.kde(t, "theta[Yale]"), "no element"),
        (lambda t: mk.kde({"x": np.ones((2, 9, 100))}, "x[100]"), r"'x\[0\]' to 'x\[99\]'"),
        (lambda t: mk.kde(t, "lp__"), "'sample_stats', where this one is 'lp'"),
        (lambda t: mk.mckl(t, "mu", log_prior="lp__"), "lp__ is the log posterior"),
        (lambda t: mk.summary(t, "zz", filter_vars="like"), "No variable is selected"),
        (lambda t: mk.summary(t, "(", filter_vars="regex"), "regular expression"),
        (lambda t: mk.summary(t, "mu", filter_vars="glob"), "filter_vars"),
        (lambda t: mk.summary(t, group="postrior"), "Did you mean 'posterior'"),
        (lambda t: mk.summary(t, group="observed_data"), "'chain' and 'draw'"),
        (lambda t: mk.summary(t, coords={"skool": [0]}), "no dimension"),
        (lambda t: mk.summary(t, coords={"school": ["Yale"]}), "Yale"),
        (lambda t: mk.summary(t, bounds={"tua": (0, None)}), "bounds: There is no variable"),
        (lambda t: mk.summary(t, bounds={"mu": (0, None)}), "mu: .* outside the bounds"),
        (lambda t: mk.summary(t, bounds={"tau": (1, 0)}), "below the upper"),
        (lambda t: mk.summary(t, bounds={"tau": 0}), "lower, upper"),
        (lambda t: mk.summary(t, weights=np.ones(7)), "one number for each draw"),
        (lambda t: mk.summary(t, weights=-np.ones((4, 500))), "not negative"),
        (lambda t: mk.summary(t, ci_prob=95), "ci_prob"),
        (lambda t: mk.kde(t, "mu", model="m"), "pymc.Model"),
        (lambda t: mk.kde([]), "no draws"),
        (lambda t: mk.kde(None), "Expected a trace"),
        (lambda t: mk.kde({}), "no variables"),
        (lambda t: mk.kde([np.nan] * 5), "no finite draws"),
        (lambda t: mk.kde(np.array(["1", "2"])), "expected numbers"),
        (lambda t: mk.kde(np.ones(5) * 1j), "complex"),
        (lambda t: mk.kde(np.ones((300, 100))), "may be"),
        (lambda t: mk.summary({"a": np.ones((2, 9)), "b": np.ones((2, 8))}), "share one"),
        (lambda t: mk.summary(pd.DataFrame([[1, 2]], columns=["a", "a"])), "repeated"),
    ],
)
def test_bad_input_names_its_cause(schools, call, cause):
    with pytest.raises(mk.InputError, match=cause):
        call(schools)


def test_a_dict_with_draws_where_the_chains_belong_is_doubted(rng):
    with pytest.warns(mk.DrawsWarning, match="level: was read as 1000 chains of 60 draws"):
        mk.kde({"level": rng.normal(size=(1000, 60))}, bw="scott")
