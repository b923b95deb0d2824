"""The default estimate of a log-likelihood about one of its peaks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.autocorrelation import autocorrelation_time
from mcmckde.likelihood.auto.expansion import MIN_INFORMATION, Expansion
from mcmckde.likelihood.auto.scales import Scale
from mcmckde.likelihood.auto.score_matching import ScoreMatchingFit, WhitenedDraws

# The constants below were set by hand. benchmarks/tuning_joint.py varies all but the pilot's width.
# The widths are in posterior sds. The first is about twice a Bayesian bandwidth, the least under
# which a quartic can be fitted; under the last, all draws have almost equal weight.
_WIDTHS = (1.0, 1.6, 2.5, 5.0)
_PILOT_WIDTH = 1.6

# The kernel's centre moves at most this many posterior sds, so that it stays among the draws.
_MAX_CENTRE_SHIFT = 1.5

# A heavy-tailed log-likelihood turns convex within an sd or two of its peak. Wide kernels then
# agree on the maximiser but miss the curvature, so only the two narrowest are used, times this.
_HEAVY_TAIL_FACTOR = 0.7

# Widths are averaged with weights exp(-(risk - least risk) / (this * least risk)).
_TEMPERATURE = 0.3


@dataclass(frozen=True, eq=False)
class PeakFit:
    """A `LikelihoodSurface`: an expansion on the scale u, averaged over several kernel widths."""

    expansion: Expansion
    scale: Scale
    box: Array
    error: Array
    """The maximiser's typical error in u, from Monte Carlo, shrinkage and smoothing."""
    weights: Array
    """Each draw's share under the kernel."""
    ess: float
    """The effective number of draws under the kernel."""
    widths: Array
    """The kernel's sd along each u."""
    offset: float
    """Added to the expansion, so that the log-likelihoods of different peaks are comparable."""

    @classmethod
    def fit(cls, draws: Draws, log_prior: Array, in_cluster: Array) -> Self:
        """Fit about the draws in the mask `in_cluster`. The kernel downweights the others."""
        scale = Scale.fit(draws.values[in_cluster], draws.box, log_prior[in_cluster])
        whitened, mean = _recentre(_whiten_draws(draws, log_prior, in_cluster, scale))
        widths = np.array(_WIDTHS if in_cluster.all() else _WIDTHS[:2])
        if has_heavy_tails(whitened.z[in_cluster]).any():
            widths = widths[:2] * _HEAVY_TAIL_FACTOR
        fits = [ScoreMatchingFit(whitened, width) for width in widths]
        coefficients = np.array([fit.coefficients for fit in fits])

        # The widths are compared by one Newton step from a common point, in a common metric.
        common = Expansion(whitened, coefficients.mean(axis=0), mean)
        values, directions = common.curvature
        unit = directions / np.sqrt(np.maximum(values, MIN_INFORMATION))
        unit = np.hstack([unit, np.diag(whitened.sd)[:, common.on_bound]])
        jacobian = whitened.basis.jacobian(whitened.whitener @ (common.maximiser - whitened.centre))
        jacobian = (whitened.whitener @ unit).T @ jacobian
        errors = [fit.errors(jacobian) for fit in fits]
        influence, shrinkage = map(np.array, zip(*errors, strict=True))
        share, error = _average_widths(coefficients @ jacobian.T, influence, shrinkage, draws)
        # A maximum on a bound has no error if the slope there exceeds three of its standard errors.
        slope_in_errors = np.abs(share @ coefficients @ jacobian.T) / np.sqrt(np.diag(error))
        unit[:, len(values) :] *= np.maximum(1 - slope_in_errors[len(values) :] / 3, 0)

        expansion = Expansion(whitened, share @ coefficients, mean)
        local_error = np.sqrt(np.einsum("ij,jk,ik->i", unit, error, unit))
        return cls(
            expansion=expansion,
            scale=scale,
            box=draws.box,
            error=np.maximum(local_error, _distance_to_bound(expansion) / 2),
            weights=share @ [fit.weights for fit in fits],
            ess=float(share @ [fit.ess for fit in fits]),
            widths=float(share @ widths) * whitened.sd,
            offset=_offset(expansion, in_cluster),
        )

    @cached_property
    def peak(self) -> Array:
        return self._to_parameters(self.expansion.maximiser)

    @cached_property
    def max_loglik(self) -> float:
        return float(self.loglik(self.peak[None])[0])

    @property
    def H(self) -> Array:
        """The kernel's covariance at the peak, in the parameters' units."""
        whitened = self.expansion.whitened
        slope = self.scale.slope(self.peak)
        root = whitened.root * (self.widths / whitened.sd)[:, None] / slope[:, None]
        return root @ root.T

    def loglik(self, theta: Array) -> Array:
        blocks = np.array_split(self.scale.transform(theta), 1 + len(theta) // 4096)
        return self.offset + np.concatenate([self.expansion.values(u) for u in blocks])

    def maximise_over(self, start: Array, free: Array) -> Array:
        maximiser = self.expansion.maximise_over(self.scale.transform(start), free)
        return np.where(free, self._to_parameters(maximiser), start)

    def distance(self, theta: Array) -> Array:
        """The Mahalanobis distance of points from the posterior mean."""
        whitened = self.expansion.whitened
        z = (self.scale.transform(theta) - whitened.centre) @ whitened.whitener.T
        return np.linalg.norm(np.clip(z - self.expansion.mean, -1e50, 1e50), axis=-1)

    def _to_parameters(self, u: Array) -> Array:
        """One point on the parameters' own scale. On a bound it is exactly on it."""
        at_lower, at_upper = u == self.expansion.whitened.box.T
        lower, upper = self.box.T
        inside = np.clip(self.scale.inverse(u), lower, upper)
        return np.select([at_lower, at_upper], [lower, upper], inside)


def has_heavy_tails(z: Array) -> Array:
    """For each column: on both sides of the median, the 99% point lies over 3.3 times as far out
    as the 84% point, as a t's does below about four degrees of freedom. A normal's is at 2.3."""
    far, near = np.abs(np.quantile(z, [[0.01, 0.99], [0.16, 0.84]], axis=0) - np.median(z, axis=0))
    return (far > 3.3 * near).all(axis=0)


def _recentre(whitened: WhitenedDraws) -> tuple[WhitenedDraws, Array]:
    """Move the centre from the posterior mean towards a pilot fit's maximum. Return the draws
    whitened about it, and the posterior mean in the new z."""
    mean = whitened.centre
    pilot = Expansion(
        whitened, ScoreMatchingFit(whitened, _PILOT_WIDTH).coefficients, np.zeros_like(mean)
    )
    step = pilot.maximiser - mean
    centre = mean + step / max(1, np.linalg.norm(whitened.whitener @ step) / _MAX_CENTRE_SHIFT)
    return replace(whitened, centre=centre), whitened.whitener @ (mean - centre)


def _offset(expansion: Expansion, in_cluster: Array) -> float:
    """The constant that gives this peak the posterior mass of the draws in its cluster."""
    whitened = expansion.whitened
    log_posterior = (
        expansion.values(whitened.u[in_cluster][::5]) + whitened.log_prior[in_cluster][::5]
    ).mean()
    entropy = np.linalg.slogdet(whitened.root)[1]
    return float(np.log(whitened.weights[in_cluster].sum()) - log_posterior - entropy)


def _distance_to_bound(expansion: Expansion) -> Array:
    """For each u, the distance to a bound at which the likelihood is as high to within its noise,
    or 0. The maximum could equally be there, which the local error does not allow for."""
    maximiser, box = expansion.maximiser, expansion.whitened.box
    distance = np.zeros(len(maximiser))
    near = np.abs(box - maximiser[:, None]) < expansion.whitened.sd[:, None]
    for k, side in np.argwhere(near):
        there = np.where(np.arange(len(maximiser)) == k, box[k, side], maximiser)
        at_bound, at_top = expansion.values(np.array([there, maximiser]))
        if at_top - at_bound < 0.2:
            distance[k] = abs(box[k, side] - maximiser[k])
    return distance


def _whiten_draws(draws: Draws, log_prior: Array, in_cluster: Array, scale: Scale) -> WhitenedDraws:
    """Centre on the posterior mean, and whiten by the symmetric root of the correlation matrix."""
    u, weights = scale.transform(draws.values), draws.weights * in_cluster
    # Heavy tails would make the sds, and so the kernels, far wider than the peak.
    low, median, high = np.quantile(
        u[in_cluster], [0.16, 0.5, 0.84], axis=0, weights=weights[in_cluster], method="inverted_cdf"
    )
    max_sd = np.where(high > low, 0.55 * (high - low), np.inf)
    winsorised = np.clip(u, median - 5 * max_sd, median + 5 * max_sd)
    covariance = np.atleast_2d(np.cov(winsorised.T, aweights=weights))
    sd, mean = np.sqrt(np.diag(covariance)), weights @ winsorised / weights.sum()
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    sd = np.minimum(sd, max_sd)
    root = sd[:, None] * (vectors * np.sqrt(values)) @ vectors.T
    scores = np.tanh((u - mean) / sd / 2).T * in_cluster
    return WhitenedDraws(
        u=u,
        weights=draws.weights,
        log_prior=log_prior - scale.log_slope(draws.values).sum(axis=1),
        box=scale.transform(draws.box.T).T,
        centre=mean,
        root=root,
        tau=float(np.mean([_tau(series, draws) for series in (*scores, *scores**2)])),
    )


def _average_widths(
    steps: Array, influence: Array, shrinkage: Array, draws: Draws
) -> tuple[Array, Array]:
    """Return each width's weight, and the covariance of the average's error in squared standard
    errors.

    A width's bias is the part of the distance from its maximum to a narrower width's that noise
    does not explain. Its risk is variance plus squared bias.
    """

    def covariance(series: Array) -> Array:
        series = series * np.sqrt([_tau(column, draws) for column in series.T])
        return series.T @ series

    bias = np.zeros(steps.shape)
    for wide in range(len(steps)):
        for narrow in range(wide):
            gap = steps[wide] - steps[narrow]
            excess = gap @ gap - np.trace(covariance(influence[wide] - influence[narrow]))
            if excess > bias[wide] @ bias[wide]:
                bias[wide] = gap * np.sqrt(excess / (gap @ gap))
    noise = np.array([covariance(series) for series in influence]) + shrinkage
    risk = np.einsum("kii->k", noise) + np.square(bias).sum(axis=1) + 1e-300
    share = np.exp((1 - risk / risk.min()) / _TEMPERATURE)
    share /= share.sum()
    error = covariance(np.tensordot(share, influence, 1)) + np.tensordot(share, shrinkage, 1)
    return share, error + (bias.T * share) @ bias


def _tau(series: Array, draws: Draws) -> float:
    return 1.0 if draws.independent else max(1.0, autocorrelation_time(series, draws.starts))
