"""CmdStan's CSV, as the CmdStan guide's chapter "Stan CSV file format" lays it out."""

import gzip

import numpy as np
import pytest

import mcmckde as mk

SAMPLER = "lp__,accept_stat__,stepsize__"


def stan_text(header, rows, *, adapted=None, **settings):
    lines = ["# stan_version_major = 2"]
    lines += [f"#   {name} = {value}" for name, value in ({"method": "sample"} | settings).items()]
    body = [",".join(map(str, row)) for row in rows]
    if adapted is not None:
        body.insert(adapted, "# Adaptation terminated\n# Step size = 0.9\n# 1, 1")
    return "\n".join([*lines, header, *body, ""])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "output.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mk.read(path)

    return read


@pytest.fixture
def rows():
    return [[-k, 1, 1, k + 0.125] for k in range(10)]


@pytest.mark.parametrize("yes", ["1", "true"])
@pytest.mark.parametrize("adapted", [None, 4])
def test_thinned_warmup_is_set_apart(read, rows, yes, adapted):
    """Of 10 warm-up iterations thinned by 3, those numbered 0, 3, 6 and 9 are saved."""
    settings = {"save_warmup": yes, "num_warmup": 10, "thin": 3}
    trace = read(stan_text(f"{SAMPLER},a", rows, adapted=adapted, **settings))
    assert trace.posterior["a"].values.tolist() == [[k + 0.125 for k in range(4, 10)]]
    assert trace.warmup_posterior["a"].values.tolist() == [[k + 0.125 for k in range(4)]]
    assert trace.sample_stats["lp"].values[0, 0] == -4


@pytest.mark.parametrize("algorithm", ["fixed_param", "hmc"])
def test_a_fixed_parameter_run_has_no_warmup(read, rows, algorithm):
    settings = {"save_warmup": 1, "num_warmup": 4, "algorithm": algorithm}
    assert read(stan_text("lp__,accept_stat__,n,a", rows, **settings)).posterior.sizes["draw"] == 10


def test_complex_numbers_and_tuples_become_real_variables(read):
    header = "lp__,z.1.real,z.1.imag,z.2.real,z.2.imag,t.1:1,t.1:2.1,t.1:2.2,t.2:1,t.2:2.1,t.2:2.2"
    posterior = read(stan_text(header, [np.arange(11.0)] * 2)).posterior
    assert {name: v.values[0, 0].tolist() for name, v in posterior.items()} == {
        "z.real": [1, 3],
        "z.imag": [2, 4],
        "t:1": [5, 8],
        "t:2": [[6, 7], [9, 10]],
    }
    assert posterior["t:2"]["t:2_dim_0"].values.tolist() == [0, 1]


def test_infinities_and_nan_are_values(read):
    words = ["inf", "+inf", "-inf", "nan", "NaN", "-nan", "1.#INF", "2e-030"]
    found = read(stan_text("lp__,a", [[0, word] for word in words])).posterior["a"][0]
    np.testing.assert_equal(found.values, [np.inf, np.inf, -np.inf, *[np.nan] * 3, np.inf, 2e-30])


@pytest.mark.parametrize("lost", range(1, 12))
def test_a_run_cut_off_in_mid_line_keeps_its_whole_rows(read, rows, lost):
    with pytest.warns(mk.DrawsWarning, match="cut off in line 14"):
        trace = read(stan_text(f"{SAMPLER},a", rows, num_samples=50)[:-lost])
    assert trace.posterior["a"].values.tolist() == [[k + 0.125 for k in range(9)]]


def test_a_whole_run_needs_no_last_line_end_and_a_short_one_warns(read, rows):
    assert read(stan_text(f"{SAMPLER},a", rows, num_samples=10)[:-1]).posterior.sizes["draw"] == 10
    with pytest.warns(mk.DrawsWarning, match="10 of the run's 50"):
        read(stan_text(f"{SAMPLER},a", rows, num_samples=50))


