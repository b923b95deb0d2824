import csv
import io
import json
import re

import numpy as np
import pytest
import xarray as xr

import mcmckde as mk
from mcmckde.cli.main import main


def save(path, **arrays):
    dataset = xr.Dataset(
        {name: (("chain", "draw", "k")[: a.ndim], a) for name, a in arrays.items()}
    )
    xr.DataTree.from_dict({"posterior": dataset}).to_netcdf(path, engine="h5netcdf")
    return str(path)


@pytest.fixture
def file(rng, tmp_path):
    mu = rng.normal(1, 0.5, (4, 500))
    arrays = {"tau": rng.gamma(9, size=(4, 500)), "theta": rng.normal(size=(4, 500, 2))}
    return save(tmp_path / "trace.nc", mu=mu, lprior=-(mu**2) / 2, **arrays)


@pytest.fixture
def run(capsys):
    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


def test_each_format_holds_the_functions_table(run, file):
    expected = mk.summary(
        file, ["tau", "theta[1]"], ci_prob=0.8, bounds={"tau": (0, None)}, coords={"chain": [0, 2]}
    )
    words = (
        "summary",
        file,
        "-v",
        "tau,theta[1]",
        "--ci-prob",
        0.8,
        "--bounds",
        "tau=0:",
        "--coords",
        "chain=0,2",
    )
    records = json.loads(run(*words, "--format", "json")[1])
    assert [(r["variable"], r["hdi_ub"]) for r in records] == list(expected["hdi_ub"].items())
    rows = csv.DictReader(io.StringIO(run(*words, "--format", "csv")[1]))
    assert [float(row["mode"]) for row in rows] == list(expected["mode"])
    status, text, errors = run(*words)
    assert (status, errors) == (0, "")
    assert re.search(rf"^tau +{expected.loc['tau', 'mean']:.4g} ", text, re.MULTILINE)


def test_joint_prints_the_mode_and_the_matrix(run, file):
    rows = json.loads(
        run("joint", file, "-v", "mu", "-v", "tau", "--bw", "bayes", "--format", "json")[1]
    )
    expected = mk.joint(file, ["mu", "tau"], bw="bayes")
    assert [[row["H[mu]"], row["H[tau]"]] for row in rows] == expected.H.tolist()
    assert [row["mode"] for row in rows] == expected.mode.tolist()


def test_mckl_takes_the_prior_from_a_column(run, file):
    """The posterior N(1, 1/4) over the prior N(0, 1) peaks at 4/3."""
    [row] = json.loads(
        run("mckl", file, "-v", "mu", "--log-prior", "lprior", "--format", "json")[1]
    )
    assert row["mle"] == pytest.approx(4 / 3, abs=0.06)


def test_output_goes_whole_to_a_file_in_the_format_of_its_ending(run, file, tmp_path):
    assert run("summary", file, "-o", tmp_path / "out.json")[:2] == (0, "")
    assert len(json.loads((tmp_path / "out.json").read_text())) == 5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.json", "trace.nc"]


def test_users_text_stays_text(run, z, tmp_path):
    file = save(tmp_path / "t.nc", **{"=1+1": z, "[bold]x": z, "a\x1b[2J": z})
    assert "\n'=1+1," in run("summary", file, "--format", "csv")[1]
    text = run("summary", file)[1]
    assert "[bold]x" in text
    assert "\x1b" not in text


def test_a_doubt_is_a_line_on_stderr(run, z, tmp_path):
    z[1] = 0.5
    status, _, errors = run("summary", save(tmp_path / "t.nc", a=z))
    assert status == 0
    assert re.fullmatch("warning: a: chain 1 never moved.*\n", errors)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("summary missing.nc", "no such file"),
        ("summary", "Missing argument"),
        ("sumary FILE", "No such command"),
        ("summary FILE --nope", "No such option"),
        ("summary FILE -v muu", "Did you mean 'mu'"),
        ("summary FILE --ci-prob 94", "between 0 and 1"),
        ("summary FILE --bounds tau", "NAME=LOW:HIGH"),
        ("summary FILE --bounds mu=1:", "outside the bounds"),
        ("summary FILE --bw wide", "no bw 'wide'"),
        ("summary FILE --format xml", "xml"),
        ("summary FILE --burn 500", "burn"),
        ("summary FILE -o FILE", "one of the input files"),
        ("summary FILE -o no/such/folder.csv", "folder"),
        ("mckl FILE -v mu", "--log-prior"),
    ],
)
def test_bad_input_is_one_line_and_a_failure(run, file, words, cause):
    status, text, errors = run(*(file if word == "FILE" else word for word in words.split()))
    assert (status, text) == (2, "")
    assert re.fullmatch(f"error: .*{cause}.*\n", errors)


def test_the_demo_runs_and_its_estimate_is_near_the_exact_one(run, tmp_path, caplog):
    status, text, _ = run("demo", "-o", tmp_path)
    assert status == 0
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
    assert "theta[Choate]" in text
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"] * 2
    rows = np.array([line.split()[1:] for line in text.splitlines() if "_sd " in line], dtype=float)
    _, exact, found, se = rows.T[:4]
    assert np.all(np.abs(found - exact) < 0.3 * se)


@pytest.mark.parametrize("method", ["lscv", "iterative", "scott", "silverman", "normal", "tail"])
def test_every_method_and_kernel_reaches_the_command(run, file, method):
    kernel = "gaussian" if method == "tail" else "quartic"
    words = (file, "--bw", method, "--kernel", kernel, "--format", "json")
    [row] = json.loads(run("summary", *words, "-v", "mu")[1])
    assert row["bw"] == mk.bandwidth(file, "mu", method=method, kernel=kernel)
    H = mk.bandwidth_matrix(file, ["mu", "tau"], method=method, kernel=kernel)
    assert json.loads(run("joint", *words, "-v", "mu,tau")[1])[0]["H[tau]"] == H[0, 1]
