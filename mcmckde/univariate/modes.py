"""Modes and highest-density regions, of a curve and of a discrete variable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmckde.core.types import Array
from mcmckde.univariate import peaks
from mcmckde.univariate.curves.curve import TabulatedCurve

# A mode exceeds the dip beside it by this many standard errors. It was set by hand, above the 2
# that a single isolated draw reaches.
_PEAK_THRESHOLD = 3.0


@dataclass(frozen=True, eq=False)
class PeakAnalysis:
    """Heights at ascending points, and which of their peaks are significant."""

    x: Array
    height: Array
    relative_error: Array
    period: float = 0.0

    @cached_property
    def _order(self) -> Array:
        """The points from end to end; a circle is cut at its lowest."""
        if not self.period:
            return np.arange(len(self.x))
        count = len(self.x) - (self.x[-1] - self.x[0] >= self.period)
        return np.roll(np.arange(count), -int(np.argmin(self.height[:count])))

    @cached_property
    def _peaks(self) -> Array:
        order = self._order
        return peaks.significant_peaks(
            self.height[order], self.relative_error[order], _PEAK_THRESHOLD
        )

    @property
    def peaks(self) -> Array:
        return np.sort(self._order[self._peaks])

    @cached_property
    def ranking(self) -> Array:
        """The heights without the insignificant peaks, so that none of those splits a region."""
        order = self._order
        x = self.x[order] + self.period * (order < order[0])
        ranking = np.empty(len(self.x))
        ranking[order] = peaks.remove_noise_peaks(x, self.height[order], self._peaks)
        ranking[len(order) :] = ranking[0]
        return ranking


def refine_mode(table: TabulatedCurve, k: int) -> float:
    """Where the parabola through log f at knot k and its neighbours is highest."""
    if k in (0, len(table.x) - 1) or not np.isfinite(table.log_height[k - 1 : k + 2]).all():
        return float(table.x[k])
    before, after = np.diff(table.x[k - 1 : k + 2])
    rise, fall = table.log_height[k] - table.log_height[[k - 1, k + 1]]
    share = rise * after / (rise * after + fall * before) if rise + fall > 0 else 0.5
    return float(table.x[k] + (share * (before + after) - before) / 2)


def merge_intervals(pieces: Array) -> Array:
    """The union of (k, 2) intervals, as ascending intervals that do not meet."""
    pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
    reach = np.maximum.accumulate(pieces[:, 1])
    first = np.append(True, pieces[1:, 0] > reach[:-1])
    return np.column_stack([pieces[first, 0], reach[np.roll(first, -1)]])
