"""The joint density of `bw="auto"`: find the edges, fit in each way that suits them, and choose."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import capture_warnings, warn
from mcmckde.core.transforms import reflect
from mcmckde.diagnostics.ties import dither, rounding_step, run_starts
from mcmckde.multivariate.angles import cut_open, spread_over_turns, wrap_round
from mcmckde.multivariate.auto.axis_choice import AxisChoices, choose_axes
from mcmckde.multivariate.auto.slanted_edges import find_slanted_edges
from mcmckde.multivariate.auto.stacking import fit_mixtures, stack
from mcmckde.multivariate.auto.truncated_fit import Candidate, fit_truncated, on_axes
from mcmckde.multivariate.auto.unbounded_axes import NormalScoresAxis
from mcmckde.multivariate.axis_transforms import AxisTransform
from mcmckde.multivariate.mixture import NormalMixture
from mcmckde.multivariate.polytope import Polytope
from mcmckde.multivariate.representation import HeldOutPoints, JointFit
from mcmckde.multivariate.transformed_mixture import TransformedMixture
from mcmckde.selectors.common.held_out import GapSample, hold_out
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.rules_of_thumb import normal_reference_factor
from mcmckde.univariate.atoms import find_atoms

# The constants below were set by hand.
# Mixtures cost little for each draw, so they use this many times the draws that kernels do.
_MIXTURE_DRAWS = 4

# A variable with no more values than this is categorical, and draws a warning.
_MAX_CATEGORIES = 4

# With bounds alone, truncated mixtures are tried for at most this many variables. In more, their
# marginals are slow, and normal scores do as well.
_MAX_TRUNCATED_DIMENSIONS = 5

# On unbounded axes contours flare at a hard edge. So they must gain this much over truncated
# mixtures for each effective draw, and for a pair are tried only if those have over this many
# components in all.
_UNBOUNDED_GAIN, _FEW_COMPONENTS = 0.02, 26

# The tails of a t never end, so an angle's sum over turns stops at this share of the draws' range
# beyond them.
_OVERHANG = 0.3

# An order or a sum of shares that the draws show is kept unless it loses this much held-out
# log-likelihood for each effective draw. Any other slanted edge must gain this much in all.
_USUAL_EDGE_LOSS, _OTHER_EDGE_GAIN = 0.02, 10.0


def fit_auto_mixture(draws: Draws, options: SelectorOptions, constraints: Polytope) -> JointFit:
    """Angles are cut open, or spread over several turns if that predicts held-out draws better."""
    if not draws.angles:
        return _fit_on_line(draws, options, constraints)
    fits = [_fit_wrapped(cut_open(draws), draws, options, constraints)]
    if spread := spread_over_turns(draws):
        with capture_warnings():
            fits.append(_fit_wrapped(spread, draws, options, constraints))
    return max(fits, key=lambda fit: fit[0])[1]


def _fit_wrapped(
    line: Draws, draws: Draws, options: SelectorOptions, constraints: Polytope
) -> tuple[float, JointFit]:
    """The mean held-out log density, and the fit."""
    density, H, held, _ = _fit_on_line(line, options, constraints)
    assert isinstance(density, TransformedMixture)
    assert held is not None
    wrapped = wrap_round(density, line, draws, _OVERHANG)
    # The other turns add in the same proportion to a fit that has not seen the point.
    after, before = (f.log_density(held.points, held.without).log_f for f in (wrapped, density))
    held_out = held.held_out + after - before
    fit = JointFit(wrapped, H, held._replace(held_out=held_out))
    return float(np.average(held_out, weights=held.weights)), fit


def _fit_on_line(draws: Draws, options: SelectorOptions, constraints: Polytope) -> JointFit:
    draws = _break_ties(draws, constraints)
    sample = hold_out(draws, options.gap, options.max_draws and _MIXTURE_DRAWS * options.max_draws)
    choices = [
        choose_axes(draws.column(k), sample.size, is_angle=k in draws.angles)
        for k in range(draws.d)
    ]
    bounds = Polytope.of_box(np.array([choice.truncated[0].support for choice in choices]))
    usual, other = find_slanted_edges(draws, sample, bounds & constraints)
    if len(constraints) or len(usual):
        best = fit_truncated(sample, choices, constraints & usual)
        # The draws may only happen to meet a constraint, and be far better fitted on other axes.
        if not len(constraints) and not best.is_one_normal:
            least = best.score(sample) + _USUAL_EDGE_LOSS * sample.size
            if _first_score(sample, choices) > least:
                best, usual = _fit_within_bounds(draws, sample, choices, options), constraints
    else:
        best = _fit_within_bounds(draws, sample, choices, options)
    if len(other):
        faces = constraints & usual & other
        slanted = fit_truncated(sample, choices, faces)
        best = slanted if slanted.score(sample) > best.score(sample) + _OTHER_EDGE_GAIN else best
    H = best.H
    if H is None:
        H = normal_reference_factor(sample.size, draws.d) ** 2 * options.shaped(draws.covariance)
    without = np.append(sample.rows, draws.n)[sample.left_out()]
    points = HeldOutPoints(sample.points, sample.weights, without, best.held_out)
    return JointFit(best.density, H, points)


def _first_score(sample: GapSample, choices: list[AxisChoices]) -> float:
    """The held-out log-likelihood of one t on the richest unbounded axes."""
    own, log_slope = on_axes(sample, tuple(choice.unbounded[-1] for choice in choices))
    held_out = next(fit_mixtures(own)).held_out + log_slope.sum(axis=0)
    return float(sample.power * sample.weights @ held_out)


def _fit_within_bounds(
    draws: Draws, sample: GapSample, choices: list[AxisChoices], options: SelectorOptions
) -> Candidate:
    """Truncate at the hard edges, or map the bounds to infinity, whichever predicts better."""
    truncated = None
    if draws.d <= _MAX_TRUNCATED_DIMENSIONS and any(choice.has_hard_edge for choice in choices):
        truncated = fit_truncated(sample, choices, Polytope.everywhere(draws.d))
        is_simple = draws.d <= 2 and len(truncated.density.mixture.parts) <= _FEW_COMPONENTS
        if is_simple or truncated.is_one_normal:
            return truncated
    simplest, richest = (tuple(choice.unbounded[end] for choice in choices) for end in (0, -1))
    scales = [simplest] if simplest == richest else [simplest, richest]
    fits = [_fit_unbounded(draws, sample, axes, options) for axes in scales]
    best = max(fits, key=lambda fit: sample.weights @ fit.held_out)
    if truncated and truncated.score(sample) + _UNBOUNDED_GAIN * sample.size > best.score(sample):
        return truncated
    return best._replace(density=_match_marginals(best.density))


def _fit_unbounded(
    draws: Draws, sample: GapSample, axes: tuple[AxisTransform, ...], options: SelectorOptions
) -> Candidate:
    own, log_slope = on_axes(sample, axes)
    found = stack(Draws.of(own.points, [len(own.points)], names=draws.names), own, options)
    unit = np.exp(-np.median(log_slope, axis=1))
    held_out = found.held_out + log_slope.sum(axis=0)
    return Candidate(
        TransformedMixture(found.mixture, axes), held_out, found.H * np.outer(unit, unit)
    )


def _match_marginals(transformed: TransformedMixture) -> TransformedMixture:
    mixture = transformed.mixture
    assert isinstance(mixture, NormalMixture)
    axes = [
        axis.match_marginal(mixture.marginal([k]).curve())
        if isinstance(axis, NormalScoresAxis)
        else axis
        for k, axis in enumerate(transformed.axes)
    ]
    return replace(transformed, axes=tuple(axes))


def _break_ties(draws: Draws, constraints: Polytope) -> Draws:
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
    values = np.where(constraints.contains(values)[:, None], values, draws.values)
    return replace(draws, values=values)
