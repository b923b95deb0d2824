"""What the slopes show that no spline can follow: a power law at a bound, and kinks."""

import numpy as np

from mcmckde.univariate.gradients.slopes import Slopes

# A power counts if it exceeds this, and so many standard errors. Both were set by hand.
_MIN_POWER, _POWER_Z = 0.02, 4.0

# A jump in the slope is a kink if it exceeds this, in standard units, and so many standard errors,
# between runs of so many draws. All were set by hand; noise reaches about 4 among 4,000 draws.
_MIN_JUMP, _KINK_Z, _RUNS, _MAX_KINKS = 0.2, 5.0, (30, 240), 3


def power_at(slopes: Slopes, bound: float) -> float:
    """The power of the distance r from a bound that the density follows; 0 if none is significant.

    The slope is fitted as power / r + a + b r over the nearest tenth of the draws.
    """
    sign = 1 if bound <= slopes.x[0] else -1
    x, slope, precision = (column[::sign][: max(len(slopes.x) // 10, 5)] for column in slopes)
    distance = sign * (x - bound)
    if not np.isfinite(bound) or distance[0] <= 1e-100 * distance[-1]:
        return 0.0
    r, root = distance / distance[-1], np.sqrt(precision)
    triangle = np.linalg.qr((np.array([r**0, r, 1 / r, sign * slope]) * root).T, mode="r")
    power = triangle[2, 3] / (triangle[2, 2] or np.inf) * distance[-1]
    return float(power) if abs(power) > _MIN_POWER and abs(triangle[2, 3]) > _POWER_Z else 0.0


def find_kinks(slopes: Slopes) -> dict[float, float]:
    """Where the slope jumps, as under a Laplace prior, and by how much. Noisier slopes take longer
    runs to show it."""
    return next(filter(None, (_kinks_between_runs(slopes, run) for run in _RUNS)), {})


def _kinks_between_runs(slopes: Slopes, run: int) -> dict[float, float]:
    """Of four adjacent runs of draws, the jump is the rise in the mean slope between the middle
    two, less the trend of the outer pairs."""
    x, kinks = slopes.x, dict[float, float]()
    if len(x) < 8 * run:
        return kinks
    weight, *sums = (
        np.convolve(slopes.precision * v, np.ones(run), "valid") for v in (1, slopes.slope, x)
    )
    mean, at, weights = (
        [v[k * run : len(v) - (3 - k) * run] for k in range(4)]
        for v in (sums[0] / weight, sums[1] / weight, weight)
    )
    rise, outer = mean[2] - mean[1], mean[1] - mean[0] + mean[3] - mean[2]
    trend = outer * (at[2] - at[1]) / (np.abs(at[1] - at[0] + at[3] - at[2]) + 1e-100)
    z = np.abs(rise - trend) / np.sqrt(2.5 / weights[1] + 2.5 / weights[2])
    z[np.abs(rise) < np.maximum(3 * np.abs(trend), _MIN_JUMP)] = 0
    while len(kinks) < _MAX_KINKS and z.max() > _KINK_Z:
        start = max(int(np.argmax(z)) - run, 0)
        k = start + int(np.argmax(np.abs(rise[start : start + 2 * run])))
        kinks[float(x[k + 2 * run - 1] + x[k + 2 * run]) / 2] = float(rise[k] - trend[k])
        z[max(k - 3 * run, 0) : k + 3 * run] = 0
    return kinks
