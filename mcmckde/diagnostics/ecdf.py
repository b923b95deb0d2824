"""The draws' distribution function, with each value spread halfway to its nearer neighbour.

That undoes rounding, to whatever digits, and changes unrounded draws very little.
"""

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.order_statistics import clip
from mcmckde.core.types import Array


class SmoothedECDF:
    """The function in standard units, z = (x - origin) / unit, computed from the sorted draws."""

    def __init__(self, draws: Draws) -> None:
        self.origin, self.unit = draws.median, draws.robust_sd
        lower, upper = (float(end - self.origin) / self.unit for end in draws.bounds[0])
        self.support = lower, upper
        self._x, self._cumulative = draws.ascending[0], draws.cumulative
        self._has_ties = len(draws.distinct) < draws.n

    def quantile(self, q: Array | list[float]) -> Array:
        q, n = np.asarray(q), len(self._x)
        at = self._cumulative.searchsorted(q) - 1 if self._cumulative.size else (q * n).astype(int)
        left, right, below, above = self._cells(clip(at, 0, n - 1))
        share = np.divide(
            q - below, above - below, np.ones(len(q)), where=(q < 1) & (above > below)
        )
        return left + (right - left) * clip(share, 0, 1)

    def bin_masses(self, edges: Array) -> Array:
        """The mass between ascending edges that enclose all the draws."""
        inner = edges[1:-1]
        # An edge lies in the cell of the draw on one side of it, or between the two.
        at = self._x.searchsorted(self.origin + self.unit * inner)
        cells = self._cells(
            np.concatenate([np.maximum(at - 1, 0), np.minimum(at, len(self._x) - 1)])
        )
        before, after = np.array(cells).reshape(4, 2, -1).transpose(1, 0, 2)
        left, right, below, above = np.where(inner < after[0], before, after)
        share = np.divide(inner - left, right - left, 1.0 * (inner > left), where=right > left)
        total = np.concatenate([[0], below + (above - below) * clip(share, 0, 1), [1]])
        total = np.maximum.accumulate(total)
        return total[1:] - total[:-1]

    def _cells(self, k: Array) -> tuple[Array, Array, Array, Array]:
        """The ends of the intervals that these draws and their ties are spread over, and the mass
        below each end."""
        x, value = self._x, self._x[k]
        first, stop = k, k + 1
        if self._has_ties:
            first, stop = x.searchsorted(value), x.searchsorted(value, "right")
        # Past either end the index wraps round, which makes that gap the whole range.
        gap = np.minimum(np.abs(value - x[first - 1]), np.abs(x.take(stop, mode="wrap") - value))
        # The spread is capped, since the gap beside an isolated draw is not due to rounding.
        z, half = (value - self.origin) / self.unit, np.minimum(gap / (2 * self.unit), 0.5)
        ends = np.maximum(z - half, self.support[0]), np.minimum(z + half, self.support[1])
        if self._cumulative.size:
            return *ends, self._cumulative[first], self._cumulative[stop]
        return *ends, first / len(x), stop / len(x)
