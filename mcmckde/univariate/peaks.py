"""The shape of a noisy curve: its significant peaks and its highest-density region."""

import itertools
import math

import numpy as np

from mcmckde.core.jit import jit_nogil
from mcmckde.core.types import Array


@jit_nogil
def significant_peaks(height: Array, relative_error: Array, threshold: float) -> Array:
    """Indices of the peaks that rise `threshold` standard errors above the dip to a higher one.

    Heights are compared as square roots, on which the error of a count is constant: an isolated
    draw is two standard errors above zero.
    """
    n = len(height)
    peaks, dips = np.empty(n, np.int64), np.empty(n, np.int64)
    count = lowest = 0
    for i in range(n):
        lowest = i if height[i] < height[lowest] else lowest
        if (
            height[i] > 0
            and (i == 0 or height[i] > height[i - 1])
            and (i == n - 1 or height[i] >= height[i + 1])
        ):
            peaks[count], dips[count], count, lowest = i, lowest, count + 1, i
    # dips[k] lies between peaks k - 1 and k. Merge across the least significant one, and repeat.
    while count > 1:
        weakest, least = 0, np.inf
        for k in range(1, count):
            peak = peaks[k] if height[peaks[k]] < height[peaks[k - 1]] else peaks[k - 1]
            top, bottom = math.sqrt(height[peak]), math.sqrt(height[dips[k]])
            error = math.hypot(top * relative_error[peak], bottom * relative_error[dips[k]]) / 2
            score = (top - bottom) / error if error > 0 else np.inf
            if score < least:
                weakest, least = k, score
        if least >= threshold:
            break
        gone = weakest if height[peaks[weakest]] < height[peaks[weakest - 1]] else weakest - 1
        if gone + 1 < count and height[dips[gone]] < height[dips[gone + 1]]:
            dips[gone + 1] = dips[gone]
        for k in range(gone, count - 1):
            peaks[k], dips[k] = peaks[k + 1], dips[k + 1]
        count -= 1
    return peaks[:count].copy()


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


@jit_nogil
def highest_density_region(x: Array, height: Array, cdf: Array, prob: float) -> Array:
    """The (k, 2) pieces of {height >= level} that hold `prob` (Hyndman 1996).

    The level is found by bisection, with the height and the cdf linear between the points.
    """
    pieces = np.empty((len(x), 2))
    low, high, count = 0.0, 0.0, 0
    for i in range(len(x)):
        high = max(high, height[i])
    for iteration in range(81):
        level = low if iteration == 80 else (low + high) / 2 if low > 0 else high / 16
        mass, count = 0.0, 0
        if height[0] >= level:
            pieces[0, 0], mass = x[0], -cdf[0]
        for i in range(len(x) - 1):
            if (height[i] >= level) != (height[i + 1] >= level):
                share = (level - height[i]) / (height[i + 1] - height[i])
                rising = height[i + 1] >= level
                pieces[count, 0 if rising else 1] = x[i] + share * (x[i + 1] - x[i])
                mass += (-1 if rising else 1) * (cdf[i] + share * (cdf[i + 1] - cdf[i]))
                count += not rising
        if height[-1] >= level:
            pieces[count, 1], mass, count = x[-1], mass + cdf[-1], count + 1
        low, high = (level, high) if mass >= prob else (low, level)
    return pieces[:count].copy()
