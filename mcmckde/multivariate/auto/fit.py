"""The joint density of `bw="auto"`: choose each variable's axis, and fit on that scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import warn
from mcmckde.core.transforms import reflect
from mcmckde.core.types import UNBOUNDED, Array, Interval
from mcmckde.diagnostics.ties import dither, rounding_step, run_starts
from mcmckde.multivariate.auto.stacking import stack
from mcmckde.multivariate.auto.unbounded_axes import BarrierAxis, NormalScoresAxis
from mcmckde.multivariate.axis_transforms import AxisTransform, ReflectedAxis
from mcmckde.multivariate.transformed_mixture import TransformedMixture
from mcmckde.selectors.common.held_out import GapSample, hold_out
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.rules_of_thumb import normal_reference_factor
from mcmckde.univariate.atoms import find_atoms
from mcmckde.univariate.auto.fit import fit_auto_curve
from mcmckde.univariate.curves.normal_mixture import NormalMixtureCurve

# Mixtures cost little for each draw, so they see this many times the draws that kernels do.
_MIXTURE_DRAWS = 4

# A variable is also tried as normal scores when one tail is this many times as long as the other.
_SKEWED = 2.0

# A detected edge is moved out by this many gaps between effective draws, so that a fresh draw all
# but never falls beyond it.
_EDGE_GAPS = 8

# A variable with no more values than this is a category, which no density describes well.
_CATEGORIES = 4


class Fitted(NamedTuple):
    transformed: TransformedMixture
    H: Array
    """A typical kernel's covariance, in the draws' units."""
    sample: GapSample
    held_out: Array
    """The log density at each of the sample's points, from fits that did not see it."""


def fit_auto_mixture(draws: Draws, options: SelectorOptions) -> Fitted:
    draws = _without_ties(draws)
    sample = hold_out(draws, options.gap, options.max_draws and _MIXTURE_DRAWS * options.max_draws)
    choices = [_axes(draws.column(k), sample.size) for k in range(draws.d)]
    plainest, fullest = tuple(axes[0] for axes in choices), tuple(axes[-1] for axes in choices)
    scales = [plainest] if plainest == fullest else [plainest, fullest]
    fits = [_fit(draws, sample, axes, options) for axes in scales]
    best = max(fits, key=lambda fit: sample.weights @ fit.held_out)
    return best._replace(transformed=_matched(best.transformed))


def _fit(
    draws: Draws, sample: GapSample, axes: tuple[AxisTransform, ...], options: SelectorOptions
) -> Fitted:
    columns = list(zip(axes, sample.points.T.copy(), strict=True))
    y = np.column_stack([axis.coordinate(column) for axis, column in columns])
    found = stack(Draws.of(y, [len(y)], names=draws.names), replace(sample, points=y), options)
    log_slope = np.array([axis.log_slope(column) for axis, column in columns])
    unit = np.exp(-np.median(log_slope, axis=1))
    H = found.H * np.outer(unit, unit)
    return Fitted(
        TransformedMixture(found.mixture, axes), H, sample, found.held_out + log_slope.sum(axis=0)
    )


def _matched(transformed: TransformedMixture) -> TransformedMixture:
    axes = list(transformed.axes)
    for k, axis in enumerate(axes):
        if isinstance(axis, NormalScoresAxis):
            own = NormalMixtureCurve.folded(
                *transformed.marginal([k]).mixture.on_line(), UNBOUNDED, circular=False
            )
            axes[k] = axis.matched(own)
    return replace(transformed, axes=tuple(axes))


def _axes(draws: Draws, size: float) -> list[AxisTransform]:
    """The axes worth trying for one variable, the plainest first."""
    marginal = fit_auto_curve(draws)[0]
    x, (lower, upper) = draws.ascending[0], draws.bounds[0]
    if marginal.support != (lower, upper):
        bounds = _beyond_edges(draws, marginal.support, size)
        return [
            NormalScoresAxis(fit_auto_curve(replace(draws, bounds=(bounds,), declared=(True,)))[0])
        ]
    room = np.array([x[0] - lower, upper - x[-1]])
    if room.min() < draws.robust_sd:
        return [NormalScoresAxis(marginal)]
    widths = np.minimum(room, draws.robust_sd) / 10
    plain = (
        ReflectedAxis(UNBOUNDED)
        if (lower, upper) == UNBOUNDED
        else BarrierAxis((lower, upper), (widths[0], widths[1]))
    )
    tails = np.diff(draws.quantile([0.02, 0.5, 0.98]))
    return [plain, NormalScoresAxis(marginal)] if tails.max() > _SKEWED * tails.min() else [plain]


def _beyond_edges(draws: Draws, detected: Interval, size: float) -> Interval:
    """One variable's bounds, with one a little beyond each edge that was detected."""
    x, (lower, upper) = draws.ascending[0], draws.bounds[0]
    share = min(_EDGE_GAPS / size, 0.05)
    near = draws.quantile([share, 1 - share])
    # Draws that stop just short of 0 or 1 stop there for a reason.
    if detected[0] != lower:
        lower = max(lower, 2 * x[0] - near[0], 0.0 if x[0] >= 0 else -np.inf)
    if detected[1] != upper:
        upper = min(upper, 2 * x[-1] - near[1], *(end for end in (0.0, 1.0) if x[-1] <= end))
    return lower, upper


def _without_ties(draws: Draws) -> Draws:
    """Spread counts and rounded values over their step, and spikes, such as days with a zero
    return, over a kernel's width. A mixture would give each a component of no thickness."""
    values, rng, rows = draws.values.copy(), np.random.default_rng(0), run_starts(draws)
    for k, interval in enumerate(draws.bounds):
        column = draws.column(k)
        atoms, x = find_atoms(column), column.x[rows]
        on_atom = np.isin(x, atoms)
        if on_atom.all() and len(atoms) <= _CATEGORIES:
            warn(column.label, f"its {len(atoms)} values were smoothed as if they were rounded")
        step = np.diff(atoms).min() if on_atom.all() else rounding_step(x)
        if step:
            x = dither(x, step, interval, rng)
        if on_atom.any() and not on_atom.all():
            width = normal_reference_factor(draws.kish_ess, draws.d) * column.robust_sd
            x = reflect(x + on_atom * width * rng.normal(size=len(x)), interval)
        values[:, k] = np.repeat(x, np.diff(rows, append=draws.n))
    return replace(draws, values=values)
