"""Modes and highest-density regions, of a curve and of a discrete variable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcmckde.core.draws import Array
from mcmckde.univariate import peaks
from mcmckde.univariate.curves.curve import TabulatedCurve

# Standard errors by which a peak must top the dip beside it. A lone draw reaches 2.
_STANDS_OUT = 3.0


@dataclass(frozen=True, eq=False)
class PeakAnalysis:
    """Heights at ascending points, with the bumps that are only noise told apart."""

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
        return peaks.significant_peaks(self.height[order], self.relative_error[order], _STANDS_OUT)

    @property
    def peaks(self) -> Array:
        return np.sort(self._order[self._peaks])

    @cached_property
    def ranking(self) -> Array:
        """The heights without the noise bumps, so that none of them splits a region."""
        order = self._order
        x = self.x[order] + self.period * (order < order[0])
        ranking = np.empty(len(self.x))
        ranking[order] = peaks.remove_noise_peaks(x, self.height[order], self._peaks)
        ranking[len(order) :] = ranking[0]
        return ranking


@dataclass(frozen=True, eq=False)
class PointMasses:
    values: Array
    masses: Array
    shape: PeakAnalysis | None = None
    """For a variable that is all atoms: the values, with a point in each gap between them."""

    @classmethod
    def discrete(
        cls, values: Array, masses: Array, size: float, guide: TabulatedCurve | None, period: float
    ) -> Self:
        """Atoms worth `size` independent draws. If they are many, a smooth `guide` ranks them."""
        gaps = np.diff(values, append=values[:1] + period) if period else np.diff(values)
        wide = gaps > 1.5 * gaps.min(initial=np.inf)
        x = np.sort(np.append(values, (values[: len(gaps)] + gaps / 2)[wide]))
        if guide is not None:
            height, error = (np.interp(x, guide.x, y) for y in (guide.height, guide.relative_error))
            return cls(values, masses, PeakAnalysis(x, height, error, period))
        height = np.zeros(len(x))
        height[np.searchsorted(x, values)] = masses
        return cls(
            values,
            masses,
            PeakAnalysis(x, height, 1 / np.sqrt(np.maximum(size * height, 1e-9)), period),
        )

    @property
    def modes(self) -> Array:
        if self.shape is None:
            return self.values
        return np.unique(self._nearest(self.shape.x[self.shape.peaks]))

    @property
    def mode(self) -> float:
        if self.shape is None:
            return float(self.values[np.argmax(self.masses)])
        return float(self._nearest(self.shape.x[[np.argmax(self.shape.height)]])[0])

    def region(self, prob: float) -> Array:
        """The fewest values that hold `prob`, or all of them, as (k, 2) pieces."""
        if self.shape is None:
            taken = self.values[_heaviest(self.masses, self.masses, prob)]
            return np.column_stack([taken, taken])
        x, ranking = self.shape.x, self.shape.ranking
        at = np.searchsorted(x, self.values)
        taken = _heaviest(ranking[at], self.masses, prob)
        inside = ranking >= ranking[at][taken].min()
        inside[at] = taken
        piece = np.cumsum(~inside)[at][taken]
        values, first = self.values[taken], np.append(True, np.diff(piece) > 0)
        return np.column_stack([values[first], values[np.roll(first, -1)]])

    def _nearest(self, x: Array) -> Array:
        return self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)]


NO_ATOMS = PointMasses(np.empty(0), np.empty(0))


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


def _heaviest(rank: Array, masses: Array, prob: float) -> Array:
    order = np.argsort(-rank, kind="stable")
    taken = np.zeros(len(rank), dtype=bool)
    taken[order[: np.searchsorted(np.cumsum(masses[order]), prob - 1e-12) + 1]] = True
    return taken
