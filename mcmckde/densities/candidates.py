"""The fits to a histogram that the default estimator averages.

Simple shapes are the most accurate where they hold, and posteriors are often close to one. Splines
take over where none does, and mixtures of normals where there are several modes.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mcmckde.densities.histogram import Histogram, log_scale
from mcmckde.draws import Array
from mcmckde.numerics import binned_mixture, log_linear

BINS_PER_KNOT = 6

# A spline's penalty is searched for in steps of this ratio, and then made local: each stretch's is
# estimated from the roughness under a triangular window, drawn a little toward the average.
_PENALTY_RATIO = 4.0
_WINDOW = np.array([1, 2, 3, 2, 1]) / 3
_POOLING, _LOCAL_ROUNDS = 0.03, 4

# The stiffest that a stretch may be before rounding swamps the draws.
_STIFFEST = 1e9

_MOST_COMPONENTS = 8
_NOTHING, _NO_INDEX = np.empty(0), np.empty(0, dtype=np.int64)


class Candidate(NamedTuple):
    log_counts: Array
    loglik: float
    freedom: float
    """The effective number of parameters, the total included."""
    linearise: Callable[[], tuple[Array, Array]]
    """The derivative of the log counts in the parameters, and the parameters' prior precision."""

    @property
    def score(self) -> float:
        return self.loglik - price(self.freedom)


def price(freedom: float) -> float:
    """What a fit's parameters cost in log-likelihood.

    Akaike's price is 1 each. The first few cost more here, since among many simple shapes some will
    fit noise. The constants were chosen for the mean and the worst squared error over 33 shapes and
    three samplers; a quarter more or less changes the mean by a few percent.
    """
    return 1.2 * freedom + 6 * math.log(max(freedom, 1.0))


def candidates(histogram: Histogram) -> list[Candidate]:
    if histogram.closed:
        found = [*_waves(histogram), *_spline(histogram, histogram.edges)]
    else:
        edges = histogram.edges
        scales = [np.arcsinh(edges / 3)]
        scales += [log_scale(edges, histogram.skew_poles)] * bool(
            np.isfinite(histogram.skew_poles).any()
        )
        scales += [log_scale(edges, histogram.poles)] * histogram.pressed
        found = [
            *_shapes(histogram),
            *(fit for scale in scales for fit in _spline(histogram, scale)),
        ]
        found += _mixtures(histogram, found)
    return [fit for fit in found if np.isfinite(fit.score)]


def _shapes(histogram: Histogram) -> Iterator[Candidate]:
    edges, z, plain = histogram.edges, histogram.middles, np.log(histogram.widths)

    def polynomials(scale: Array, *degrees: int) -> Iterator[Candidate]:
        t, offset = _standardised(histogram, scale)[1:]
        terms = np.vander(t, max(degrees) + 1, increasing=True)
        return (_regression(histogram, offset, terms[:, : degree + 1].copy()) for degree in degrees)

    def family(*terms: Array) -> Candidate:
        return _regression(histogram, plain, np.column_stack([np.ones(len(z)), *terms]))

    def powers(distances: list[Array], *terms: Array) -> Iterator[Candidate]:
        """A family with a power of each distance, unless one is zero to within its error: however
        small, it would send the curve to zero or infinity at the bound."""
        fit = family(*np.log(distances), *terms)
        found = np.linalg.lstsq(fit.linearise()[0], fit.log_counts - plain)[0][
            1 : 1 + len(distances)
        ]
        if np.all(np.abs(found) > 4 / np.sqrt(histogram.size)):
            yield fit

    # Normal and its neighbours, on scales for light, heavy and very heavy tails; then Student's t.
    yield from polynomials(edges, 2, 3, 4)
    yield from polynomials(np.arcsinh(edges / 1.5), 4)
    yield from polynomials(np.arcsinh(edges / 0.5), 4)
    for width in (1.4, 2.5):
        yield family(z / (width**2 + z * z), np.log(width**2 + z * z))
    if np.isfinite(histogram.skew_poles).any():
        yield from polynomials(log_scale(edges, histogram.skew_poles), 3, 4)

    distances = [np.abs(z - pole) for pole in histogram.poles if np.isfinite(pole)]
    if distances:
        yield family(z)  # Exponential
        yield from polynomials(log_scale(edges, histogram.poles), 2)  # Lognormal, logit-normal
    if len(distances) == 2:
        yield family()  # Uniform
        for own in (distances, distances[:1], distances[1:]):
            yield from powers(own)  # Beta
    elif distances:
        median = min(np.abs(histogram.poles))
        r = distances[0] / median
        yield from powers([r], r)  # Gamma
        yield family(np.log(r), 1 / np.maximum(r, 1e-3))  # Inverse gamma
        for width in (1.0, 2.2):
            yield family(np.log(width**2 + r * r))  # Half-Cauchy, half-t


