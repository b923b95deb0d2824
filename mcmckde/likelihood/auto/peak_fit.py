"""The default estimate of a log-likelihood about one of its peaks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.autocorrelation import autocorrelation_time
from mcmckde.likelihood.auto.expansion import LEAST_INFORMATION, Expansion
from mcmckde.likelihood.auto.scales import Scale
from mcmckde.likelihood.auto.score_matching import ScoreMatchingFit, WhitenedDraws

# Kernel widths in posterior sds. The first is about twice a Bayesian bandwidth, the least under
# which a quartic can be fitted; under the last, all the draws count almost alike.
_WIDTHS = (1.0, 1.6, 2.5, 5.0)
_PILOT_WIDTH = 1.6

# The kernel follows the maximum this many posterior sds at most, or it would leave the draws.
_FURTHEST_CENTRE = 1.5

# A heavy-tailed likelihood bends the other way within an sd or two of its peak, and wide kernels
# agree on the peak's place while they miss its curvature. So only narrow ones are used.
_HEAVY_NARROWING = 0.7

# Widths are blended with weights exp(-(error - least) / (this * least)).
_BLEND = 0.3


@dataclass(frozen=True, eq=False)
class PeakFit:
    """A `LikelihoodSurface`: an expansion on the scale u, blended from kernels of several widths."""

    expansion: Expansion
    scale: Scale
    box: Array
    error: Array
    """The sd of the top's error in u: Monte Carlo, shrinkage and what smoothing leaves."""
    weights: Array
    """Each draw's share under the kernel."""
    size: float
    """The effective number of draws under the kernel."""
    widths: Array
    """The kernel's sd along each u."""
    offset: float
    """Added to the expansion, so that the heights of different hills compare."""

    @classmethod
    def fitted(cls, draws: Draws, log_prior: Array, own: Array) -> Self:
        """Fit about the draws where the mask `own` holds. The kernel fades out the others."""
        scale = Scale.fitted(draws.values[own], draws.box, log_prior[own])
        frame, mean = _recentred(_frame(draws, log_prior, own, scale))
        widths = np.array(_WIDTHS if own.all() else _WIDTHS[:2])
        if has_heavy_tails(frame.z[own]).any():
            widths = widths[:2] * _HEAVY_NARROWING
        fits = [ScoreMatchingFit(frame, width) for width in widths]
        coefficients = np.array([fit.coefficients for fit in fits])

        # The widths are compared by one Newton step from a common point, in a common metric.
        common = Expansion(frame, coefficients.mean(axis=0), mean)
        values, directions = common.curvature
        unit = directions / np.sqrt(np.maximum(values, LEAST_INFORMATION))
        unit = np.hstack([unit, np.diag(frame.sd)[:, common.on_bound]])
        jacobian = frame.basis.jacobian(frame.whitener @ (common.top - frame.centre))
        jacobian = (frame.whitener @ unit).T @ jacobian
        parts, shrinkage = map(np.array, zip(*(fit.errors(jacobian) for fit in fits), strict=True))
        share, error = _blend(coefficients @ jacobian.T, parts, shrinkage, draws)
        # A maximum on a bound has no error if the slope holds it there by three of its errors.
        held = np.abs(share @ coefficients @ jacobian.T) / np.sqrt(np.diag(error))
        unit[:, len(values) :] *= np.maximum(1 - held[len(values) :] / 3, 0)

        expansion = Expansion(frame, share @ coefficients, mean)
        local_error = np.sqrt(np.einsum("ij,jk,ik->i", unit, error, unit))
        return cls(
            expansion=expansion,
            scale=scale,
            box=draws.box,
            error=np.maximum(local_error, _to_bound(expansion) / 2),
            weights=share @ [fit.weights for fit in fits],
            size=float(share @ [fit.size for fit in fits]),
            widths=float(share @ widths) * frame.sd,
            offset=_offset(expansion, own),
        )

    @cached_property
    def peak(self) -> Array:
        return self._natural(self.expansion.top)

    @cached_property
    def height(self) -> float:
        return float(self.loglik(self.peak[None])[0])

    @property
    def H(self) -> Array:
        """The kernel's covariance at the peak, in the parameters' units."""
        frame = self.expansion.frame
        root = frame.root * (self.widths / frame.sd)[:, None] / self.scale.slope(self.peak)[:, None]
        return root @ root.T

    def loglik(self, theta: Array) -> Array:
        blocks = np.array_split(self.scale.free(theta), 1 + len(theta) // 4096)
        return self.offset + np.concatenate([self.expansion.values(u) for u in blocks])

    def best(self, start: Array, free: Array) -> Array:
        top = self.expansion.best(self.scale.free(start), free)
        return np.where(free, self._natural(top), start)

    def distance(self, theta: Array) -> Array:
        """The Mahalanobis distance of points from the posterior mean."""
        frame = self.expansion.frame
        z = (self.scale.free(theta) - frame.centre) @ frame.whitener.T
        return np.linalg.norm(np.clip(z - self.expansion.mean, -1e50, 1e50), axis=-1)

    def _natural(self, u: Array) -> Array:
        """One point on the parameters' own scale. On a bound it is exactly on it."""
        at_lower, at_upper = u == self.expansion.frame.box.T
        lower, upper = self.box.T
        inside = np.clip(self.scale.natural(u), lower, upper)
        return np.select([at_lower, at_upper], [lower, upper], inside)


def has_heavy_tails(z: Array) -> Array:
    """For each column: on both sides of the median, the 99% point lies over 3.3 times as far out
    as the 84% point, as a t's does below about four degrees of freedom. A normal's is at 2.3."""
    far, near = np.abs(np.quantile(z, [[0.01, 0.99], [0.16, 0.84]], axis=0) - np.median(z, axis=0))
    return (far > 3.3 * near).all(axis=0)


def _recentred(frame: WhitenedDraws) -> tuple[WhitenedDraws, Array]:
    """The frame moved from the posterior mean towards a pilot's maximum, and that mean in its z."""
    mean = frame.centre
    pilot = Expansion(
        frame, ScoreMatchingFit(frame, _PILOT_WIDTH).coefficients, np.zeros_like(mean)
    )
    step = pilot.top - mean
    centre = mean + step / max(1, np.linalg.norm(frame.whitener @ step) / _FURTHEST_CENTRE)
    return replace(frame, centre=centre), frame.whitener @ (mean - centre)


def _offset(expansion: Expansion, own: Array) -> float:
    """The constant under which the hill holds its draws' share of the posterior."""
    frame = expansion.frame
    log_posterior = (expansion.values(frame.u[own][::5]) + frame.log_prior[own][::5]).mean()
    entropy = np.linalg.slogdet(frame.root)[1]
    return float(np.log(frame.weights[own].sum()) - log_posterior - entropy)


def _to_bound(expansion: Expansion) -> Array:
    """For each u, the distance to a bound at which the likelihood is as high within its noise, or
    0. The maximum could as well be there, which its local error does not know."""
    top, box = expansion.top, expansion.frame.box
    distance = np.zeros(len(top))
    near = np.abs(box - top[:, None]) < expansion.frame.sd[:, None]
    for k, side in np.argwhere(near):
        there = np.where(np.arange(len(top)) == k, box[k, side], top)
        at_bound, at_top = expansion.values(np.array([there, top]))
        if at_top - at_bound < 0.2:
            distance[k] = abs(box[k, side] - top[k])
    return distance


def _frame(draws: Draws, log_prior: Array, own: Array, scale: Scale) -> WhitenedDraws:
    """Centred on the posterior mean, and whitened by the root that stays closest to the axes."""
    u, weights = scale.free(draws.values), draws.weights * own
    # Heavy tails would make the sds, and so the kernels, far wider than the peak.
    low, median, high = np.quantile(
        u[own], [0.16, 0.5, 0.84], axis=0, weights=weights[own], method="inverted_cdf"
    )
    most = np.where(high > low, 0.55 * (high - low), np.inf)
    tamed = np.clip(u, median - 5 * most, median + 5 * most)
    covariance = np.atleast_2d(np.cov(tamed.T, aweights=weights))
    sd, mean = np.sqrt(np.diag(covariance)), weights @ tamed / weights.sum()
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    sd = np.minimum(sd, most)
    root = sd[:, None] * (vectors * np.sqrt(values)) @ vectors.T
    scores = np.tanh((u - mean) / sd / 2).T * own
    return WhitenedDraws(
        u=u,
        weights=draws.weights,
        log_prior=log_prior - scale.log_slope(draws.values).sum(axis=1),
        box=scale.free(draws.box.T).T,
        centre=mean,
        root=root,
        time=float(np.mean([_time(series, draws) for series in (*scores, *scores**2)])),
    )


def _blend(steps: Array, parts: Array, shrinkage: Array, draws: Draws) -> tuple[Array, Array]:
    """Each width's share, and the covariance of the blend's error, in standard errors squared.

    A width's bias is how much further its maximum lies from a narrower one's than noise explains.
    """

    def covariance(series: Array) -> Array:
        series = series * np.sqrt([_time(column, draws) for column in series.T])
        return series.T @ series

    bias = np.zeros(steps.shape)
    for wide in range(len(steps)):
        for narrow in range(wide):
            gap = steps[wide] - steps[narrow]
            excess = gap @ gap - np.trace(covariance(parts[wide] - parts[narrow]))
            if excess > bias[wide] @ bias[wide]:
                bias[wide] = gap * np.sqrt(excess / (gap @ gap))
    noise = np.array([covariance(series) for series in parts]) + shrinkage
    risk = np.einsum("kii->k", noise) + np.square(bias).sum(axis=1) + 1e-300
    share = np.exp((1 - risk / risk.min()) / _BLEND)
    share /= share.sum()
    error = covariance(np.tensordot(share, parts, 1)) + np.tensordot(share, shrinkage, 1)
    return share, error + (bias.T * share) @ bias


def _time(series: Array, draws: Draws) -> float:
    return 1.0 if draws.independent else max(1.0, autocorrelation_time(series, draws.starts))
