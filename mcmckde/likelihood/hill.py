"""The default estimate of a log-likelihood about one of its peaks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.likelihood.local_fit import Frame, LocalFit
from mcmckde.likelihood.scales import Scale
from mcmckde.numerics.ascent import ascend
from mcmckde.numerics.autocorrelation import series_time

# Kernel widths in posterior sds. The first is about twice a Bayesian bandwidth, the least under
# which a quartic can be fitted; under the last, all the draws count almost alike.
_WIDTHS = (1.0, 1.6, 2.5, 5.0)
_PILOT_WIDTH = 1.6

# A heavy-tailed likelihood bends the other way within an sd or two of its peak, and wide kernels
# agree on the peak's place while they miss its curvature. So only narrow ones are used.
_HEAVY_NARROWING = 0.7

# Widths are blended with weights exp(-(error - least) / (this * least)).
_BLEND = 0.3

REACH = 4.0
"""The Mahalanobis distance from the posterior mean beyond which draws say little."""

LEAST_INFORMATION = 0.01
"""The floor of the information in any direction, as a share of the posterior's precision."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """log L(u) as a sum of the frame's basis terms."""

    frame: Frame
    coefficients: Array
    mean: Array
    """The posterior mean, in z."""

    def height(self, u: Array) -> tuple[float, Array]:
        """The value and gradient at one point."""
        z = self.frame.whitener @ (u - self.frame.centre)
        slope = self.frame.basis.jacobian(z) @ self.coefficients - self._wall(z[None])[1][0]
        return float(self.values(u[None])[0]), slope @ self.frame.whitener

    def values(self, u: Array) -> Array:
        z = np.clip((u - self.frame.centre) @ self.frame.whitener.T, -1e50, 1e50)
        return self.coefficients @ self.frame.basis.values(z) - self._wall(z)[0]

    @cached_property
    def top(self) -> Array:
        frame = self.frame
        return ascend(self.height, frame.centre, frame.sd > 0, frame.sd / 10, frame.box)

    @cached_property
    def on_bound(self) -> Array:
        return (self.top[:, None] == self.frame.box).any(axis=1)

    @cached_property
    def curvature(self) -> tuple[Array, Array]:
        """The information at the top, among the parameters not on a bound: its eigenvalues as
        shares of the posterior's precision, and (d, k) directions in u one posterior sd long."""
        frame, free = self.frame, ~self.on_bound
        columns = frame.whitener[:, free] * frame.sd[free]
        steps = np.zeros((len(free), free.sum()))
        steps[free] = (
            frame.sd[free, None] * np.linalg.inv(np.linalg.cholesky(columns.T @ columns)).T
        )
        # The wall is no part of the likelihood.
        z, moves = frame.whitener @ (self.top - frame.centre), frame.whitener @ steps
        change = [frame.basis.jacobian(z - m) - frame.basis.jacobian(z + m) for m in 1e-4 * moves.T]
        information = np.reshape(change, (-1, *frame.basis.powers.T.shape)) @ self.coefficients
        information = information @ moves / 2e-4
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return values, steps @ vectors

    @cached_property
    def covariance(self) -> Array:
        values, directions = self.curvature
        return directions / np.maximum(values, LEAST_INFORMATION) @ directions.T

    def _wall(self, z: Array) -> tuple[Array, Array]:
        """A penalty beyond `REACH`, and its gradient: enough to stop the expansion rising there."""
        offset = z - self.mean
        distance = np.linalg.norm(offset, axis=1) + 1e-300
        beyond = np.maximum(distance - REACH, 0)
        return beyond**2 * self._steepness, offset * (2 * self._steepness * beyond / distance)[
            :, None
        ]

    @cached_property
    def _steepness(self) -> float:
        """Zero if the quadratic part, all that is left far out, falls by itself."""
        second = self.frame.basis.degree == 2
        powers, values = self.frame.basis.powers[second], self.coefficients[second]
        hessian = (powers.T * values) @ powers - np.diag(values @ powers)
        return 4 * max(0.0, float(np.linalg.eigvalsh(hessian)[-1]) + 0.1)


