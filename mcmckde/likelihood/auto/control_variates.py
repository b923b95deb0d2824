"""Take the noise that the latent variables cause out of the complete-data score.

For latent variables x with the gradient g, and any smooth vector field v(x, theta), the function
v . g + div v has mean zero given theta (Stein's identity; Mira, Solgi and Imparato 2013). The
fields here are linear in x, and can remove all the noise where x is normal given theta.

Every regression is cross-fitted over contiguous folds, so that no draw is fitted to itself.
"""

from itertools import pairwise

import numpy as np

from mcmckde.core.types import Array
from mcmckde.likelihood.scores import Scores

# The folds, and the ridge penalties that are tried, as shares of a control's sum of squares.
# Set by hand.
_FOLDS, _RIDGES = 8, (1e-6, 1e-4, 1e-2, 0.1, 1.0, 10.0, 1e6)

# Latent elements have controls of their own if there are at most this many, and at least this many
# draws for each. Set by hand, for speed.
_MAX_ELEMENTS, _DRAWS_PER_ELEMENT = 400, 8

# The principal axes of the latent variables are pooled in this many bands of variance.
_BANDS = 6

# The most products of a control and a function of theta. These two were set by hand.
_MAX_PRODUCTS = 160


def explained_noise(readings: Array, z: Array, scores: Scores, weights: Array) -> Array:
    """The part of the (n, d) `readings` that the controls predict, with mean zero given z."""
    (n, d), g = z.shape, scores.latent_gradient
    if not g.size:
        return np.zeros(readings.shape)
    t = 4 * np.tanh(z / 4)
    simple = np.column_stack([np.ones(n), t, t**2])
    trend = np.column_stack([simple, z, t**3, *(t[:, :k] * t[:, [k]] for k in range(d) if d <= 10)])
    centred, shifts = _centre(scores.latent, g, simple)
    spread = 1 + centred * g
    pooled = spread @ (scores.variables[:, None] == np.unique(scores.variables))
    if g.shape[1] <= min(_MAX_ELEMENTS, n / _DRAWS_PER_ELEMENT):
        scales = np.hstack([pooled, _bands(centred, g)])
        first = _regress(readings, trend, [np.hstack([g, shifts]), scales, spread], weights)
    else:
        scales = pooled
        first = _regress(readings, trend, [shifts, pooled], weights)

    # The best field varies with theta, so the first fit's parts are multiplied by functions of it.
    explained = np.empty(readings.shape)
    for k in range(d):
        own = np.column_stack([part[:, k] for part in first])
        base = np.hstack([own, shifts[:, [k]], scales])
        varied = base if base.shape[1] * 2 * d <= _MAX_PRODUCTS else own
        varying = (varied[:, :, None] * simple[:, None, 1:]).reshape(n, -1)
        second = _regress(readings[:, [k]], trend, [base, varying], weights)
        explained[:, k] = np.sum(second, axis=0)[:, 0]
    return explained


def _folds(n: int) -> list[slice]:
    ends = np.linspace(0, n, _FOLDS + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _centre(x: Array, g: Array, features: Array) -> tuple[Array, Array]:
    """x less its regression on the features, and g along that regression's slopes in z."""
    d = features.shape[1] // 2
    gram, cross = features.T @ features, features.T @ x
    centred, shifts = np.empty(x.shape), np.empty((len(x), d))
    for rows in _folds(len(x)):
        own = features[rows]
        solved = np.linalg.lstsq(gram - own.T @ own, cross - own.T @ x[rows])[0]
        centred[rows], shifts[rows] = x[rows] - own @ solved, g[rows] @ solved[1 : d + 1].T
    return centred, shifts


def _bands(centred: Array, g: Array) -> Array:
    """Controls that stretch x along its principal axes, pooled by the axes' variances."""
    out = np.empty((len(g), min(_BANDS, g.shape[1])))
    gram = g.T @ g
    knots = np.linspace(0, g.shape[1] - 1, out.shape[1])
    pooling = np.array([np.interp(np.arange(g.shape[1]), knots, row) for row in np.eye(len(knots))])
    for rows in _folds(len(g)):
        axes = np.linalg.eigh(gram - g[rows].T @ g[rows])[1]
        out[rows] = (1 + (centred[rows] @ axes) * (g[rows] @ axes)) @ pooling.T
    return out


def _regress(targets: Array, trend: Array, groups: list[Array], weights: Array) -> list[Array]:
    """Ridge regression on groups of controls beside a trend. Returns each group's share of the
    held-out predictions. The last group's penalty is chosen for each target by their error."""
    from scipy.linalg import cho_factor, cho_solve

    root = np.sqrt(weights)[:, None]
    design = np.hstack([trend, *groups])
    design = design / (np.linalg.norm(design * root, axis=0) + 1e-300)
    x, y = design * root, targets * root
    gram, cross, folds = x.T @ x, x.T @ y, _folds(len(x))
    stops = np.cumsum([part.shape[1] for part in (trend, *groups)])
    solved = np.empty((len(_RIDGES), len(folds), *cross.shape))
    errors = np.zeros((len(_RIDGES), y.shape[1]))
    for f, rows in enumerate(folds):
        rest, rest_cross = gram - x[rows].T @ x[rows], cross - x[rows].T @ y[rows]
        for r, ridge in enumerate(_RIDGES):
            penalty = np.where(np.arange(len(gram)) < stops[-2], _RIDGES[0], ridge)
            solved[r, f] = cho_solve(cho_factor(rest + np.diag(penalty)), rest_cross)
            errors[r] += np.square(y[rows] - x[rows] @ solved[r, f]).sum(axis=0)
    best = np.take_along_axis(solved, errors.argmin(axis=0)[None, None, None], axis=0)[0]
    return [
        np.vstack([design[rows, a:b] @ best[f, a:b] for f, rows in enumerate(folds)])
        for a, b in pairwise(stops)
    ]
