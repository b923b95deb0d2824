"""What is doubtful about an estimated likelihood."""

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import format_list, warn
from mcmckde.core.types import Array
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood import profiles
from mcmckde.likelihood.auto.peak_fit import PeakFit, has_heavy_tails

# Doubts are raised beyond these: the Mahalanobis distance of the maximum from the posterior mean,
# the least share of the posterior's precision that the likelihood supplies in any direction,
# the effective draws under the kernel, and the Pareto shape of the weights (Vehtari et al. 2024).
_TAIL, _FLAT, _FEW, _PARETO_K = 2.5, 0.1, 50, 0.7

# A fall in the log-likelihood that the data can tell: about that of a 95% interval.
_FALL = 2.0

# Within this Mahalanobis distance of the posterior mean, a fall is seen in the draws, and is not
# the expansion's extrapolation.
_AMONG_DRAWS = 3.0


def check_likelihood(
    draws: Draws, peak_fits: list[PeakFit], peak: Array, size: float, weights: Array
) -> None:
    """About a maximum at `peak`, carried by `size` effective draws with these `weights`."""
    peak_fit, on_bound = peak_fits[0], (peak[:, None] == draws.box).any(axis=1)
    names = np.array([draws.column(k).label for k in range(draws.d)])
    frame, distance = peak_fit.expansion.frame, float(peak_fit.distance(peak))
    # Far out the curvature is unsure, but a likelihood that climbs this much is not flat.
    climbs = peak_fit.height - peak_fit.loglik(np.median(draws.values, axis=0)[None])[0] > _FALL
    level = _level_at_top(peak_fit)
    flat = np.array([level[k] and not _is_enclosed(peak_fit, draws, k) for k in range(draws.d)])
    if flat.any() and not (distance > _TAIL and climbs):
        warn(
            format_list(names[flat]),
            "the likelihood is flat, or nearly, in this direction, so the data do not fix the "
            "estimate; fix a parameter, or if the prior is narrow, zoom()",
        )
    elif distance > _TAIL:
        warn(
            draws.label,
            f"the maximum lies in the posterior's tail, {distance:.1f} sd from its mean, where "
            "there are few draws; sample again about it with zoom()",
        )
    if (blunt := level & ~flat & ~on_bound).any():
        warn(
            format_list(names[blunt]),
            "the likelihood falls away from a level top, where standard errors do not apply; use "
            "confint()",
        )
    if len(peak_fits) == 1 and (heavy := has_heavy_tails(frame.u)).any():
        warn(
            format_list(names[heavy]),
            "the posterior has heavy tails, so only the peak is traced well; standard errors are "
            "rough, and intervals and tests are not to be trusted",
        )
    if on_bound.any():
        warn(
            format_list(names[on_bound]),
            "the maximum is on a bound, where standard errors do not apply; use confint()",
        )
    if size < _FEW:
        warn(draws.label, f"too few draws carry the maximum (about {size:.0f} effective)")
    elif (k := _pareto_k(weights[run_starts(draws)])) > _PARETO_K:
        warn(draws.label, f"the weights 1/prior are heavy-tailed (Pareto k {k:.2f}); use zoom()")
    for other in peak_fits[1:]:
        apart = np.linalg.norm(
            frame.whitener @ (peak_fit.scale.free(other.peak) - peak_fit.expansion.top)
        )
        if apart > 2 and peak_fit.height - other.height < _FALL:
            place = ", ".join(f"{value:.4g}" for value in other.peak)
            warn(draws.label, f"the likelihood has another peak almost as high, at ({place})")


def _level_at_top(peak_fit: PeakFit) -> Array:
    """Which parameters lie along a direction of little curvature, or make no difference at all."""
    expansion, frame = peak_fit.expansion, peak_fit.expansion.frame
    information, directions = expansion.curvature
    loading = np.abs(directions[:, information < _FLAT]).max(axis=1, initial=0) / frame.sd
    # A wiggle can give a level likelihood a curved peak, but not a fall across the draws.
    ends = np.quantile(frame.u, [0.1, 0.9], axis=0)
    moved = np.where(np.eye(len(frame.sd), dtype=bool), ends[:, None], expansion.top)
    falls = expansion.values(expansion.top[None]) - np.array([expansion.values(u) for u in moved])
    return (loading > 0.4 * loading.max()) | (falls.max(axis=0) < 0.15)


def _is_enclosed(peak_fit: PeakFit, draws: Draws, k: int) -> bool:
    """Whether the data confine parameter k, whatever the curvature at the top: its profile falls
    on both sides, or on one with a near bound on the other, as that of an sd close to zero does."""
    level, falls = peak_fit.height - _FALL, False
    for sign, bound in zip((-1, 1), draws.box[k], strict=True):
        end, point = profiles.crossing(peak_fit, k, level, sign * draws.sd[k] / 2, bound)
        if end != bound and peak_fit.distance(point) < _AMONG_DRAWS:
            falls = True
        elif abs(bound - peak_fit.peak[k]) > 2 * draws.sd[k]:
            return False
    return falls


def _pareto_k(weights: Array) -> float:
    """The shape of a generalised Pareto fitted to the largest weights; below 0 if they are tame."""
    from scipy.stats import genpareto

    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    # However it is shaped, a tail that holds little more than its share does no harm.
    if count < 5 or largest[-1] < 5 * largest[0] or largest[0] <= 0:
        return -1.0
    excess = largest[1:] - largest[0]
    return float(genpareto.fit(excess / excess.mean(), 0.5, floc=0, scale=0.5)[0])
