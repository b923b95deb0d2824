"""The fits to a histogram that the default estimator averages.

Simple shapes are the most accurate where they hold, and posteriors are often close to one. Splines
take over where none does, and mixtures of normals where there are several modes.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mcmckde.core.jit import jit
from mcmckde.core.transforms import ShiftedLogit
from mcmckde.core.types import Array
from mcmckde.univariate.auto import binned_mixture, penalised_spline, poisson_regression
from mcmckde.univariate.auto.histogram import Histogram

BINS_PER_KNOT = 6

_MOST_COMPONENTS = 8
_NOTHING, _NO_INDEX = np.empty(0), np.empty(0, dtype=np.int64)


class Candidate(NamedTuple):
    log_counts: Array
    loglik: float
    edf: float
    """The effective number of parameters, the total included."""
    linearise: Callable[[], tuple[Array, Array]]
    """The derivative of the log counts in the parameters, and the parameters' prior precision."""

    @property
    def score(self) -> float:
        return self.loglik - complexity_penalty(self.edf)


def complexity_penalty(edf: float) -> float:
    """What a fit's parameters cost in log-likelihood.

    Akaike's price is 1 each. The first few cost more here, since among many simple shapes some will
    fit noise. The constants were chosen for the mean and the worst squared error over 33 shapes and
    three samplers; a quarter more or less changes the mean by a few percent.
    """
    return 1.2 * edf + 6 * math.log(max(edf, 1.0))


def candidates(histogram: Histogram) -> list[Candidate]:
    if histogram.closed:
        found = [*_waves(histogram), *_spline(histogram, histogram.edges)]
    else:
        edges = histogram.edges
        scales = [np.arcsinh(edges / 3)]
        scales += [ShiftedLogit(histogram.skew_poles).coordinate(edges)] * bool(
            np.isfinite(histogram.skew_poles).any()
        )
        scales += [ShiftedLogit(histogram.poles).coordinate(edges)] * histogram.pressed
        found = [
            *_shapes(histogram),
            *(fit for scale in scales for fit in _spline(histogram, scale)),
        ]
        found += _mixtures(histogram, found)
    return [fit for fit in found if math.isfinite(fit.score)]


def _shapes(histogram: Histogram) -> Iterator[Candidate]:
    edges, z, plain = histogram.edges, histogram.middles, np.log(histogram.widths)

    def polynomials(scale: Array, *degrees: int) -> Iterator[Candidate]:
        t, offset = _standardised(histogram.counts, scale)[1:]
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
        yield from polynomials(ShiftedLogit(histogram.skew_poles).coordinate(edges), 3, 4)

    distances = [np.abs(z - pole) for pole in histogram.poles if np.isfinite(pole)]
    if distances:
        yield family(z)  # Exponential
        yield from polynomials(
            ShiftedLogit(histogram.poles).coordinate(edges), 2
        )  # Lognormal, logit-normal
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


@jit
def _standardised(counts: Array, scale: Array) -> tuple[Array, Array, Array]:
    """A scale's edges with mean 0 and sd 1 under the draws, its bins' middles and log widths."""
    edges, t, log_widths = np.empty(len(scale)), np.empty(len(counts)), np.empty(len(counts))
    size = total = square = 0.0
    for j in range(len(t)):
        t[j] = (scale[j + 1] + scale[j]) / 2
        size, total = size + counts[j], total + counts[j] * t[j]
    mean = total / size
    for j in range(len(t)):
        square += counts[j] * (t[j] - mean) ** 2
    sd = math.sqrt(square / size)
    for j in range(len(scale)):
        edges[j] = (scale[j] - mean) / sd
    for j in range(len(t)):
        t[j], log_widths[j] = (
            (t[j] - mean) / sd,
            math.log(max((scale[j + 1] - scale[j]) / sd, 1e-300)),
        )
    return edges, t, log_widths


def _regression(histogram: Histogram, offset: Array, design: Array) -> Candidate:
    size, first = design.shape[1], np.zeros(len(design), dtype=np.int64)
    log_counts, loglik, edf, _, _ = poisson_regression.fit(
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
    return Candidate(log_counts, loglik, edf, partial(_unpenalised, design))


def _spline(histogram: Histogram, scale: Array) -> Iterator[Candidate]:
    """A cubic spline whose third derivative is penalised: evenly, and then by local need.

    The penalty leaves a normal on this scale free, and needs no correction at a bound.
    """
    edges, t, offset = _standardised(histogram.counts, scale)
    knots = edges[::BINS_PER_KNOT].copy()
    spans, size = knots[1:] - knots[:-1], len(knots) + (-1 if histogram.closed else 2)
    if not spans.min() > 1e-40:
        return
    design, first, rows, row_first = (_periodic if histogram.closed else _open)(t, knots)
    for log_counts, loglik, edf, weight in penalised_spline.fits(
        design, first, offset, histogram.counts, rows, row_first, spans, size, histogram.guess
    ):
        linearise = partial(_penalised, design, first, rows, row_first, weight, size)
        yield Candidate(log_counts, loglik, edf, linearise)


def _unpenalised(design: Array) -> tuple[Array, Array]:
    return design, np.zeros((design.shape[1],) * 2)


def _penalised(
    design: Array, first: Array, rows: Array, row_first: Array, weight: Array, size: int
) -> tuple[Array, Array]:
    penalty = _dense(rows, row_first, size)
    return _dense(design, first, size), (penalty.T * weight) @ penalty


def _open(t: Array, knots: Array) -> tuple[Array, Array, Array, Array]:
    return *penalised_spline.basis(t, knots), np.arange(len(knots) - 1)


def _periodic(t: Array, knots: Array) -> tuple[Array, Array, Array, Array]:
    """The spline on knots continued round the circle, with the coefficients that meet made one."""
    size, period = len(knots) - 1, knots[-1] - knots[0]
    continued = np.concatenate([knots[-4:-1] - period, knots, knots[1:4] + period])
    design, first, rows = penalised_spline.basis(t, continued)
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
    # What the Poisson log-likelihood has beyond the sum of log densities.
    before, constant = -np.inf, counts @ np.log(histogram.widths * size) - size
    for count in range(2, _MOST_COMPONENTS + 1):
        # The most to hope for: the closest fit so far, and whatever that leaves beyond noise.
        hope = closest + 3 + max(0.0, histogram.deviance(closest) - len(z)) / 2
        if hope - complexity_penalty(3 * count) < to_beat - 3:
            return
        needed = to_beat + complexity_penalty(3 * count) - constant
        parts = binned_mixture.add_components(z, histogram.widths, counts, parts, needed)
        fit = _mixture(histogram, parts, needed)
        yield fit
        if fit.loglik < before + 3:
            return
        before, to_beat, closest = fit.loglik, max(to_beat, fit.score), max(closest, fit.loglik)


def _mixture(histogram: Histogram, parts: Array, needed: float) -> Candidate:
    z, widths = histogram.middles, histogram.widths
    parts, density = binned_mixture.refine_mixture(z, widths, histogram.counts, parts, needed)
    total = density.sum(axis=0)
    log_counts = np.log(total * widths) + np.log(histogram.size / (total @ widths))
    loglik = histogram.counts @ log_counts - histogram.size
    return Candidate(log_counts, loglik, parts.size, partial(_mixture_scores, z, density, parts))


def _mixture_scores(z: Array, density: Array, parts: Array) -> tuple[Array, Array]:
    share, u = density / density.sum(axis=0), (z - parts[:, :1]) / parts[:, 1:2]
    return np.vstack([share, share * u, share * (u * u - 1)]).T, 0.1 * np.eye(parts.size)
