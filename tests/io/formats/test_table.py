"""Tables, in memory and as people save them."""

import bz2
import csv
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest

import mcmckde as mk
from mcmckde.io.convert import as_group


@pytest.fixture
def frame(rng):
    columns = {"chain": np.repeat([1, 2], 6), "draw": np.tile(np.arange(1, 7), 2)}
    return pd.DataFrame(columns | {name: rng.normal(size=12) for name in ("µ", "t[1,1]", "t[1,2]")})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "draws.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mk.read(path, **options).posterior

    return read


def plain(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


SAVED = {
    "clean": plain,
    "byte-order mark": lambda f: plain(f).encode("utf-8-sig"),
    "utf-16": lambda f: plain(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: plain(f).encode("utf-16-be"),
    "utf-32": lambda f: plain(f).encode("utf-32"),
    "decimal commas": lambda f: plain(f, sep=";", decimal=","),
    "tabs and decimal commas": lambda f: plain(f, sep="\t", decimal=","),
    "quoted decimal commas": lambda f: plain(f, decimal=","),
    "all quoted": lambda f: plain(f, quoting=csv.QUOTE_ALL),
    "none quoted": lambda f: plain(f).replace('"', ""),
    "spaces": lambda f: plain(f, sep=" "),
    "padded": lambda f: plain(f).replace(",", ", "),
    "windows": lambda f: plain(f).replace("\n", "\r\n"),
    "old mac": lambda f: plain(f).replace("\n", "\r"),
    "no last line end": lambda f: plain(f)[:-1],
    "index": lambda f: f.to_csv(),
    "index twice saved": lambda f: plain(f.reset_index(names="Unnamed: 0")),
    "r row names": lambda f: f.rename(index=lambda k: k + 1).to_csv(index_label=False, sep=" "),
    "empty rows": lambda f: plain(f).replace("\n", "\n\n,,,,\n"),
    "trailing separator": lambda f: plain(f).replace("\n", ",\n"),
    "title": lambda f: "Draws, run 3\nSeed,12\n\n" + plain(f),
    "padded title": lambda f: "sep=;\nDraws;;;;\n" + plain(f, sep=";"),
    "header as comment": lambda f: "# " + plain(f),
    "letter case": lambda f: plain(f.rename(columns={"chain": "Chain", "draw": "DRAW"})),
    "r posterior": lambda f: plain(
        f.rename(columns={"chain": ".chain", "draw": ".iteration"}).assign(**{".draw": range(12)})
    ),
    "shuffled": lambda f: plain(f.sample(frac=1, random_state=0)),
    "named chains": lambda f: plain(f.assign(chain=np.repeat(["chain:9", "chain:10"], 6))),
    "end to end": lambda f: plain(f.drop(columns="chain")),
    "no draw column": lambda f: plain(f.drop(columns="draw")),
    "gzip": lambda f: gzip.compress(plain(f).encode()),
    "bzip2": lambda f: bz2.compress(plain(f).encode()),
    "fast bzip2": lambda f: bz2.compress(plain(f).encode(), compresslevel=1),
    "xz": lambda f: lzma.compress(plain(f).encode()),
    "parquet": lambda f: f.set_index(["chain", "draw"]).to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_the_same_however_it_was_saved(read, frame, way):
    posterior = read(SAVED[way](frame))
    assert list(posterior) == ["µ", "t"]
    assert np.array_equal(posterior["µ"], frame["µ"].values.reshape(2, 6))
    assert np.array_equal(posterior["t"].sel(t_dim_0=1, t_dim_1=2).values.ravel(), frame["t[1,2]"])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("0.1,0.30000000000000004,1e-310", [0.1, 0.1 + 0.2, 1e-310]),
        ("nan,NA,-inf", [np.nan, np.nan, -np.inf]),
        ("1,,3", [1, np.nan, 3]),
        ("\n# note\n,,\n1,2,3", [1, 2, 3]),
        ("1,2", "line 302: 2 values"),
        ("nan,2", "line 302: 2 values"),
        ("1,2,3,4", "line 302: 4 values"),
        ("1,2\x003,4", "line 302: .* not a number"),
        ("1,2 3,4", "line 302: .* not a number"),
        ("1,2e,4", "line 302: .* not a number"),
    ],
)
def test_a_line_deep_in_a_long_file_is_read_as_any_other(read, monkeypatch, line, expected):
    monkeypatch.setattr("mcmckde.io.text.lines._FIRST_BLOCK", 200)
    monkeypatch.setattr("mcmckde.io.text.tables.MIN_BYTES_TO_COMPILE", 0)
    content = "a,b,c\n" + "1,2,3\n" * 300 + f"{line}\n" + "4,5,6\n" * 50
    if isinstance(expected, str):
        with pytest.raises(mk.InputError, match=expected):
            read(content)
    else:
        found = read(content).to_dataset().to_dataarray().values[:, 0].T
        np.testing.assert_equal(found, [[1, 2, 3]] * 300 + [expected] + [[4, 5, 6]] * 50)


def test_a_legacy_code_page_is_a_doubt_about_the_name_only(read, frame):
    with pytest.warns(mk.DrawsWarning, match="µ: was read as Windows-1252"):
        assert np.array_equal(read(plain(frame).encode("cp1252"))["µ"].values.ravel(), frame["µ"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a\n0,5\n1,25\n", {"a": [0.5, 1.25]}),
        ("My draws\na\n0,5\n1,25\n-3,5\n", {"a": [0.5, 1.25, -3.5]}),
        ("a\n1,5\n2,25\n4,5\n", {"a": [1.5, 2.25, 4.5]}),
        ('"a"\n"1",0.5\n"2",1.25\n', {"a": [0.5, 1.25]}),
        ("0.5\n1.25\n", {"x": [0.5, 1.25]}),
        (",0,1\n0,0.5,2\n1,1.5,3\n", {"0": [0.5, 1.5], "1": [2, 3]}),
        ("a;b\n1.234,5;1\n0,5;2\n", {"a": [1234.5, 0.5], "b": [1, 2]}),
        ("a,b\n#N/A,TRUE\n2,FALSE\n", {"a": [np.nan, 2], "b": [1, 0]}),
        ("a b\n0.1D+01 0.5-100\n2 3\n", {"a": [1, 2], "b": [0.5e-100, 3]}),
        ("x.999999999,y[999999999]\n1,2\n3,4\n", {"x.999999999": [1, 3], "y": [[2], [4]]}),
        ("L[1,1],L[2,1],L[2,2]\n1,2,3\n", {"L[1,1]": [1], "L[2,1]": [2], "L[2,2]": [3]}),
        ("a[10],a[9],lp__\n1,2,3\n", {"a": [[2, 1]]}),
    ],
)
def test_small_tables_read_as_written(read, text, expected):
    np.testing.assert_equal({name: v.values[0] for name, v in read(text).items()}, expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\tb\n1,234\t1\n2,345\t2\n", "line 2: '1,234' in a is ambiguous"),
        ("a;b\n0,5;1.234\n0,25;2\n", "line 2: '1.234' in b is ambiguous"),
        ("a;b\n0,5;0,1\n0.25;0,2\n", "line 3: .* another decimal mark"),
        ("a,b\n1,2\n3\n4,5\n6,7\n", "line 3: 1 values for 2 columns"),
        ("a,b\n0.5,2,9\n1.5,3,8\n", "line 2: 3 values for 2 columns"),
        ("a,b\n1,oops\n3,4\n5,6\n", "line 2: 'oops' in b"),
        (",a\n0,1.5\n1,2.5\nTotal,4\n", "line 4: 'Total'"),
        ("chain,a,b\n-,m,s\n1,2,3\n1,3,4\n", "line 2: '-' in chain"),
        ("chain,a\n1,2\n,3\n", "line 3: chain is missing"),
        ("chain,draw,a\n1,1,2\n1,1,3\n", "line 3: this draw's number is repeated"),
        ("draw,a\n0.3,2\n0.4,3\n", "line 2: draw is not a whole number"),
        ("weight,a\n1,2\n-1,3\n", "line 3: weight is negative"),
        ("chain,Chain,a\n1,1,2\n", "chain column is repeated"),
        ("a,a\n1,2\n", "'a' is repeated"),
        ("a,b\n", "no draws"),
    ],
)
def test_an_ambiguous_table_is_refused_by_file_line_and_cause(read, text, cause):
    with pytest.raises(mk.InputError, match=rf"draws\.csv.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "doubt", "names"),
    [
        ("day,a\n2020-01-01,1\n2020-01-02,2\n", "day: does not hold real numbers", ["a"]),
        ("1.5 2.5\n3.5 4.5\n", "has no header", ["x"]),
        ("0\n0.5\n1.5\n", "line 1 was taken for a header", ["0"]),
        ("m/s,a\n1,2\n", "named m_s", ["m_s", "a"]),
        ("a,b\n1,2\n3,4\n5,6\n7", "cut off in line 5", ["a", "b"]),
    ],
)
def test_what_is_left_out_or_renamed_is_said(read, text, doubt, names):
    with pytest.warns(mk.DrawsWarning, match=doubt):
        assert list(read(text)) == names


