"""Tables for papers: their numbers, their labels, and names that stay text."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcmckde as mk
from mcmckde.batch.markup import MARKUPS

Z = stats.norm.ppf(np.random.default_rng(0).permutation((np.arange(8000) + 0.5) / 8000))[None]


def test_a_latex_table_has_errors_and_limits_at_each_probability():
    trace = {"H_0": 67.4 + Z / 2, "m": abs(Z) / 10}
    assert mk.table(trace, ci_prob=[0.6827, 0.9545], labels={"m": r"$\Sigma m_\nu$"}) == (
        "\\begin{tabular}{lcc}\n\\hline\n"
        "Parameter      & 68.27\\% limits   & 95.45\\% limits \\\\\n\\hline\n"
        "H\\_0           & $67.40 \\pm 0.50$ & $67.4 \\pm 1.0$ \\\\\n"
        "$\\Sigma m_\\nu$ & $< 0.10$         & $< 0.20$       \\\\\n"
        "\\hline\n\\end{tabular}\n"
    )


def test_the_estimate_can_be_the_median():
    # The median of gamma(3) is 2.674, and its 90% HDI is [0.441, 5.479].
    x = stats.gamma(3).ppf(stats.norm.cdf(Z))
    assert "2.7^{+2.8}_{-2.2}" in mk.table(x, ci_prob=0.9, point_estimate="median")


def test_a_files_labels_are_kept(tmp_path):
    np.savetxt(tmp_path / "run_1.txt", np.column_stack([np.ones((8000, 2)), Z[0], Z[0, ::-1]]))
    (tmp_path / "run.paramnames").write_text("omega_b \\Omega_b h^2\nn_s\n")
    rows = mk.table(tmp_path / "run_1.txt", format="markdown").splitlines()
    assert [row.split("|")[1].strip() for row in rows[2:]] == [r"$\Omega_b h^2$", r"n\_s"]


def test_a_vectors_label_gets_subscripts():
    values = np.stack([Z, -Z, Z[:, ::-1]], axis=-1)
    trace = xr.Dataset({"b": (["chain", "draw", "k"], values)}, {"k": ["a_1", "2", "c"]})
    text = mk.table(trace, labels={"b[c]": r"\gamma", "b": r"\beta"})
    for name in (r"${\beta}_{\mathrm{a\_1}}$", r"${\beta}_{2}$", r"$\gamma$"):
        assert name in text


def test_a_variable_that_cannot_be_summarised_keeps_its_row():
    with pytest.warns(mk.DrawsWarning):
        text = mk.table({"a": Z, "b": Z * np.nan}, format="markdown")
    assert "| b         | n/a" in text


@pytest.mark.parametrize(
    ("name", "latex", "markdown"),
    [
        ("a_b[0]", r"a\_b[0]", r"a\_b\[0\]"),
        ("50% & $x$", r"50\% \& \$x\$", r"50% &amp; \$x\$"),
        ("1|g", r"1\textbar{}g", r"1\|g"),
        (r"\input{x}", r"\textbackslash{}input\{x\}", r"\\input{x}"),
        ("<b>\n*", r"\textless{}b\textgreater{} *", r"&lt;b&gt; \*"),
        ("[a--b]", "{}[a-{}-b]", r"\[a--b\]"),
        ("\u03c3_\u039b", r"$\sigma$\_$\Lambda$", "\u03c3\\_\u039b"),
    ],
)
def test_names_stay_text(name, latex, markdown):
    assert (MARKUPS["latex"].text(name), MARKUPS["markdown"].text(name)) == (latex, markdown)


def test_a_label_cannot_end_a_markdown_cell():
    assert MARKUPS["markdown"].math("|V|<a") == r"$\vert V\vert < a$"


@pytest.mark.parametrize(
    "options",
    [{"format": "html"}, {"ci_prob": []}, {"ci_prob": 95}, {"labels": {"y": "y"}}, {"labels": "x"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(mk.InputError, match=next(iter(options))):
        mk.table({"x": Z}, **options)
