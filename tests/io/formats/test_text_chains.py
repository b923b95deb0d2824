"""CODA, and the chains of GetDist, CosmoMC and Cobaya."""

import numpy as np
import pytest

import mcmckde as mk
from mcmckde.cli.main import main

INDEX = "a 1 3\nb[1,2] 4 6\nb[1,3] 7 9\n"
CHAIN = "".join(f"{1001 + 5 * (k % 3)}  {k}.5\n" for k in range(9))

YAML = """
likelihood:
  mine: !!python/object/apply:os.mkdir [ran]
params:
  a: {prior: {min: -1e1, max: .inf}}
  b: {prior: {dist: beta, a: 2, b: 2, loc: 1, scale: 4}}
  c: {derived: 'lambda a: __import__("os").mkdir("ran")', min: 0}
  d: {prior: {dist: norm, loc: 0, scale: 1}}
  e: {prior: [0, 9]}
  fixed: 3
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files, encoding="utf-8", newline="\n"):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding, newline=newline)

    return write


def bounds(posterior):
    ends = ("lower_bound", "upper_bound")
    return {name: tuple(map(v.attrs.get, ends)) for name, v in posterior.items()}


@pytest.mark.parametrize(
    ("index", "chains"),
    [
        (["CODAindex.txt"], ["CODAchain1.txt", "CODAchain2.txt"]),
        (["run.ind"], ["run1.out", "run2.out"]),
        (["line1.ind", "line2.ind"], ["line1.out", "line2.out"]),
        (["codaIndex.txt"], ["coda1.txt", "coda2.txt"]),
    ],
)
@pytest.mark.parametrize("saved", [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_coda_is_found_from_any_of_its_files(write, index, chains, saved):
    write(dict.fromkeys(index, INDEX) | dict.fromkeys(chains, CHAIN), *saved)
    for paths in (".", "*", chains, index):
        posterior = mk.read(paths).posterior
        assert posterior["a"].values.tolist() == [[0.5, 1.5, 2.5]] * 2
        assert posterior["b"].sel(b_dim_0=1, b_dim_1=3).values.tolist() == [[6.5, 7.5, 8.5]] * 2


def test_coda_variables_are_aligned_by_iteration(write):
    write({"names": "a 1 3\nb 4 5\n", "values": "1 0.1\n2 0.2\n3 0.3\n2 7\n3 NA\n"})
    np.testing.assert_equal(
        mk.read(["values", "names"]).posterior["b"].values, [[np.nan, 7, np.nan]]
    )


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ("a 1 3\nb 4 999999999999\n", "line 2: b ends at line 999999999999"),
        ("a 1 3\nb 4 9\n", "line 7: the iterations of b do not rise"),
        ("a 1 3\nb 1 3\n", "do not cover the 9 lines"),
        ("", "index was not found"),
    ],
)
def test_a_wrong_coda_index_is_refused(write, index, cause):
    write({"CODAindex.txt": index, "CODAchain1.txt": CHAIN})
    with pytest.raises(mk.InputError, match=cause):
        mk.read("CODAchain1.txt")


@pytest.fixture
def cosmomc(write):
    write(
        {
            "run_1.txt": " 0.2E+01 0.5E+01 0.1E+00 3.1415927 7 1\n 0.1E+01 0.6E+01 0.2E+00 3 7 1\n",
            "run_2.txt": " 3 4 0.3 2 7 1\n",
            "run.paramnames": "a\t\\alpha b\nangle\nfixed  f\nd*\td\n",
            "run.ranges": "a 0.0E+00 N\nangle 0 3.14159265 T\nfixed 7 7\nunused 0 1\n",
        }
    )


@pytest.mark.parametrize("paths", ["run", "run*", ".", "run_?.txt", "run.paramnames"])
def test_cosmomc_keeps_weights_names_and_ranges(cosmomc, paths):
    trace = mk.read(paths)
    assert trace.posterior["draw_weight"].values.tolist() == [[2, 1], [3, 0]]
    assert trace.sample_stats["lp"].values[0].tolist() == [-5, -6]
    open_ends = (None, None)
    expected = {"a": (0, None), "angle": (0, 3.1415927), "fixed": open_ends, "d": open_ends}
    assert bounds(trace.posterior) == expected


def test_a_range_that_the_draws_break_is_a_doubt(cosmomc, write):
    write({"run.ranges": "a 0.25 1\n"})
    with pytest.warns(mk.DrawsWarning, match="a: has draws outside its range"):
        assert bounds(mk.read("run").posterior)["a"] == (None, None)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"run.paramnames": "a\nb\n"}, "run_1.txt, line 1: 6 values"),
        ({"run.ranges": "a 0 1\nangle 0\n"}, "run.ranges, line 2"),
        ({"run_2.txt": "1 4 0 2 7 1\n-3 4 0.3 2 7 1\n"}, "run_2.txt, line 2: the weight"),
        ({"run_2.txt": "1.0 4.0 0.x 2 7 1\n3 4 0.3 2 7 1\n"}, "run_2.txt, line 1: '0.x'"),
        ({"other.txt": "1 2 3\n", "other.paramnames": "a\n"}, "several runs"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(cosmomc, write, files, cause):
    write(files)
    with pytest.raises(mk.InputError, match=cause):
        mk.read(".")


@pytest.mark.parametrize("output", ["run_2.txt", "run.ranges", "run.paramnames"])
def test_output_never_replaces_a_file_that_is_read(cosmomc, capsys, output):
    assert main(["summary", "run", "-o", output]) == 2
    assert "one of the input files" in capsys.readouterr().err


def test_cobaya_priors_become_bounds_and_nothing_is_evaluated(write, tmp_path):
    chain = "# weight minuslogpost a b c d e chi2__x\n1 2 3 4 5 6 7 8\n"
    write({"run.1.txt": chain, "run.updated.yaml": YAML})
    trace = mk.read("run.1.txt")
    expected = {"a": (-10, None), "b": (1, 5), "c": (0, None), "d": (None, None), "e": (0, 9)}
    assert bounds(trace.posterior) == expected
    assert list(trace.sample_stats) == ["lp", "chi2__x"]
    assert not (tmp_path / "ran").exists()


def test_nested_samples_are_independent_and_a_heated_chain_is_a_doubt(write):
    chain = "#weight minuslogpost a\n" + "".join(f"0.5 {-k} {k % 7}\n" for k in range(30))
    write({"run.txt": chain})
    assert mk.read("run.txt").posterior.attrs["independent"] == 1
    write({"run.updated.yaml": "sampler: {mcmc: {temperature: 2}}"})
    with pytest.warns(mk.DrawsWarning, match="temperature 2"):
        mk.read("run.txt")


def test_repeat_counts_give_the_error_of_the_chain_written_out(write, rng):
    x, chain = 0.0, []
    for step, chance in zip(rng.normal(0, 6, 20_000), rng.exponential(size=20_000), strict=True):
        x += step * ((x + step) ** 2 - x**2 < 2 * chance)
        chain.append(x)
    chain = np.array(chain)
    moves = np.flatnonzero(np.diff(chain, prepend=np.nan))
    rows = np.c_[np.diff(moves, append=len(chain)), chain[moves] ** 2 / 2, chain[moves]]
    np.savetxt("run.1.txt", rows, header="weight minuslogpost a")
    packed, whole = mk.kde("run.1.txt", bw=0.2), mk.kde(chain, bw=0.2)
    points = [-1.0, 0.0, 1.0]
    assert packed.pdf(points) == pytest.approx(whole.pdf(points), rel=1e-3)
    assert packed.se(points) == pytest.approx(whole.se(points), rel=0.2)