def _waves(histogram: Histogram) -> Iterator[Candidate]:
    """Uniform, von Mises, and up to three harmonics."""
    angle = 2 * np.pi * histogram.middles / np.ptp(histogram.edges)
    terms = [angle**0, *(wave(k * angle) for k in (1, 2, 3) for wave in (np.cos, np.sin))]
    for count in (1, 3, 5, 7):
        yield _regression(histogram, np.log(histogram.widths), np.column_stack(terms[:count]))


def _standardised(histogram: Histogram, scale: Array) -> tuple[Array, Array, Array]:
    """A scale's edges with mean 0 and sd 1 under the draws, its bins' middles and log widths."""
    t = (scale[1:] + scale[:-1]) / 2
    mean = histogram.counts @ t / histogram.size
    sd = np.sqrt(histogram.counts @ (t - mean) ** 2 / histogram.size)
    return (scale - mean) / sd, (t - mean) / sd, np.log(np.maximum(np.diff(scale) / sd, 1e-300))


def _regression(histogram: Histogram, offset: Array, design: Array) -> Candidate:
    size, first = design.shape[1], np.zeros(len(design), dtype=np.int64)
    log_counts, loglik, freedom, _, _ = log_linear.fit(
        design,
        first,
        offset,
        histogram.counts,
        design[:0],
        _NO_INDEX,
        _NOTHING,
        np.zeros(size),
        histogram.guess,
    )
    return Candidate(log_counts, loglik, freedom, partial(_unpenalised, design))


def _spline(histogram: Histogram, scale: Array) -> Iterator[Candidate]:
    """A cubic spline whose third derivative is penalised: evenly, and then by local need.

    The penalty leaves a normal on this scale free, and needs no correction at a bound.
    """
    edges, t, offset = _standardised(histogram, scale)
    knots = edges[::BINS_PER_KNOT].copy()
    if not np.all(np.diff(knots) > 1e-40):
        return
    spans, size = np.diff(knots), len(knots) + (-1 if histogram.closed else 2)
    design, first, rows, row_first = (_periodic if histogram.closed else _open)(t, knots)
    stiffest = _STIFFEST / np.square(rows).sum(axis=1)

    def fit(weight: Array, start: Array | None) -> tuple[float, Candidate, Array, Array, Array]:
        weight = np.minimum(weight, stiffest)
        beta, guess = (
            (np.zeros(size), histogram.guess) if start is None else (start.copy(), _NOTHING)
        )
        log_counts, loglik, freedom, evidence, share = log_linear.fit(
            design, first, offset, histogram.counts, rows, row_first, weight, beta, guess
        )
        linearise = partial(_penalised, design, first, rows, row_first, weight, size)
        return evidence, Candidate(log_counts, loglik, freedom, linearise), beta, share, weight

    best = fit(spans / _PENALTY_RATIO, None)
    for direction in (1, -1):
        moved = False
        for step in range(1, 5 if direction > 0 else 14):
            trial = fit(spans * _PENALTY_RATIO ** (direction * step - 1), best[2])
            if trial[0] < best[0] + 0.01:
                break
            best, moved = trial, True
        if moved:
            break
    yield best[1]

    for _ in range(_LOCAL_ROUNDS):
        _, _, beta, share, _ = best
        third = (rows * beta[row_first[:, None] + np.arange(rows.shape[1])]).sum(axis=1)
        roughness = third**2 * spans
        pooled = 0.3 * _POOLING * roughness.sum() / share.sum() + 1e-8
        local = (np.convolve(share, _WINDOW, "same") + _POOLING) / (
            np.convolve(roughness, _WINDOW, "same") + pooled
        )
        best = fit(spans * local, beta)
    yield best[1]


