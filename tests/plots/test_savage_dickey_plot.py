"""The plot of a Bayes factor shows the two heights whose ratio it is."""

import numpy as np
import pytest
from scipy import stats

import mcmckde as mk


def test_the_marks_lie_on_the_curves_and_their_ratio_is_the_factor(z, drawn, legend):
    found = mk.savage_dickey({"b": z + 1}, {"b": 0}, prior=stats.norm(0, 3))
    ax = mk.plot_savage_dickey(found)
    marks = [mark.get_ydata()[0] for mark in drawn(ax, "height")]
    lines = [drawn(ax, kind)[0].get_data() for kind in ("posterior", "prior")]
    assert marks == pytest.approx([np.interp(0, *line) for line in lines])
    assert marks[0] / marks[1] == pytest.approx(found.bf01)
    assert legend(ax) == ["posterior", "prior"]


def test_a_bound_is_drawn_as_one(z, drawn):
    with pytest.warns(mk.DrawsWarning):
        ax = mk.plot_savage_dickey(z, 9, prior=0.1, log=True)
    assert (drawn(ax, "height")[0].get_marker(), drawn(ax, "prior")) == ("v", [])
    assert ax.get_xlabel().startswith("BF01 <")
    assert ax.get_xlim()[1] > 9


def test_a_computed_factor_takes_no_other_prior(z):
    with pytest.raises(mk.InputError, match="Leave out prior"):
        mk.plot_savage_dickey(mk.savage_dickey(z, 0, prior=1), prior=2)
