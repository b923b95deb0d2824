"""The shape of a noisy curve: its significant peaks and its highest-density region."""

import bisect
import heapq
import itertools
import math

import numpy as np

from mcmckde.core.types import Array


def significant_peaks(height: Array, relative_error: Array, threshold: float) -> Array:
    """Indices of the peaks that rise `threshold` standard errors above the dip to a higher one.

    Heights are compared as square roots, on which the error of a count is constant: an isolated
    draw is two standard errors above zero. The least significant dip is merged across, repeatedly.
    """
    rises = np.concatenate([[height[0] > 0], height[1:] > height[:-1], [False]])
    peaks = np.flatnonzero(rises[:-1] & ~rises[1:]).tolist()
    if len(peaks) < 2:
        return np.array(peaks, dtype=np.int64)
    root = np.sqrt(height).tolist()
    error = (np.sqrt(height) * relative_error / 2).tolist()
    # By peak: its neighbours, and the dip before it.
    before, after = dict(zip(peaks[1:], peaks, strict=False)), dict(itertools.pairwise(peaks))
    dips = {b: a + int(height[a:b].argmin()) for a, b in after.items()}

    def scored(left: int, right: int) -> tuple[float, int, int]:
        peak, dip = right if root[right] < root[left] else left, dips[right]
        spread = math.hypot(error[peak], error[dip])
        return (root[peak] - root[dip]) / spread if spread > 0 else math.inf, left, right

    queue, kept = sorted(itertools.starmap(scored, after.items())), set(peaks)
    while queue and queue[0][0] < threshold:
        _, left, right = heapq.heappop(queue)
        if left in kept and right in kept:
            kept.remove(gone := right if root[right] < root[left] else left)
            left, right = before.pop(gone, -1), after.pop(gone, -1)
            before[right], after[left] = left, right
            if min(left, right) >= 0:
                dips[right] = min(dips[right], dips[gone], key=root.__getitem__)
                heapq.heappush(queue, scored(left, right))
    return np.array(sorted(kept), dtype=np.int64)


def remove_noise_peaks(x: Array, height: Array, peaks: Array) -> Array:
    """The closest curve whose only maxima are `peaks`, by isotonic regression on each slope."""
    from scipy.optimize import isotonic_regression

    dips = [a + int(np.argmin(height[a:b])) for a, b in itertools.pairwise(peaks)]
    smooth, width = height.copy(), np.gradient(x) if len(x) > 1 else np.ones(1)
    for first, peak, last in zip([0, *dips], peaks, [*dips, len(x) - 1], strict=True):
        for part, rising in ((slice(first, peak + 1), True), (slice(peak, last + 1), False)):
            steps = np.diff(height[part])
            if not np.all(steps > 0 if rising else steps < 0):
                fit = isotonic_regression(height[part], weights=width[part], increasing=rising)
                # Joining the middles of the pooled blocks leaves no flat stretch.
                middles = (x[part][fit.blocks[:-1]] + x[part][fit.blocks[1:] - 1]) / 2
                middles[0], middles[-1] = x[part][0], x[part][-1]
                smooth[part] = np.interp(x[part], middles, fit.x[fit.blocks[:-1]])
    # A perfectly flat curve is still ranked, by the distance from its peak.
    return smooth * (1 - 1e-9 * np.abs(x - x[peaks[0]]) / (np.ptp(x) or 1.0))


def highest_density_region(x: Array, height: Array, cdf: Array, prob: float) -> Array:
    """The (k, 2) pieces of {height >= level} that hold `prob` (Hyndman 1996).

    The height and the cdf are linear between the points, so the mass above a level is linear in it
    between adjacent heights.
    """
    top, mass = np.maximum(height[1:], height[:-1]), cdf[1:] - cdf[:-1]
    span = np.abs(height[1:] - height[:-1])
    above = np.empty(len(span))

    def mass_above(level: float) -> float:
        np.subtract(top, level, out=above).clip(0, span, out=above)
        np.divide(above, span, out=above, where=span > 0)
        return float(above @ mass + flat_mass[flat_height >= level].sum())

    flat_height, flat_mass = top[span == 0], mass[span == 0]
    levels = np.sort(height)
    k = max(bisect.bisect_left(levels, True, key=lambda level: mass_above(level) < prob), 1)
    level = levels[k - 1]
    if k < len(levels):
        more, less = mass_above(np.nextafter(level, np.inf)), mass_above(levels[k])
        if more > prob:
            level += (levels[k] - level) * (more - prob) / (more - less)
    inside = height >= level
    i = np.flatnonzero(inside[1:] != inside[:-1])
    crossings = x[i] + (level - height[i]) / (height[i + 1] - height[i]) * (x[i + 1] - x[i])
    return np.concatenate([x[:1][inside[:1]], crossings, x[-1:][inside[-1:]]]).reshape(-1, 2)
