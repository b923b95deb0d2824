"""From draws and their log prior to an estimated likelihood, and the doubts about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckde.arguments import as_matrix
from mcmckde.densities.diagnosis import examined
from mcmckde.densities.joint import kernel_estimate
from mcmckde.draws import Array, Draws
from mcmckde.errors import InputError, check_choice, doubt, listed
from mcmckde.likelihood.hill import Hill, has_heavy_tails
from mcmckde.likelihood.published import KernelSum
from mcmckde.likelihood.scales import Scale
from mcmckde.likelihood.surface import Surface
from mcmckde.numerics.repeats import run_starts
from mcmckde.selectors.options import Options
from mcmckde.selectors.posterior import Posterior
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix
from mcmckde.selectors.spread import require_spread

# The search for separate peaks needs only a rough density.
_SCOUTING_DRAWS = 1500

# Doubts are raised beyond these: the Mahalanobis distance of the maximum from the posterior mean,
# the least share of the posterior's precision that the likelihood supplies in any direction,
# the effective draws under the kernel, and the Pareto shape of the weights (Vehtari et al. 2024).
_TAIL, _FLAT, _FEW, _PARETO_K = 2.5, 0.1, 50, 0.7


@dataclass(frozen=True, eq=False)
class Estimate:
    draws: Draws
    surfaces: tuple[Surface, ...]
    """One for each peak, the highest first."""
    hill: Hill
    """The default estimate about the highest peak. Every method takes its curvature from it."""
    H: Array
    size: float

    @property
    def peak(self) -> Array:
        return self.surfaces[0].peak

    @property
    def on_bound(self) -> Array:
        return (self.peak[:, None] == self.draws.box).any(axis=1)

    @property
    def error(self) -> Array:
        own = self.hill.error / self.hill.scale.slope(self.hill.peak)
        return np.hypot(own, self.peak - self.hill.peak)


def estimate(draws: Draws, log_prior: Array, bw: Any) -> Estimate:
    """The named methods choose a diagonal matrix on scaled draws, as the paper does."""
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *(name for name in MATRIX_METHODS if name != "tail")])
    require_spread(draws)
    if (moves := len(run_starts(draws))) < _fewest_draws(draws.d):
        raise InputError(
            f"{draws.label}: {moves} distinct draws are too few to trace a likelihood in "
            f"{draws.d} dimensions, which takes at least {_fewest_draws(draws.d)}."
        )
    draws = examined(draws)
    hills = _hills(draws, log_prior)
    hill = hills[0]
    if isinstance(bw, str) and bw == "auto":
        root = hill.expansion.frame.root * (hill.widths / hill.expansion.frame.sd)[:, None]
        root = root / hill.scale.slope(hill.peak)[:, None]
        found, weights = Estimate(draws, tuple(hills), hill, root @ root.T, hill.size), hill.weights
    else:
        diagonal = Options(structure="diag")
        H = (
            select_matrix(draws, bw, diagonal)
            if isinstance(bw, str)
            else as_matrix(bw, draws.d, "bw")
        )
        kernel_sum = KernelSum(draws, log_prior, H)
        weights = kernel_sum.weights
        size = 1 / np.square(np.add.reduceat(weights, run_starts(draws))).sum()
        found = Estimate(draws, (kernel_sum,), hill, H, float(min(size, hill.size)))
    _report(found, hills, weights)
    return found


def _fewest_draws(d: int) -> int:
    """Five for each coefficient of a quadratic."""
    return 5 * (d + 1) * (d + 2) // 2


def _hills(draws: Draws, log_prior: Array) -> list[Hill]:
    """A fit about each mode of the posterior's density under the Bayesian bandwidth."""
    free = draws.with_values(Scale.fitted(draws.values, draws.box, log_prior).free(draws.values))
    thinned = free.subset(np.arange(free.n) % -(-len(run_starts(free)) // _SCOUTING_DRAWS) == 0)
    posterior = Posterior.of(thinned, Options(structure="diag", prescale="sphere"))
    scout = kernel_estimate(thinned, posterior.matrices(posterior.mode)[0], posterior.options)
    whitener = np.linalg.inv(np.linalg.cholesky(scout.H))
    distances = [np.square((free.values - mode) @ whitener.T).sum(axis=1) for mode in scout.modes]
    nearest = np.argmin(distances, axis=0)
    counts = np.bincount(nearest[run_starts(draws)])
    large = np.flatnonzero(counts >= _fewest_draws(draws.d))
    owners = [nearest == k for k in large] if len(large) > 1 else [np.full(draws.n, True)]
    hills = [Hill.fitted(draws, log_prior, own) for own in owners]
    return sorted(hills, key=lambda hill: -hill.loglik(hill.peak[None])[0])


def _report(found: Estimate, hills: list[Hill], weights: Array) -> None:
    draws, hill = found.draws, found.hill
    names = np.array([draws.column(k).label for k in range(draws.d)])
    frame, distance = hill.expansion.frame, float(hill.distance(found.peak))
    top = hill.loglik(hill.peak[None])[0]
    # Far out the curvature is unsure, but a likelihood that climbs this much is not flat.
    climbs = top - hill.loglik(np.median(draws.values, axis=0)[None])[0] > 2
    if (flat := _flat(hill)).any() and not (distance > _TAIL and climbs):
        doubt(
            listed(names[flat]),
            "the likelihood is flat, or nearly, in this direction, so the data do not fix the "
            "estimate; fix a parameter, or if the prior is narrow, zoom()",
        )
    elif distance > _TAIL:
        doubt(
            draws.label,
            f"the maximum lies in the posterior's tail, {distance:.1f} sd from its mean, where "
            "there are few draws; sample again about it with zoom()",
        )
    if len(hills) == 1 and (heavy := has_heavy_tails(frame.u)).any():
        doubt(
            listed(names[heavy]),
            "the posterior has heavy tails, so only the peak is traced well; standard errors are "
            "rough, and intervals and tests are not to be trusted",
        )
    if found.on_bound.any():
        doubt(
            listed(names[found.on_bound]),
            "the maximum is on a bound, where standard errors do not apply; use confint()",
        )
    if found.size < _FEW:
        doubt(draws.label, f"too few draws carry the maximum (about {found.size:.0f} effective)")
    elif (k := pareto_k(weights[run_starts(draws)])) > _PARETO_K:
        doubt(draws.label, f"the weights 1/prior are heavy-tailed (Pareto k {k:.2f}); use zoom()")
    for other in hills[1:]:
        apart = (
            np.linalg.norm(frame.whitener @ (hill.scale.free(other.peak) - hill.expansion.top)) > 2
        )
        if apart and top - other.loglik(other.peak[None])[0] < 2:
            place = ", ".join(f"{value:.4g}" for value in other.peak)
            doubt(draws.label, f"the likelihood has another peak almost as high, at ({place})")


def _flat(hill: Hill) -> Array:
    """Which parameters lie along a direction of little curvature, or make no difference at all."""
    expansion, frame = hill.expansion, hill.expansion.frame
    information, directions = expansion.curvature
    loading = np.abs(directions[:, information < _FLAT]).max(axis=1, initial=0) / frame.sd
    # A wiggle can give a level likelihood a curved peak, but not a fall across the draws.
    ends = np.quantile(frame.u, [0.1, 0.9], axis=0)
    moved = np.where(np.eye(len(frame.sd), dtype=bool), ends[:, None], expansion.top)
    falls = expansion.values(expansion.top[None]) - np.array([expansion.values(u) for u in moved])
    return (loading > 0.4 * loading.max()) | (falls.max(axis=0) < 0.15)


def pareto_k(weights: Array) -> float:
    """The shape of a generalised Pareto fitted to the largest weights; below 0 if they are tame."""
    from scipy.stats import genpareto

    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    # However it is shaped, a tail that holds little more than its share does no harm.
    if count < 5 or largest[-1] < 5 * largest[0] or largest[0] <= 0:
        return -1.0
    excess = largest[1:] - largest[0]
    return float(genpareto.fit(excess / excess.mean(), 0.5, floc=0, scale=0.5)[0])