@dataclass(frozen=True, eq=False)
class Hill:
    expansion: Expansion
    scale: Scale
    box: Array
    error: Array
    """The sd of the top's error in u: Monte Carlo, shrinkage and what smoothing leaves."""
    weights: Array
    size: float
    """The effective number of draws under the kernel."""
    widths: Array
    """The kernel's sd along each u."""
    offset: float = 0.0

    @classmethod
    def fitted(cls, draws: Draws, log_prior: Array, own: Array) -> Self:
        """Fit about the draws where the mask `own` holds. The kernel fades out the others."""
        scale = Scale.fitted(draws.values[own], draws.box, log_prior[own])
        frame = _frame(draws, log_prior, own, scale)
        mean = frame.centre
        pilot = Expansion(frame, LocalFit(frame, _PILOT_WIDTH).coefficients, 0 * mean)
        # The kernel follows the maximum, but not so far that it leaves the draws behind.
        step = pilot.top - mean
        frame = replace(
            frame, centre=mean + step / max(1, np.linalg.norm(frame.whitener @ step) / 1.5)
        )
        mean = frame.whitener @ (mean - frame.centre)
        widths = np.array(_WIDTHS if own.all() else _WIDTHS[:2])
        if has_heavy_tails(frame.z[own]).any():
            widths = widths[:2] * _HEAVY_NARROWING
        fits = [LocalFit(frame, width) for width in widths]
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
        hill = cls(
            expansion=expansion,
            scale=scale,
            box=draws.box,
            error=np.maximum(
                np.sqrt(np.einsum("ij,jk,ik->i", unit, error, unit)), _to_bound(expansion) / 2
            ),
            weights=share @ [fit.weights for fit in fits],
            size=float(share @ [fit.size for fit in fits]),
            widths=float(share @ widths) * frame.sd,
        )
        # Heights of different hills are compared through their shares of the posterior.
        log_posterior = (expansion.values(frame.u[own][::5]) + frame.log_prior[own][::5]).mean()
        entropy = np.linalg.slogdet(frame.root)[1]
        return replace(
            hill, offset=float(np.log(draws.weights[own].sum()) - log_posterior - entropy)
        )

    @cached_property
    def peak(self) -> Array:
        return self._natural(self.expansion.top)

    def loglik(self, theta: Array) -> Array:
        blocks = np.array_split(self.scale.free(theta), 1 + len(theta) // 4096)
        return self.offset + np.concatenate([self.expansion.values(u) for u in blocks])

    def best(self, start: Array, free: Array) -> Array:
        frame = self.expansion.frame
        top = ascend(self.expansion.height, self.scale.free(start), free, frame.sd / 10, frame.box)
        return np.where(free, self._natural(top), start)

    def distance(self, theta: Array) -> Array:
        """The Mahalanobis distance of points from the posterior mean."""
        frame = self.expansion.frame
        z = (self.scale.free(theta) - frame.centre) @ frame.whitener.T
        return np.linalg.norm(np.clip(z - self.expansion.mean, -1e50, 1e50), axis=-1)

    def _natural(self, u: Array) -> Array:
        ends = u[:, None] == self.expansion.frame.box
        return np.select(
            list(ends.T), list(self.box.T), np.clip(self.scale.natural(u), *self.box.T)
        )


def has_heavy_tails(z: Array) -> Array:
    """For each column: on both sides of the median, the 99% point lies over 3.3 times as far out
    as the 84% point, as a t's does below about four degrees of freedom. A normal's is at 2.3."""
    far, near = np.abs(np.quantile(z, [[0.01, 0.99], [0.16, 0.84]], axis=0) - np.median(z, axis=0))
    return (far > 3.3 * near).all(axis=0)


def _to_bound(expansion: Expansion) -> Array:
    """For each u, the distance to a bound at which the likelihood is as high within its noise, or
    0. The maximum could as well be there, which its local error does not know."""
    top, box = expansion.top, expansion.frame.box
    distance = np.zeros(len(top))
    for k, side in zip(
        *np.nonzero(np.abs(box - top[:, None]) < expansion.frame.sd[:, None]), strict=True
    ):
        there = np.where(np.arange(len(top)) == k, box[k, side], top)
        if np.diff(expansion.values(np.array([there, top])))[0] < 0.2:
            distance[k] = abs(box[k, side] - top[k])
    return distance


def _frame(draws: Draws, log_prior: Array, own: Array, scale: Scale) -> Frame:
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
    return Frame(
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
    return 1.0 if draws.independent else max(1.0, series_time(series, draws.starts))
