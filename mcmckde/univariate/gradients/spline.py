"""A log density fitted to the draws' positions and to noisy values of its slope.

The log density h is a cubic spline on some scale. It maximises

    loglik(h) - sum_i precision_i (h'(x_i) - slope_i)^2 / 2 - lambda integral h'''^2 / 2,

where the likelihood is that of the binned draws, and a normal density costs no penalty (Silverman
1982). lambda maximises the Laplace approximation to the marginal likelihood (Wood 2011).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcmckde.core.types import Array
from mcmckde.univariate.auto.histogram import Histogram
from mcmckde.univariate.gradients.slopes import Slopes

# It was set by hand.
BINS_PER_KNOT = 4

# The ratios by which lambda may change in one step.
_RATIOS = np.exp(np.arange(-16, 16.1, 0.5))[:, None]

# lambda is chosen a second time if its logarithm first moved by more than this (set by hand).
_SETTLED = 6.0

# Above this penalty for each draw (set by hand), rounding error would exceed the draws' term.
_MAX_PENALTY = 1e9

Scale = Callable[[Array], Array]
"""An increasing function s(z): the rows s, s' and s'' / 2 at some points."""


class SplineFit(NamedTuple):
    log_counts: Array
    root: Array
    """R, with R R' the covariance of the log density over the bins."""
    loglik: float
    """Of the counts and the slopes, up to a constant that all scales share."""
    edf: float
    misfit: float
    """The mean squared standardised residual of the bins' slopes. Noise alone makes it about 1."""


def fit_spline(
    histogram: Histogram, slopes: Slopes, scale: Scale, kinks: Sequence[float] = ()
) -> SplineFit:
    """`slopes` are in the histogram's units. At each of the `kinks` the slope is free to jump."""
    from scipy.interpolate import BSpline

    middles, stretch, _ = scale(histogram.middles)
    between = (middles[1:] + middles[:-1])[BINS_PER_KNOT - 1 :: BINS_PER_KNOT] / 2
    first, last = 1.5 * middles[[0, -1]] - 0.5 * middles[[1, -2]]
    # Bins shrink toward a bound, and knots that did so too would make the penalty singular.
    clear = np.minimum(between - first, last - between) > np.median(np.diff(between)) / 4
    knots = np.concatenate([[first], between[clear], [last]])
    basis = BSpline.construct_fast(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    corners = scale(np.array(kinks, dtype=float))[0]

    # Each bin's slopes are averaged, as slopes of the log density of s.
    s, slope, weight = slopes.on_scale(scale(slopes.x))
    starts = np.unique(np.searchsorted(slopes.x, histogram.edges[:-1]).clip(0, len(s) - 1))
    precision = np.add.reduceat(weight, starts)
    columns = [s, slope, *np.sign(s - corners[:, None])]
    place, slope, *signs = np.add.reduceat(weight * np.array(columns), starts, axis=1) / precision

    third = basis((knots[1:] + knots[:-1]) / 2, 3) * np.sqrt(np.diff(knots))[:, None]
    return _maximise(
        histogram,
        design=np.column_stack([basis(middles), np.abs(middles[:, None] - corners)]),
        offset=np.log(histogram.widths * stretch),
        derivative=np.column_stack([basis(place, 1), *signs]) * np.sqrt(precision)[:, None],
        slope=slope * np.sqrt(precision),
        roughness=np.pad(third, [(0, 0), (0, len(corners))]),
    )


def _maximise(
    histogram: Histogram,
    design: Array,
    offset: Array,
    derivative: Array,
    slope: Array,
    roughness: Array,
) -> SplineFit:
    """Iteratively reweighted least squares. The rows of the slopes have variance one."""
    from scipy.linalg.lapack import dposv, dtrtri

    counts, eta = histogram.counts, histogram.initial_log_counts
    gram, product, penalty = (
        derivative.T @ derivative,
        derivative.T @ slope,
        roughness.T @ roughness,
    )
    own = penalty.diagonal() > 0
    sizes = (gram.diagonal() + np.exp(eta) @ design**2)[own] / penalty.diagonal()[own]
    highest = _MAX_PENALTY * histogram.size / penalty.max()
    level = min(np.exp(np.log(sizes).mean()), highest)
    ratio = np.inf
    for step in range(100):
        mean = np.exp(eta)
        information = (design.T * mean) @ design + gram
        right = design.T @ (mean * (eta - offset - 1) + counts) + product
        if step < 2 and abs(np.log(ratio)) > _SETTLED:
            ratio = _best_ratio(information, level * penalty, right, len(roughness))
            level = min(level * ratio, highest)
        factor, beta, failed = dposv(information + level * penalty, right)
        if failed:
            raise np.linalg.LinAlgError
        target = design @ beta + offset
        # An empty bin has almost no say, so a step may lift it far. It rises by degrees.
        rise, change = target - np.maximum(eta, -3), mean @ (target - eta) ** 2
        eta = target - np.maximum(rise - 3, 0)
        if step and change < 1e-2 and rise.max() < 0.5:
            break
    else:
        raise np.linalg.LinAlgError
    inverse, mean = np.triu(dtrtri(factor)[0]), np.exp(eta)
    root, squares = design @ inverse, np.square(derivative @ beta - slope)
    return SplineFit(
        log_counts=eta,
        root=root - mean @ root / mean.sum(),  # The total is fixed, so it carries no error.
        loglik=float(counts @ eta - mean.sum() - squares.sum() / 2),
        edf=float(len(beta) - level * np.square(roughness @ inverse).sum()),
        misfit=float(squares.mean()),
    )


def _best_ratio(information: Array, penalty: Array, right: Array, rank: int) -> float:
    """The factor on the penalty that maximises the marginal likelihood of a normal model."""
    from scipy.linalg import eigh

    values, vectors = eigh(penalty, information + penalty, check_finite=False)
    values, squares = values[-rank:].clip(0, 1), (right @ vectors[:, -rank:]) ** 2
    grown = 1 - values + _RATIOS * values
    evidence = (np.log(_RATIOS / grown) - squares * (grown - 1) / grown).sum(axis=1)
    return float(_RATIOS[np.argmax(evidence), 0])
