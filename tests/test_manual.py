"""The README's and the docs' code and commands run."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import typer
from scipy import stats

import mcmckde as mk
from mcmckde.cli.main import app, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STARTS = [ROOT / "docs" / f"from-{tool}.md" for tool in ("arviz", "pymc", "stan")]
NUMBER = re.compile(r"(-?\d+\.\d*)")
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n(?:<!-- within ([\d.]+) -->\n)?```text\n(.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)


def blocks(page):
    """Each block's code, the tolerance stated for its output, and the output shown."""
    return EXAMPLE.findall(page.read_text("utf-8"))


def agrees(printed, shown, within=0.0):
    """Words and whole numbers are equal. Decimals differ by at most one in the last place shown
    plus 0.2%, or by `within`, which a page states where it samples."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    if ["".join(t.split()) for t in ours[::2]] != ["".join(t.split()) for t in theirs[::2]]:
        return False
    for a, b in zip(ours[1::2], theirs[1::2], strict=True):
        places = max(len(a.partition(".")[2]), len(b.partition(".")[2]), 1)
        if abs(float(a) - float(b)) > max(within, 1.001 * 10**-places + 0.002 * abs(float(b))):
            return False
    return True


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("mode  1.41, n 2", True),
        ("mode 1.43, n 2", False),
        ("mode -1.40, n 2", False),
        ("mode 1.40, n 3", False),
        ("mean 1.40, n 2", False),
        ("mode nan, n 2", False),
        ("", False),
    ],
)
def test_only_the_last_digit_of_an_output_may_differ(printed, expected):
    assert agrees(printed, "mode 1.40, n 2") == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_code_escapes_being_run(page):
    fences = re.findall(r"^ *```(py.*)$", page.read_text("utf-8"), re.MULTILINE)
    assert fences == ["python"] * len(blocks(page))


def commands(page):
    """The arguments of each `mcmckde ...` line, indented or in a `sh` fence."""
    text = page.read_text("utf-8").replace("\\\n", " ")
    shell = re.findall(r"^```sh\n(.*?)^```|^    (.*?)$", text, re.DOTALL | re.MULTILINE)
    lines = [line for parts in shell for line in "".join(parts).splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mcmckde ")]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a page's code in an empty folder, checks its output, and returns the names."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")

    def run(page):
        names = {}
        for code, within, shown in blocks(page):
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
            assert not shown or agrees(printed, shown, float(within or 0)), printed
        return names

    yield run
    plt.close("all")


@pytest.mark.filterwarnings("default::mcmckde.DrawsWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page not in STARTS], ids=lambda p: p.name
)
def test_a_pages_code_runs_in_order(page, run):
    assert "mk" in run(page)


def test_the_start_from_arviz_labels_its_rows_as_arviz_does(run):
    names = run(STARTS[0])
    assert list(names["table"].index) == list(names["diagnostics"].index)
    assert Path("posterior.png").exists()


def test_the_start_from_pymc_takes_the_bound_from_the_model(run):
    table = run(STARTS[1])["table"]
    assert table.loc["tau", "hdi_lb"] == 0
    assert Path("posterior.png").exists()
    assert {main(arguments) for arguments in commands(STARTS[1])} == {0}


def write_stan_chains(rng):
    """Files with the Stan page's columns. The likelihood of `step` and `noise` is x^40 e^(-20x),
    which peaks at 2. Under the page's gamma(4, 4) priors each is gamma(44, 24), with mode 1.79."""
    header = "lp__,accept_stat__,stepsize__,step,noise,level.1,level.2,lprior"
    for chain in range(1, 5):
        scales = rng.gamma(44, 1 / 24, size=(1000, 2))
        lprior = stats.gamma.logpdf(scales, 4, scale=1 / 4).sum(axis=1)
        rows = np.column_stack([np.ones((1000, 3)), scales, rng.normal(size=(1000, 2)), lprior])
        top = f"# stan_version_major = 2\n# method = sample\n{header}\n# Adaptation terminated"
        np.savetxt(f"output_{chain}.csv", rows, "%g", ",", header=top, comments="")


def test_the_start_from_stan_finds_the_likelihoods_peak(run, rng):
    write_stan_chains(rng)
    real = ROOT / "tests" / "io" / "formats" / "stan_run"
    for chain in (1, 2):
        shutil.copy(real / f"shapes_{chain}.csv", f"run_{chain}.csv")
        shutil.copy(real / f"shapes_diagnostic_{chain}.csv", f"diagnostic_{chain}.csv")
    assert run(STARTS[2])["estimate"].mle.to_numpy() == pytest.approx(2, abs=0.07)
    assert Path("posterior.png").exists()
    assert {main(arguments) for arguments in commands(STARTS[2])} == {0}


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda p: p.name)
def test_the_command_accepts_the_options_that_a_page_shows(page):
    known = typer.main.get_command(app).commands
    for name, *arguments in commands(page):
        known[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_links_to_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text("utf-8"))
    assert set(linked) == {page.name for page in PAGES[1:]}


def test_the_reference_has_every_public_name_once():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: mcmckde\.(\w+)$", text, re.MULTILINE)) == sorted(mk.__all__)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each page's HTML, by its path."""
    pytest.importorskip("mkdocs", reason="the site needs the docs extra")
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {p.relative_to(folder).as_posix(): p.read_text("utf-8") for p in folder.rglob("*.html")}


def test_the_sites_reference_shows_what_is_public_and_no_more(site):
    html = site["reference.html"]
    assert set(re.findall(r'<h3 id="mcmckde\.(\w+)"', html)) == set(mk.__all__)
    text = re.sub(r"<[^>]+>", "", html[html.index("<article") : html.index("</article>")])
    assert "max_draws=5000" in text
    assert re.findall(r"(?<![\w.])_(?!tail\b)[A-Za-z]\w*", text) == []


def test_the_site_renders_every_formula(site):
    assert "<mfrac>" in site["concepts.html"]
    assert "<mfrac>" in site["reference.html"]
    for name, html in site.items():
        prose = re.sub(r"<(code|script)\b.*?</\1>", "", html, flags=re.DOTALL)
        assert re.findall(r"\$|\\[A-Za-z]+", prose) == [], name


def test_the_site_loads_nothing_from_other_hosts(site):
    remote = r'<(?:link|script|img|iframe)\b[^>]*\b(?:href|src)="(?:https?:)?//[^"]*'
    assert re.findall(remote, "".join(site.values())) == []
