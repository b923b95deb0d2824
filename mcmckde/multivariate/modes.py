"""The modes of a joint density that are significant against Monte Carlo error."""

import numpy as np

from mcmckde.core.maximisation import maximise
from mcmckde.core.types import Array
from mcmckde.multivariate.transformed_mixture import TransformedMixture

# These three were set by hand, to balance speed against the chance of missing a mode.
_SAMPLE_SIZE = 1500
_NEIGHBOURS = 10
_EXTRA_STARTS = 8

# Set by hand. In several dimensions there are more places for a chance mode than in one.
_CRITICAL_Z = 3.5


def find_modes(density: TransformedMixture) -> Array:
    """Find the (k, d) modes, highest first.

    Points drawn from the density are linked to their nearest neighbours, and clusters are merged
    along the links in decreasing order of density, as in persistence-based clustering (Chazal et
    al. 2013). A cluster that meets a higher one has its own mode only if its peak is significantly
    above the saddle between them.
    """
    x = density.sample(_SAMPLE_SIZE, np.random.default_rng(0))
    log_f, variance = density.log_density(x)
    scale = np.subtract(*np.quantile(x, [0.75, 0.25], axis=0))
    scale = np.where(scale > 0, scale, x.std(axis=0))
    # Ranks keep apart the points that crowd a singular edge at very different densities.
    a, b = _neighbour_graph(
        x / scale + 3 * np.argsort(np.argsort(x, axis=0), axis=0) / _SAMPLE_SIZE
    )
    halfway = density.log_density((x[a] + x[b]) / 2)
    log_densities = np.array([log_f[a], log_f[b], halfway.log_f])
    lowest = np.argmin(log_densities, axis=0)
    saddles = np.choose(lowest, log_densities)
    saddle_variance = np.choose(lowest, [variance[a], variance[b], halfway.variance])

    # Each cluster is labelled by its highest point.
    cluster, highest = np.arange(_SAMPLE_SIZE), int(np.argmax(log_f))
    significant, merged = [], []
    for edge in np.argsort(-saddles):
        low, high = sorted((cluster[a[edge]], cluster[b[edge]]), key=lambda k: log_f[k])
        if low != high:
            cluster[cluster == low] = high
            if _is_significant(log_f[low], variance[low], saddles[edge], saddle_variance[edge]):
                significant.append(low)
            elif high == highest:
                merged.append(low)

    # The highest sampled point need not be nearest to the highest local maximum of its cluster.
    starts = [highest, *sorted(merged, key=lambda k: -log_f[k])[:_EXTRA_STARTS]]
    found = [max((_maximise_from(density, x[k], scale) for k in starts), key=lambda peak: peak[0])]
    found += [_maximise_from(density, x[k], scale) for k in significant]
    modes: list[Array] = []
    for _, point in sorted(found, key=lambda peak: -peak[0]):
        if all(_are_separated(density, point, mode, scale) for mode in modes):
            modes.append(point)
    return np.array(modes)


def _is_significant(
    log_peak: float, peak_variance: float, log_dip: float, dip_variance: float
) -> bool:
    """A z test that the peak exceeds the dip, on the square-root scale as for one variable."""
    ratio = np.exp((log_dip - log_peak) / 2)
    return bool(2 * (1 - ratio) > _CRITICAL_Z * np.sqrt(peak_variance + ratio**2 * dip_variance))


def _are_separated(density: TransformedMixture, lower: Array, higher: Array, scale: Array) -> bool:
    """Whether the density dips significantly on the line between two peaks. The sampled points can
    miss a narrow ridge that joins them."""
    log_f, variance = density.log_density(np.linspace(lower, higher, 33))
    dip = np.argmin(log_f)
    apart = np.abs((lower - higher) / scale).max() > 0.02
    return bool(apart) and _is_significant(log_f[0], variance[0], log_f[dip], variance[dip])


def _neighbour_graph(x: Array) -> Array:
    """The (2, m) edges of the nearest-neighbour graph, with more added until it is connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    near = KDTree(x).query(x, _NEIGHBOURS + 1)[1][:, 1:]
    links = np.array([np.repeat(np.arange(len(x)), _NEIGHBOURS), near.ravel()])
    while True:
        graph = coo_array((np.ones(links.shape[1]), links), shape=(len(x), len(x)))
        count, component = connected_components(graph, directed=False)
        if count == 1:
            return links
        for k in range(count):
            inside, outside = np.flatnonzero(component == k), np.flatnonzero(component != k)
            distance, nearest = KDTree(x[outside]).query(x[inside])
            bridge = np.argmin(distance)
            links = np.column_stack([links, [inside[bridge], outside[nearest[bridge]]]])


def _maximise_from(density: TransformedMixture, start: Array, scale: Array) -> tuple[float, Array]:
    # Short first steps keep the search near this mode.
    peak = maximise(density.value_and_gradient, start, scale > 0, scale / 20, density.box)
    # At a singular bound the gradient stays large, which would stall the other variables.
    steep = np.abs(density.value_and_gradient(peak)[1]) * scale > 100
    if steep.any():
        peak = maximise(density.value_and_gradient, peak, ~steep, scale / 20, density.box)
    return density.value_and_gradient(peak)[0], peak
