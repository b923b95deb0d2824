import io
import sys
from contextlib import contextmanager

import pytest
import xarray as xr

from mcmckde.batch import elements
from mcmckde.core import progress
from mcmckde.traces.source import Source


@pytest.mark.parametrize("on_terminal", [True, False])
def test_only_a_terminal_gets_a_bar_and_only_the_outermost(monkeypatch, on_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: on_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress("Outer", 4) as advance, progress.progress("Inner"):
        for bar in progress._bars:
            bar._timer.join()
        advance(3)
    shown = screen.getvalue()
    assert ("Outer" in shown and "75%" in shown) if on_terminal else shown == ""
    assert "Inner" not in shown


def test_threads_and_dask_tasks_together_fill_the_bar(rng, monkeypatch):
    steps = []

    @contextmanager
    def counting(description, total):
        yield lambda count=1: steps.append(count)
        assert sum(steps) == total == 10

    monkeypatch.setattr(elements, "progress", counting)
    x = xr.DataArray(rng.normal(size=(2, 5000, 5)), dims=("chain", "draw", "k"))
    elements.map_elements(
        Source(xr.Dataset({"here": x, "there": x.chunk(draw=900)})), lambda draws: None
    )
    assert steps.count(1) == 10
