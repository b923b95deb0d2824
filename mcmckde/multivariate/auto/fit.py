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

# Mixtures cost little for each draw, so they use this many times the draws that kernels do. The
# factor was set by hand.
_MIXTURE_DRAWS = 4

# A variable is also tried as normal scores when one tail is this many times as long as the other.
# Set by hand; benchmarks/tuning_joint.py varies it.
_SKEW_RATIO = 2.0

# A detected edge is moved out by this many spacings between effective draws. A fresh draw then
# falls beyond it with a probability of the order of exp(-8) / n. Set by hand.
_EDGE_SPACINGS = 8

# A variable with no more values than this is categorical, and draws a warning. Set by hand.
_MAX_CATEGORIES = 4


class JointFit(NamedTuple):
    transformed: TransformedMixture
    H: Array
    """A typical kernel's covariance, in the draws' units."""
    sample: GapSample
    held_out: Array
    """The log density at each of the sample's points, from fits that did not see it."""


def fit_auto_mixture(draws: Draws, options: SelectorOptions) -> JointFit:
    """Fit on the simplest and on the richest axes, and keep the better held-out likelihood."""
    draws = _break_ties(draws)
    sample = hold_out(draws, options.gap, options.max_draws and _MIXTURE_DRAWS * options.max_draws)
    choices = [_candidate_axes(draws.column(k), sample.size) for k in range(draws.d)]
    simplest, richest = tuple(axes[0] for axes in choices), tuple(axes[-1] for axes in choices)
    scales = [simplest] if simplest == richest else [simplest, richest]
    fits = [_fit(draws, sample, axes, options) for axes in scales]
    best = max(fits, key=lambda fit: sample.weights @ fit.held_out)
    return best._replace(transformed=_match_marginals(best.transformed))


def _fit(
    draws: Draws, sample: GapSample, axes: tuple[AxisTransform, ...], options: SelectorOptions
) -> JointFit:
    columns = list(zip(axes, sample.points.T.copy(), strict=True))
    y = np.column_stack([axis.coordinate(column) for axis, column in columns])
    found = stack(Draws.of(y, [len(y)], names=draws.names), replace(sample, points=y), options)
    log_slope = np.array([axis.log_slope(column) for axis, column in columns])
    unit = np.exp(-np.median(log_slope, axis=1))
    H = found.H * np.outer(unit, unit)
    return JointFit(
        TransformedMixture(found.mixture, axes), H, sample, found.held_out + log_slope.sum(axis=0)
    )


def _match_marginals(transformed: TransformedMixture) -> TransformedMixture:
    axes = list(transformed.axes)
    for k, axis in enumerate(axes):
        if isinstance(axis, NormalScoresAxis):
            own = NormalMixtureCurve.reflected(
                *transformed.marginal([k]).mixture.univariate_components(),
                UNBOUNDED,
                circular=False,
            )
            axes[k] = axis.match_marginal(own)
    return replace(transformed, axes=tuple(axes))


def _candidate_axes(draws: Draws, size: float) -> list[AxisTransform]:
    """The axis transforms to try for one variable, the simplest first."""
    marginal = fit_auto_curve(draws)[0]
    x, (lower, upper) = draws.ascending[0], draws.bounds[0]
    if marginal.support != (lower, upper):
        bounds = _widen_edges(draws, marginal.support, size)
        return [
            NormalScoresAxis(fit_auto_curve(replace(draws, bounds=(bounds,), declared=(True,)))[0])
        ]
    clearance = np.array([x[0] - lower, upper - x[-1]])
    if clearance.min() < draws.robust_sd:
        return [NormalScoresAxis(marginal)]
    widths = np.minimum(clearance, draws.robust_sd) / 10
    plain = (
        ReflectedAxis(UNBOUNDED)
        if (lower, upper) == UNBOUNDED
        else BarrierAxis((lower, upper), (widths[0], widths[1]))
    )
    tails = np.diff(draws.quantile([0.02, 0.5, 0.98]))
    is_skewed = tails.max() > _SKEW_RATIO * tails.min()
    return [plain, NormalScoresAxis(marginal)] if is_skewed else [plain]


def _widen_edges(draws: Draws, detected: Interval, size: float) -> Interval:
    """One variable's bounds, with one a little beyond each edge that was detected."""
    x, (lower, upper) = draws.ascending[0], draws.bounds[0]
    share = min(_EDGE_SPACINGS / size, 0.05)
    near = draws.quantile([share, 1 - share])
    # Draws that stop just short of 0 or 1 are taken to be bounded there.
    if detected[0] != lower:
        lower = max(lower, 2 * x[0] - near[0], 0.0 if x[0] >= 0 else -np.inf)
    if detected[1] != upper:
        upper = min(upper, 2 * x[-1] - near[1], *(end for end in (0.0, 1.0) if x[-1] <= end))
    return lower, upper


def _break_ties(draws: Draws) -> Draws:
    """Spread counts and rounded values over their step, and atoms, such as days with a zero return,
    over a kernel's width. A mixture would give each a component of zero variance."""
    values, rng, rows = draws.values.copy(), np.random.default_rng(0), run_starts(draws)
    for k, interval in enumerate(draws.bounds):
        column = draws.column(k)
        atoms, x = find_atoms(column), column.x[rows]
        on_atom = np.isin(x, atoms)
        if on_atom.all() and len(atoms) <= _MAX_CATEGORIES:
            warn(column.label, f"its {len(atoms)} values were smoothed as if they were rounded")
        step = np.diff(atoms).min() if on_atom.all() else rounding_step(x)
        if step:
            x = dither(x, step, interval, rng)
        if on_atom.any() and not on_atom.all():
            width = normal_reference_factor(draws.kish_ess, draws.d) * column.robust_sd
            x = reflect(x + on_atom * width * rng.normal(size=len(x)), interval)
        values[:, k] = np.repeat(x, np.diff(rows, append=draws.n))
    return replace(draws, values=values)
