import numpy as np
import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def closed_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def drawn():
    """The artists of one kind on a panel."""
    return lambda ax, kind: [a for a in ax.get_children() if a.get_label() == f"_{kind}"]


@pytest.fixture
def legend():
    def legend(axes):
        ax = np.ravel(axes)[0]
        return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]

    return legend


@pytest.fixture
def enclosed():
    """Which points lie inside an odd number of a contour's loops."""

    def enclosed(path, points):
        loops = [type(path)(loop) for loop in path.to_polygons()]
        return sum(loop.contains_points(points).astype(int) for loop in loops) % 2 == 1

    return enclosed


@pytest.fixture
def two_peaks(rng):
    return rng.normal(rng.choice([-3, 3], (4, 500)), 0.6)