def _unpenalised(design: Array) -> tuple[Array, Array]:
    return design, np.zeros((design.shape[1],) * 2)


def _penalised(
    design: Array, first: Array, rows: Array, row_first: Array, weight: Array, size: int
) -> tuple[Array, Array]:
    penalty = _dense(rows, row_first, size)
    return _dense(design, first, size), (penalty.T * weight) @ penalty


def _open(t: Array, knots: Array) -> tuple[Array, Array, Array, Array]:
    return *log_linear.cubic_spline(t, knots), np.arange(len(knots) - 1)


def _periodic(t: Array, knots: Array) -> tuple[Array, Array, Array, Array]:
    """The spline on knots continued round the circle, with the coefficients that meet made one."""
    size, period = len(knots) - 1, knots[-1] - knots[0]
    continued = np.concatenate([knots[-4:-1] - period, knots, knots[1:4] + period])
    design, first, rows = log_linear.cubic_spline(t, continued)
    design, rows = _dense(design, first, size), _dense(rows[3:-3], np.arange(3, size + 3), size)
    return design, np.zeros(len(t), dtype=np.int64), rows, np.zeros(size, dtype=np.int64)


def _dense(values: Array, first: Array, size: int) -> Array:
    dense = np.zeros((len(values), size))
    np.put_along_axis(dense, (first[:, None] + np.arange(values.shape[1])) % size, values, axis=1)
    return dense


def _mixtures(histogram: Histogram, rivals: list[Candidate]) -> Iterator[Candidate]:
    """Two normals, three, and so on while they are in contention, each from a split of the last."""
    z, counts, size = histogram.middles, histogram.counts, histogram.size
    to_beat, closest = max(fit.score for fit in rivals), max(fit.loglik for fit in rivals)
    mean = counts @ z / size
    parts = np.array([[mean, np.sqrt(counts @ (z - mean) ** 2 / size), 1.0]])
    before = -np.inf
    for count in range(2, _MOST_COMPONENTS + 1):
        # The most to hope for: the closest fit so far, and whatever that leaves beyond noise.
        hope = closest + 3 + max(0.0, histogram.deviance(closest) - len(z)) / 2
        if hope - price(3 * count) < to_beat - 3:
            return
        trials = [
            _split(parts, k, *how)
            for k in range(count - 1)
            for how in ((0.6, 0.8, 0.8), (0, 0.4, 1.2))
        ]
        parts = max(
            trials, key=lambda p: binned_mixture.refine(z, histogram.widths, counts, p, 0.05)[0]
        )
        fit = _mixture(histogram, parts.copy())
        yield fit
        if fit.loglik < before + 3:
            return
        before, to_beat, closest = fit.loglik, max(to_beat, fit.score), max(closest, fit.loglik)


def _split(parts: Array, k: int, apart: float, narrow: float, wide: float) -> Array:
    mean, sd, share = parts[k]
    parts = np.vstack([parts, [mean + apart * sd, narrow * sd, share / 2]])
    parts[k] = mean - apart * sd, wide * sd, share / 2
    return parts


def _mixture(histogram: Histogram, parts: Array) -> Candidate:
    z, widths = histogram.middles, histogram.widths
    density = binned_mixture.refine(z, widths, histogram.counts, parts, 2e-3)[1]
    total = density.sum(axis=0)
    log_counts = np.log(total * widths) + np.log(histogram.size / (total @ widths))
    loglik = histogram.counts @ log_counts - histogram.size
    return Candidate(log_counts, loglik, parts.size, partial(_mixture_scores, z, density, parts))


def _mixture_scores(z: Array, density: Array, parts: Array) -> tuple[Array, Array]:
    share, u = density / density.sum(axis=0), (z - parts[:, :1]) / parts[:, 1:2]
    return np.vstack([share, share * u, share * (u * u - 1)]).T, 0.1 * np.eye(parts.size)
