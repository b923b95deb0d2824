import numpy as np
import pytest

import mcmckde as mk


def stan_csv(path, columns, rows, warmup=0, method="sample"):
    lines = ["# stan_version_major = 2", f"# method = {method}", f"#   num_warmup = {warmup or 9}"]
    lines += [f"#   save_warmup = {int(warmup > 0)}", "#   thin = 1 (Default)", ",".join(columns)]
    lines += [",".join(map(repr, row)) for row in np.asarray(rows, dtype=float).tolist()]
    lines.insert(6 + warmup, "# Adaptation terminated")
    path.write_text("\n".join(lines) + "\n# Elapsed Time: 1 seconds\n")
    return path


def test_stan_chains_drop_warmup_and_fill_matrices_by_column(rng, tmp_path):
    columns = ["lp__", "divergent__", "mu", *(f"Z.{i}.{j}" for j in (1, 2, 3) for i in (1, 2))]
    table = rng.normal(size=(2, 30, 9))
    trace = mk.read([stan_csv(tmp_path / f"{c}.csv", columns, table[c], warmup=10) for c in (0, 1)])
    assert list(trace.posterior) == ["mu", "Z"]
    assert list(trace.sample_stats) == ["lp", "diverging"]
    assert np.array_equal(
        trace.posterior["Z"], table[:, 10:, 3:].reshape(2, 20, 3, 2).swapaxes(2, 3)
    )
    burnt = mk.read(tmp_path / "*.csv", burn=5)
    assert np.array_equal(burnt.posterior["mu"], table[:, 15:, 2])


def test_unequal_stan_chains_keep_every_draw(rng, tmp_path):
    chains = [rng.normal(size=(n, 2)) for n in (300, 120)]
    files = [stan_csv(tmp_path / f"{len(c)}.csv", ["lp__", "a"], c) for c in chains]
    assert mk.summary(files).loc["a", "mean"] == pytest.approx(np.vstack(chains)[:, 1].mean())


def test_netcdf_written_by_arviz_comes_back_whole(schools, tmp_path):
    schools.to_netcdf(tmp_path / "trace.data")
    trace = mk.read(tmp_path / "trace.data")
    assert {"posterior", "sample_stats", "observed_data"} <= set(trace.children)
    assert trace.posterior["theta"].equals(schools.posterior["theta"])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda p: p, "no such file"),
        (lambda p: (p.write_text(""), p)[1], "empty"),
        (lambda p: (p.write_bytes(b"\x89HDF\r\n\x1a\n" + b"0" * 99), p)[1], "damaged"),
        (lambda p: stan_csv(p, ["lp__", "a"], [[0, 1]], method="optimize"), "optimi"),
        (lambda p: stan_csv(p, ["lp__", "a", "b"], [[0, 1]] * 3), "line 8"),
        (lambda p: stan_csv(p, ["lp__", "a.999999999"], [[0, 1]]), "a"),
        (lambda p: [stan_csv(p, ["lp__", "a"], [[0, 1]])] * 2, "twice"),
    ],
)
def test_an_unfit_file_is_refused_by_cause(tmp_path, make, cause):
    with pytest.raises(mk.InputError, match=cause):
        mk.read(make(tmp_path / "file"))