def test_gzip_is_read_as_far_as_it_goes(read, rng):
    rows = rng.normal(size=(3000, 2))
    packed = gzip.compress(stan_text("lp__,a", rows).encode())
    assert np.array_equal(read(packed).posterior["a"][0], rows[:, 1])
    with pytest.warns(mk.DrawsWarning, match="cut off"):
        found = read(packed[: len(packed) // 2]).posterior["a"][0]
    assert len(found) > 1000
    assert np.array_equal(found, rows[: len(found), 1])


@pytest.mark.parametrize(
    ("method", "header", "first"),
    [
        ("variational", "lp__,log_p__,log_g__,a", 1.125),
        ("pathfinder", "lp_approx__,lp__,path__,a", 0.125),
        ("laplace", "log_p__,log_q__,b,a", 0.125),
    ],
)
def test_approximations_are_independent_and_only_advi_has_a_mean_row(
    read, rows, method, header, first
):
    posterior = read(stan_text(header, rows, method=method)).posterior
    assert (posterior["a"].values[0, 0], posterior.attrs["independent"]) == (first, 1)
    assert not any(name.endswith("__") for name in posterior)


def test_a_parameter_may_have_a_name_that_tables_reserve(read, rows):
    with pytest.warns(mk.DrawsWarning, match="named draw_"):
        posterior = read(stan_text("lp__,weight,x,draw", rows)).posterior
    assert list(posterior) == ["weight", "x", "draw_"]


def test_a_wide_file_with_many_blocks_is_read_exactly(read, rng):
    rows = rng.integers(-99, 99, (9, 120_001)) / 4
    header = ",".join(["lp__", *(f"m.{i + 1}.{j + 1}" for j in range(300) for i in range(400))])
    found = read(stan_text(header, rows.tolist())).posterior["m"][0]
    assert np.array_equal(found, rows[:, 1:].reshape(9, 400, 300, order="F"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (stan_text("lp__,a", [[0, 1], [0, "x"], [0, 2]]), "line 5: 'x' in a is not a number"),
        (stan_text("lp__,a", [[0, 1]] * 3) * 2, "line 9: the header is repeated"),
        (stan_text("lp__,a", [[0, 1]], save_warmup=1, num_warmup=9), "no draws after warm-up"),
        (stan_text("lp__,a", [[0, 1]], thin=0), "thin = 0"),
        (stan_text("lp__,a.1,a.999999999", [[0, 1, 2]]), "do not fill an array"),
        (stan_text("lp__,a" + ".1" * 99, [[0, 1]]), "99 dimensions"),
        (stan_text("lp__,a", [[0, 1]], method="log_prob"), "'log_prob'"),
        ("lp__,a\n0,1.5\n", "optimiser"),
    ],
)
def test_an_unfit_file_is_refused_by_line_and_cause(read, text, cause):
    with pytest.raises(mk.InputError, match=cause):
        read(text)


def test_a_folder_gives_its_chains_in_order_and_nothing_else(tmp_path):
    for chain in range(1, 12):
        (tmp_path / f"m_{chain}.csv").write_text(stan_text("lp__,a", [[0, chain]] * 2))
    (tmp_path / "m_1-stdout.txt").write_text("method = sample\n")
    (tmp_path / "data.json").write_text('{"N": 3}')
    assert mk.read(tmp_path).posterior["a"].values[:, 0].tolist() == list(range(1, 12))
    (tmp_path / "other.csv").write_text(stan_text("lp__,b", [[0, 1]] * 2))
    with pytest.raises(mk.InputError, match=r"different columns \(a, b\)"):
        mk.read(tmp_path)


def pathfinder_text(counts):
    draws = np.repeat(np.random.default_rng(0).normal(size=len(counts)), counts)
    rows = [[-a * a, -a * a / 2, 1, a, k] for k, a in enumerate(draws)]
    return draws, stan_text("lp_approx__,lp__,path__,a,generated", rows, method="pathfinder")


def test_pathfinders_copies_count_as_one_heavier_draw(read):
    counts = np.tile([1, 4], 200)
    draws, text = pathfinder_text(counts)
    trace = read(text)
    assert trace.posterior["a"].values[0] == pytest.approx(draws)
    expected = mk.kde(draws[np.cumsum(counts) - 1], weights=counts, independent=True)
    assert mk.kde(trace, "a").pdf([-1, 0, 2]) == pytest.approx(expected.pdf([-1, 0, 2]))


def test_a_pathfinder_that_collapsed_is_doubted(read):
    with pytest.warns(mk.DrawsWarning, match="1000 rows repeat only 6 draws"):
        trace = read(pathfinder_text([330, 400, 40, 100, 30, 100])[1])
    with pytest.warns(mk.DrawsWarning, match=r"too few effective draws \(about 3\)"):
        mk.summary(trace, "a")


def test_a_diagnostic_file_is_never_taken_for_draws(tmp_path, rows):
    wider = [[*row, 0, 0] for row in rows]
    (tmp_path / "diag.csv").write_text(stan_text(f"{SAMPLER},a,p_a,g_a", wider))
    (tmp_path / "output.csv").write_text(stan_text(f"{SAMPLER},a", rows))
    with pytest.raises(mk.InputError, match="diagnostic file"):
        mk.read(tmp_path / "diag.csv")
    with pytest.warns(mk.DrawsWarning, match=r"diag\.csv: is Stan's diagnostic file"):
        assert mk.read(tmp_path).posterior["a"].shape == (1, 10)
