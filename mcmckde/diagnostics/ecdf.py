"""The draws' distribution function, with each value spread halfway to its nearer neighbour.

That undoes rounding, to whatever digits, and changes unrounded draws very little.
"""

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.jit import jit
from mcmckde.core.order_statistics import count_below
from mcmckde.core.types import Array

Standardisation = tuple[float, float, float, float]
"""The origin, the unit, and the bounds in standard units."""


class SmoothedECDF:
    """The function in standard units, z = (x - origin) / unit, computed from the sorted draws."""

    def __init__(self, draws: Draws) -> None:
        self.origin, self.unit = draws.median, draws.robust_sd
        lower, upper = (float(end - self.origin) / self.unit for end in draws.bounds[0])
        self.support = lower, upper
        self._sorted = draws.ascending[0], draws.cumulative, (self.origin, self.unit, lower, upper)

    def quantile(self, q: Array | list[float]) -> Array:
        return _quantiles(*self._sorted, np.asarray(q))

    def bin_masses(self, edges: Array) -> Array:
        """The mass between ascending edges that enclose all the draws."""
        return _shares(*self._sorted, edges)


@jit
def _quantiles(x: Array, cumulative: Array, scaling: Standardisation, q: Array) -> Array:
    z = np.empty(len(q))
    for k in range(len(q)):
        at = count_below(cumulative, q[k]) - 1 if len(cumulative) else int(q[k] * len(x))
        left, right, below, mass = _cell(x, cumulative, scaling, min(max(at, 0), len(x) - 1))
        share = (q[k] - below) / mass if q[k] < 1 and mass > 0 else 1.0
        z[k] = left + (right - left) * min(max(share, 0.0), 1.0)
    return z


@jit
def _shares(x: Array, cumulative: Array, scaling: Standardisation, edges: Array) -> Array:
    shares, before = np.empty(len(edges) - 1), 0.0
    for k in range(1, len(edges) - 1):
        # The edge lies in the cell of the draw on one side of it, or between the two.
        at = count_below(x, scaling[0] + scaling[1] * edges[k])
        left, right, below, mass = _cell(x, cumulative, scaling, min(at, len(x) - 1))
        if edges[k] < left and at > 0:
            left, right, below, mass = _cell(x, cumulative, scaling, at - 1)
        if edges[k] > left:
            below += mass * (edges[k] - left) / (right - left) if edges[k] < right else mass
        shares[k - 1], before = max(below - before, 0.0), max(below, before)
    shares[-1] = max(1 - before, 0.0)
    return shares


@jit
def _cell(
    x: Array, cumulative: Array, scaling: Standardisation, k: int
) -> tuple[float, float, float, float]:
    """The interval that draw k and its ties are spread over, and the mass below it and in it."""
    (origin, unit, lower, upper), n, value = scaling, len(x), x[k]
    first = count_below(x, value) if k > 0 and x[k - 1] == value else k
    stop = count_below(x, np.nextafter(value, np.inf)) if k + 1 < n and x[k + 1] == value else k + 1
    before = value - x[first - 1] if first > 0 else np.inf
    after = x[stop] - value if stop < n else np.inf
    # The spread is capped, since the gap beside an isolated draw is not due to rounding.
    z, half = (value - origin) / unit, min(before, after, unit) / unit / 2
    below, above = (
        (cumulative[first], cumulative[stop]) if len(cumulative) else (first / n, stop / n)
    )
    return max(z - half, lower), min(z + half, upper), below, above - below
