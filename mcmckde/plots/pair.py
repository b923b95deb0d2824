"""`plot_pair`: the corner plot."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcmckde.api.inputs import Coords, given_bw
from mcmckde.arguments import as_matrix
from mcmckde.bayes.result import BandwidthPosterior
from mcmckde.densities.density import Density
from mcmckde.densities.joint import fit_joint
from mcmckde.densities.joint_density import JointDensity
from mcmckde.densities.marginal import fit_density
from mcmckde.draws import Array, Draws, Interval
from mcmckde.errors import (
    InputError,
    check_choice,
    check_count,
    doubt,
    gathered,
    listed,
    withheld,
)
from mcmckde.plots import curves, regions
from mcmckde.plots.canvas import Canvas, Size
from mcmckde.plots.layers import (
    Layer,
    within_edges,
)
from mcmckde.plots.lettering import set_label
from mcmckde.plots.palette import ink, pens
from mcmckde.plots.selection import Selection, divergent, nested_probabilities, within_limit
from mcmckde.plots.ticks import set_ticks
from mcmckde.progress import progress
from mcmckde.selectors.options import Options
from mcmckde.selectors.registry import MATRIX_METHODS
from mcmckde.selectors.tail import Split
from mcmckde.traces.results import fit_each
from mcmckde.traces.selection import Names, as_list
from mcmckde.traces.source import Source

_MOST_DOTS = 2000

Pair = tuple[int, int]


@gathered()
def plot_pair(
    data: Any,
    var_names: Names = None,
    *,
    ci_prob: float | Sequence[float] = (0.5, 0.8, 0.94),
    marginals: bool = True,
    scatter: bool = False,
    divergences: bool = False,
    ref_val: Any = None,
    max_panels: int | None = 36,
    bw: Any = "auto",
    filter_vars: str | None = None,
    coords: Coords = None,
    group: str = "posterior",
    bounds: Any = None,
    model: Any = None,
    weights: Any = None,
    independent: bool = False,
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
        The default of 36 is a corner of eight variables.
    bw
        As in `joint`. Each pair is fitted by itself, or takes its block of a matrix.
    var_names, ref_val
        As in `plot_dist`, and so are the other options.

    Returns
    -------
    A square array of axes, with `None` above the diagonal; or the axes of a single panel.
    """
    probs, (pen, accent) = nested_probabilities(ci_prob), pens(2, color)
    most = None
    if max_panels is not None:
        side = (math.isqrt(8 * check_count("max_panels", max_panels, least=1) + 1) - 1) // 2
        most = max(2, side + (not marginals))
    selection = Selection(filter_vars, coords, group, bounds, model, weights, independent)
    values = diverged = None
    if isinstance(data, JointDensity):
        selection.refuse(data, bw)
        if scatter or divergences:
            raise InputError("A JointDensity has no draws to mark. Pass the trace instead.")
        singles, pairs = _parts(data, var_names, most)
    else:
        source = selection.source(data, var_names, columns=True)
        diverged = divergent(source) if divergences else None
        singles, pairs, values = _fitted(source, bw, most)
    marks = curves.references(ref_val, [f.name for f in singles])
    found = {pair: regions.Regions(density, probs) for pair, density in pairs.items()}
    views = _views(singles, found, marks, None if diverged is None else values[diverged])  # type: ignore[index]

    skip = int(not marginals)
    n = len(singles) - skip
    inches = {1: 3.8, 2: 2.4, 3: 1.9}.get(n, 1.55)
    canvas = Canvas.of(axes, figsize, (n, n), (inches, inches), used=np.tri(n, dtype=bool))
    for row, i in np.argwhere(np.tri(n)).tolist():
        ax, j = canvas.axes[row, i], row + skip
        if i == j:
            curves.draw_layers(ax, [Layer("", singles[i])], {"": pen}, prob=probs[0], band=probs[0])
            ax.set(xlim=views[i], yticks=[])
            ax.spines["left"].set_visible(False)
        else:
            if (i, j) in found:
                found[i, j].draw(ax, pen.color)
            if values is not None and (scatter or (i, j) not in found):
                dots = values[:: -(-len(values) // _MOST_DOTS), [i, j]].T
                shade = ink() if (i, j) in found else pen.color
                ax.plot(*dots, ".", color=shade, ms=2.5, mew=0, alpha=0.3, label="_draws")
            if values is not None and diverged is not None:
                ax.plot(*values[diverged][:, [i, j]].T, **_divergence_style(accent.color))
            ax.set(xlim=views[i], ylim=views[j])
            regions.draw_walls(ax, [singles[i].bounds, singles[j].bounds])
            _name_axis(ax, "y", singles[j], shown=i == 0)
            if singles[j].name in marks:
                ax.axhline(marks[singles[j].name], **curves.reference_style())
        if singles[i].name in marks:
            ax.axvline(marks[singles[i].name], **curves.reference_style())
        _name_axis(ax, "x", singles[i], shown=row == n - 1)
        ax.spines[["top", "right"]].set_visible(False)

    key = regions.regions_key(probs, pen.color) if found else []
    if diverged is not None:
        mark = Line2D([], [], **_divergence_style(accent.color))
        key.append((mark, f"divergences ({diverged.sum()})"))
    if canvas.own:
        canvas.panels[0].figure.align_labels()
    return canvas.finished(key)


def _require_two(names: list[Any]) -> None:
    if len(names) < 2:
        raise InputError(
            f"plot_pair needs two or more variables, but found only {listed(names)}. Choose more "
            "with var_names, or use plot_dist."
        )


def _parts(
    density: JointDensity, var_names: Names, most: int | None
) -> tuple[list[Any], dict[Pair, Any]]:
    names = within_limit(list(density.names) if var_names is None else as_list(var_names), most)
    _require_two(names)
    pairs = itertools.combinations(range(len(names)), 2)
    singles = [density.marginal([name]) for name in names]
    return singles, {(i, j): density.marginal([names[i], names[j]]) for i, j in pairs}


def _fitted(
    source: Source, bw: Any, most: int | None
) -> tuple[list[Density], dict[Pair, JointDensity], Array]:
    """The marginals, the pairs that have a density, and the (n, d) draws."""
    chosen, H = list(source.elements), None
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *MATRIX_METHODS])
    else:
        given = given_bw(bw, source.together()) if isinstance(bw, BandwidthPosterior) else bw
        if isinstance(given, Split):
            # Which draws are in the tail is settled in all dimensions at once.
            whole = fit_joint(source.together(), given, Options())
            return *_parts(whole, None, most), np.hstack([x for _, x in source.columns()])
        H = as_matrix(given, len(chosen), "bw")
    source.elements = within_limit(chosen, most)
    rank = {source.label(element): k for k, element in enumerate(source.elements)}

    def single(draws: Draws) -> Density:
        if H is None:
            return fit_density(draws, bw)
        return fit_density(draws, math.sqrt(np.diag(H)[rank[draws.names[0]]]))

    fits = [fit for fit in fit_each(source, single) if fit.density is not None]
    _require_two([fit.label for fit in fits])
    singles = [fit.density for fit in fits if fit.density is not None]
    source.elements = [fit.element for fit in fits]
    values = np.hstack([column for _, column in source.columns()])

    pairs = {}
    wanted = list(itertools.combinations([k for k, f in enumerate(singles) if not f.atoms], 2))
    with progress("Estimating pairs", len(wanted)) as advance:
        for i, j in wanted:
            draws = source.draws([fits[i].element, fits[j].element], values[:, [i, j]])
            block = [rank[name] for name in draws.names]
            try:
                # What is doubtful about a pair has been said of its two variables.
                with withheld():
                    pairs[i, j] = fit_joint(
                        within_edges(draws, [singles[i], singles[j]]),
                        bw if H is None else H[np.ix_(block, block)],
                        Options(),
                    )
            except InputError as error:
                doubt(f"({draws.label})", f"drawn as points, since {str(error).split('. ')[0]}")
            advance()
    return singles, pairs, values


def _views(
    singles: list[Density],
    found: Mapping[Pair, regions.Regions],
    marks: Mapping[Hashable, float],
    divergences: Array | None,
) -> list[Interval]:
    """Each variable's limits, which all its panels share."""
    views = []
    for k, density in enumerate(singles):
        ends = [end for pair, r in found.items() if k in pair for end in r.box[pair.index(k)]]
        ends = [*ends, *density.hdi(0.97).ravel()] if ends else list(curves.span(density))
        ends += [marks[density.name]] if density.name in marks else []
        ends += [] if divergences is None else [x for x in divergences[:, k] if np.isfinite(x)]
        views.append(curves.padded(ends, 0.03 if curves.has_curve(density) else 0.1))
    return views


def _name_axis(ax: Axes, side: str, density: Density, *, shown: bool) -> None:
    set_ticks(ax, side, whole=curves.is_whole(density))
    getattr(ax, f"{side}axis").set_tick_params(label1On=shown)
    if shown:
        set_label(ax, side, density.name)


def _divergence_style(color: Any) -> dict[str, Any]:
    return {"marker": "x", "ms": 4, "mew": 1, "ls": "", "color": color, "label": "_divergences"}