@pytest.mark.parametrize(
    ("name", "scale"), [("Weight", np.exp), (".log_weight", lambda x: x - 900)]
)
def test_weights_and_unequal_chains_give_the_weighted_mean(rng, name, scale):
    x, logs = rng.normal(size=900), rng.normal(size=900) / 3
    frame = pd.DataFrame({"chain": np.repeat([0, 1], [600, 300]), "a[1]": x, name: scale(logs)})
    table = mk.summary(frame)
    assert table["mean"].to_dict() == {"a[1]": pytest.approx(np.average(x, weights=np.exp(logs)))}


def test_a_frame_is_left_as_it_was_and_text_among_numbers_is_refused(frame):
    before = frame.copy()
    as_group(frame)
    assert frame.equals(before)
    with pytest.raises(mk.InputError, match="row 3: 'x' in a is not a number"):
        as_group(pd.DataFrame({"a": [1, 2, "x", 4]}))


@pytest.mark.parametrize(
    ("burn", "kept"), [(0, (0, 0)), (2, (2, 2)), (0.29, (29, 2)), (0.5, (50, 5))]
)
def test_burn_is_a_count_or_a_fraction_of_each_chain(read, burn, kept):
    rows = [f"{chain},{k}.5" for chain, n in enumerate((100, 10)) for k in range(n)]
    posterior = read("\n".join(["chain,a", *rows, ""]), burn=burn)
    chains = zip(posterior["a"].values, posterior["draw_weight"].values, strict=True)
    found = [(a[weight > 0] - 0.5).tolist() for a, weight in chains]
    assert found == [list(range(kept[0], 100)), list(range(kept[1], 10))]


@pytest.mark.parametrize("burn", [-1, 1.5, 1.0, True, "half", np.nan, 10**30])
def test_any_other_burn_is_refused(read, burn):
    with pytest.raises(mk.InputError, match="burn"):
        read("a\n1\n2\n", burn=burn)


def test_a_chain_that_burn_empties_is_named(read):
    with pytest.warns(mk.DrawsWarning, match="chain 1: has no draws left"):
        read("chain,a\n0,1\n0,2\n0,3\n1,4\n", burn=2)


def test_chains_too_unequal_to_pad_are_refused():
    chain = np.maximum(0, np.arange(-20_000, 20_000))
    with pytest.raises(mk.InputError, match="too unequal"):
        as_group(pd.DataFrame({"chain": chain, "a": 1.0}))
