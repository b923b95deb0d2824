"""`plot_pair`: the corner plot."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from mcmckde.api.bw_argument import Bandwidth
from mcmckde.core.errors import InputError, collect_warnings
from mcmckde.core.types import Array, Interval
from mcmckde.core.validation import check_count
from mcmckde.io.axes import Layout
from mcmckde.io.convert import Trace
from mcmckde.multivariate.density import JointDensity
from mcmckde.plots.common import contours, curves
from mcmckde.plots.common.figure import Canvas, Size
from mcmckde.plots.common.layers import Layer
from mcmckde.plots.common.options import (
    check_no_selection,
    divergent,
    nested_probabilities,
    plot_source,
    references,
)
from mcmckde.plots.common.pair_densities import Pair, corner_of, fit_corner
from mcmckde.plots.common.styles import line_styles, text_color
from mcmckde.plots.common.text import set_label
from mcmckde.plots.common.ticks import set_ticks
from mcmckde.traces.labels import Names
from mcmckde.traces.selection import Bounds, Coords, GradientsOption, Model, Selection, Weights
from mcmckde.univariate.density import Density

_MAX_SCATTER_POINTS = 2000


@collect_warnings()
def plot_pair(
    data: Trace,
    var_names: Names = None,
    *,
    ci_prob: float | Sequence[float] = (0.5, 0.8, 0.94),
    marginals: bool = True,
    scatter: bool = False,
    divergences: bool = False,
    ref_val: Any = None,
    max_panels: int | None = 36,
    bw: Bandwidth = "auto",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Bounds = None,
    model: Model = None,
    gradients: GradientsOption = None,
    weights: Weights = None,
    independent: bool = False,
    layout: Layout = None,
    color: Any = None,
    figsize: Size | None = None,
    axes: Any = None,
) -> Any:
    """Every pair's highest-density regions, with the marginal densities on the diagonal.

    A pair that has no joint density, because a variable has atoms or the two are collinear, is
    drawn as its draws.

    Parameters
    ----------
    data
        What `joint` takes, or a `JointDensity`.
    ci_prob
        The probabilities that the contours enclose. The diagonal shows the largest.
    marginals
        `False` leaves the diagonal out.
    scatter, divergences
        Also draw up to 2000 of the draws, or all the divergent ones.
    max_panels
        Variables that would take more panels are left out, with a warning. The default of 36 is a
        corner of eight variables, and `None` draws all.
    bw
        As in `joint`. Each pair is fitted by itself, or takes its block of a matrix.
    var_names, filter_vars, coords, group, bounds, model, weights, independent, layout
        As in `joint`.
    gradients
        As in `kde`. They serve the diagonal.
    ref_val
        A value to mark, or a dict of them by name.
    color, figsize, axes
        As in `plot_dist`.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        A square array of axes, with `None` above the diagonal; or the axes of a single panel.
    """
    probs, (style, accent) = nested_probabilities(ci_prob), line_styles(2, color)
    limit = _max_variables(max_panels, marginals)
    selection = Selection.from_arguments(locals())
    values = divergent_draws = None
    if isinstance(data, JointDensity):
        check_no_selection(data, selection, bw)
        if scatter or divergences:
            raise InputError("A JointDensity has no draws to mark. Pass the trace instead.")
        diagonal, pairs = corner_of(data, var_names, limit)
    else:
        source = plot_source(data, var_names, selection, columns=True)
        diverged = divergent(source) if divergences else None
        diagonal, pairs, values = fit_corner(source, selection, bw, limit)
        divergent_draws = None if diverged is None else values[diverged]
    marks = references(ref_val, [f.name for f in diagonal])
    found = {pair: contours.Regions(density, probs) for pair, density in pairs.items()}
    views = _views(diagonal, found, marks, divergent_draws)

    skip = int(not marginals)
    n = len(diagonal) - skip
    inches = {1: 3.8, 2: 2.4, 3: 1.9}.get(n, 1.55)
    canvas = Canvas.of(axes, figsize, (n, n), (inches, inches), used=np.tri(n, dtype=bool))
    for row, i in np.argwhere(np.tri(n)).tolist():
        ax, j = canvas.axes[row, i], row + skip
        if i == j:
            curves.draw_layers(
                ax, [Layer("", diagonal[i])], {"": style}, prob=probs[0], band=probs[0]
            )
            ax.set(xlim=views[i], yticks=[])
            ax.spines["left"].set_visible(False)
        else:
            if (i, j) in found:
                found[i, j].draw(ax, style.color)
            if values is not None and (scatter or (i, j) not in found):
                dots = values[:: math.ceil(len(values) / _MAX_SCATTER_POINTS), [i, j]].T
                shade = text_color() if (i, j) in found else style.color
                ax.plot(*dots, ".", color=shade, ms=2.5, mew=0, alpha=0.3, label="_draws")
            if divergent_draws is not None:
                ax.plot(*divergent_draws[:, [i, j]].T, **_divergence_style(accent.color))
            ax.set(xlim=views[i], ylim=views[j])
            contours.draw_bounds(ax, [diagonal[i].bounds, diagonal[j].bounds])
            _name_axis(ax, "y", diagonal[j], shown=i == 0)
            if diagonal[j].name in marks:
                ax.axhline(marks[diagonal[j].name], **curves.reference_style())
        if diagonal[i].name in marks:
            ax.axvline(marks[diagonal[i].name], **curves.reference_style())
        _name_axis(ax, "x", diagonal[i], shown=row == n - 1)
        ax.spines[["top", "right"]].set_visible(False)

    key = contours.regions_legend(probs, style.color) if found else []
    if divergent_draws is not None:
        mark = Line2D([], [], **_divergence_style(accent.color))
        key.append((mark, f"divergences ({len(divergent_draws)})"))
    if canvas.own:
        canvas.panels[0].figure.align_labels()
    return canvas.finish(key)


def _max_variables(max_panels: int | None, marginals: bool) -> int | None:
    """A triangle of side n has n (n + 1) / 2 panels. Without the diagonal it holds one more."""
    if max_panels is None:
        return None
    side = (math.isqrt(8 * check_count("max_panels", max_panels, least=1) + 1) - 1) // 2
    return max(2, side if marginals else side + 1)


def _views(
    diagonal: list[Density],
    found: Mapping[Pair, contours.Regions],
    marks: Mapping[Hashable, float],
    divergences: Array | None,
) -> list[Interval]:
    """Each variable's limits, which all its panels share."""
    views = []
    for k, density in enumerate(diagonal):
        ends = [end for pair, r in found.items() if k in pair for end in r.box[pair.index(k)]]
        ends = [*ends, *density.hdi(0.97).ravel()] if ends else list(curves.span(density))
        ends += [marks[density.name]] if density.name in marks else []
        ends += [] if divergences is None else [x for x in divergences[:, k] if np.isfinite(x)]
        views.append(curves.padded_limits(ends, 0.03 if curves.has_curve(density) else 0.1))
    return views


def _name_axis(ax: Axes, side: str, density: Density, *, shown: bool) -> None:
    set_ticks(ax, side, integer=curves.is_integer_valued(density))
    getattr(ax, f"{side}axis").set_tick_params(label1On=shown)
    if shown:
        set_label(ax, side, density.name)


def _divergence_style(color: ColorType) -> dict[str, Any]:
    return {"marker": "x", "ms": 4, "mew": 1, "ls": "", "color": color, "label": "_divergences"}
