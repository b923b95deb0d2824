"""What one trace draws in one panel below a corner plot's diagonal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.typing import ColorType

from mcmckde.core.types import Array, Interval
from mcmckde.plots.common.angles import into_turn
from mcmckde.plots.common.styles import LineStyle

_MAX_SCATTER_POINTS = 2000

# A curve joins this many of the draws. It is broken at a link that is this many times as long as
# the links about it, and longer than this share of the view. Set by hand.
_CURVE_POINTS, _GAP_RATIO, _GAP_SHARE = 600, 25.0, 0.05


def on_turns(columns: Sequence[Array], turns: Sequence[Interval | None]) -> Array:
    """(2, n) coordinates, with each angle on the turn that its axis shows."""
    with np.errstate(invalid="ignore"):
        return np.array([into_turn(x, turn) for x, turn in zip(columns, turns, strict=True)], float)


def draw_points(ax: Axes, points: Array, color: ColorType) -> None:
    dots = points[:, :: math.ceil(points.shape[1] / _MAX_SCATTER_POINTS)]
    ax.plot(*dots, ".", color=color, ms=2.5, mew=0, alpha=0.3, label="_draws")


def draw_curve(ax: Axes, points: Array, views: Sequence[Interval], style: LineStyle) -> None:
    """Join (2, n) draws that lie on a curve by their minimum spanning tree, which follows it
    through any turn or branch, and close the gap that the tree leaves in a loop."""
    from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
    from scipy.spatial.distance import cdist

    origin, width = np.min(views, axis=1), np.ptp(views, axis=1)
    z = (points.T - origin) / width
    z = z[np.all(np.abs(z - 0.5) < 0.7, axis=1)]
    # One draw from each small cell spreads the points along the curve, however the mass lies.
    z = z[np.unique(np.floor(z * _CURVE_POINTS / 4), axis=0, return_index=True)[1]]
    if len(z := z[:: math.ceil(max(len(z), 1) / (2 * _CURVE_POINTS))]) < 3:
        return
    distances = cdist(z, z)
    tree = minimum_spanning_tree(distances)
    a, b = tree.nonzero()
    tips = np.flatnonzero(np.bincount(np.append(a, b)) == 1)
    around = shortest_path(tree, directed=False, indices=tips)[:, tips]
    i, j = np.nonzero(np.triu(around > _GAP_RATIO * distances[np.ix_(tips, tips)]))
    a, b = np.append(a, tips[i]), np.append(b, tips[j])
    spacing = np.sort(distances, axis=1)[:, min(5, len(z) - 1)] / 5
    is_joined = distances[a, b] < np.maximum(
        _GAP_SHARE, _GAP_RATIO * np.maximum(spacing[a], spacing[b])
    )
    segments = origin + width * z[np.column_stack([a, b])[is_joined]]
    line = LineCollection(list(segments), colors=style.color, linewidths=1.8, capstyle="round")
    line.set_label("_curve")
    ax.add_collection(line, autolim=False)


def divergence_style(color: ColorType) -> dict[str, Any]:
    return {"marker": "x", "ms": 4, "mew": 1, "ls": "", "color": color, "label": "_divergences"}
