"""The modes of a joint density that stand out from Monte Carlo error."""

import numpy as np

from mcmckde.core.maximisation import maximise
from mcmckde.core.types import Array
from mcmckde.multivariate.transformed_mixture import TransformedMixture

_SCOUTS = 1500
_NEIGHBOURS = 10
_CLIMBS = 8

# As for one variable, with more places for a bump to arise by chance.
_STANDS_OUT = 3.5


def find_modes(transformed: TransformedMixture) -> Array:
    """The (k, d) modes, highest first.

    Points drawn from the density are joined to their neighbours, highest pass first. A hill that
    meets a higher one is a mode of its own only if it rises clearly above that pass.
    """
    x = transformed.sample(_SCOUTS, np.random.default_rng(0))
    log_f, variance = transformed.log_density(x)
    scale = np.subtract(*np.quantile(x, [0.75, 0.25], axis=0))
    scale = np.where(scale > 0, scale, x.std(axis=0))
    # Ranks keep apart the points that crowd a singular edge at very different heights.
    a, b = _links(x / scale + 3 * np.argsort(np.argsort(x, axis=0), axis=0) / _SCOUTS)
    halfway = transformed.log_density((x[a] + x[b]) / 2)
    heights = np.array([log_f[a], log_f[b], halfway[0]])
    lowest = np.argmin(heights, axis=0)
    passes = np.choose(lowest, heights)
    pass_variance = np.choose(lowest, [variance[a], variance[b], halfway[1]])

    # Each scout's hill is known by its highest scout.
    hill, highest = np.arange(_SCOUTS), int(np.argmax(log_f))
    tops, lesser = [], []
    for edge in np.argsort(-passes):
        low, high = sorted((hill[a[edge]], hill[b[edge]]), key=lambda k: log_f[k])
        if low != high:
            hill[hill == low] = high
            if _stands_out(log_f[low], variance[low], passes[edge], pass_variance[edge]):
                tops.append(low)
            elif high == highest:
                lesser.append(low)

    # The highest scout need not stand on the highest bump of its hill.
    rivals = [highest, *sorted(lesser, key=lambda k: -log_f[k])[:_CLIMBS]]
    found = [max((_climb(transformed, x[k], scale) for k in rivals), key=lambda top: top[0])]
    found += [_climb(transformed, x[k], scale) for k in tops]
    modes: list[Array] = []
    for _, point in sorted(found, key=lambda top: -top[0]):
        if all(_parted(transformed, point, mode, scale) for mode in modes):
            modes.append(point)
    return np.array(modes)


def _stands_out(log_top: float, top_variance: float, log_dip: float, dip_variance: float) -> bool:
    """On the square-root scale, as for one variable."""
    ratio = np.exp((log_dip - log_top) / 2)
    return bool(2 * (1 - ratio) > _STANDS_OUT * np.sqrt(top_variance + ratio**2 * dip_variance))


def _parted(transformed: TransformedMixture, lower: Array, higher: Array, scale: Array) -> bool:
    """Whether even the straight way between two peaks dips. Scouts can miss a narrow ridge."""
    log_f, variance = transformed.log_density(np.linspace(lower, higher, 33))
    dip = np.argmin(log_f)
    apart = np.abs((lower - higher) / scale).max() > 0.02
    return bool(apart) and _stands_out(log_f[0], variance[0], log_f[dip], variance[dip])


def _links(x: Array) -> Array:
    """(2, m) pairs that join each point to its neighbours, and all the points into one piece."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    near = KDTree(x).query(x, _NEIGHBOURS + 1)[1][:, 1:]
    links = np.array([np.repeat(np.arange(len(x)), _NEIGHBOURS), near.ravel()])
    while True:
        graph = coo_array((np.ones(links.shape[1]), links), shape=(len(x), len(x)))
        count, piece = connected_components(graph, directed=False)
        if count == 1:
            return links
        for k in range(count):
            inside, outside = np.flatnonzero(piece == k), np.flatnonzero(piece != k)
            distance, nearest = KDTree(x[outside]).query(x[inside])
            bridge = np.argmin(distance)
            links = np.column_stack([links, [inside[bridge], outside[nearest[bridge]]]])


def _climb(transformed: TransformedMixture, start: Array, scale: Array) -> tuple[float, Array]:
    # Short first steps cannot leap to another hill.
    top = maximise(transformed.height, start, scale > 0, scale / 20, transformed.box)
    # Against a singular edge the slope never eases, and would stall the other variables.
    steep = np.abs(transformed.height(top)[1]) * scale > 100
    if steep.any():
        top = maximise(transformed.height, top, ~steep, scale / 20, transformed.box)
    return transformed.height(top)[0], top
