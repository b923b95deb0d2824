import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mcmckde.cli.arguments import names
from mcmckde.traces.selection import Selection
from mcmckde.traces.source import Source

DAYS = pd.date_range("2020-02-20", periods=3, freq="10h")


def trace(values, name="r"):
    coords = {} if values is None else {"k": values}
    return xr.Dataset({name: (("chain", "draw", "k"), np.zeros((1, 9, 3)))}, coords)


def chosen(data, label):
    return [element.flat_index for element in Source(data, label).elements]


@pytest.mark.parametrize("name", ["r", "~r", "a[0]", "Rp/Rs"])
@pytest.mark.parametrize(
    "values",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS - DAYS[0],
        pd.date_range("2020-02-20", periods=3).date,
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        pd.interval_range(0, 3, closed="left"),
        ["a, b", "a,b", "[c]"],
        np.array([0.1, 1e-30, np.nan], "f4"),
        [b"a", b"b", b""],
    ],
)
def test_every_printed_label_selects_its_element(values, name):
    source = Source(data := trace(values, name))
    labels = [source.label(element) for element in source.elements]
    assert [chosen(data, label) for label in labels] == [[0], [1], [2]]
    assert names([",".join(labels)]) == labels


@pytest.mark.parametrize(
    ("date", "k"),
    [("2020-02-20", 0), ("2020-02-20 00:00:00", 0), ("2020-02-20T10", 1), ("2020-02-20 20:00", 2)],
)
def test_a_date_needs_no_trailing_zeros(date, k):
    assert chosen(trace(DAYS), f"r[{date}]") == [k]


def test_a_label_that_is_repeated_selects_all_its_elements():
    assert chosen(trace(["a", "b", "a"]), "r[a]") == [0, 2]


def test_an_element_chosen_by_position_keeps_its_number():
    source = Source(trace(None), None, Selection(coords={"k": [2]}))
    assert source.label(*source.elements) == "r[2]"
