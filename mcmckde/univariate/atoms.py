"""Point masses: which values of the draws are atoms.

An atom is a value that a chain returns to. A value that Metropolis merely repeats is not an atom,
and neither is a rounded value, whose neighbours are as common as it is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.diagnostics.ties import run_starts
from mcmckde.univariate.curves.curve import TabulatedCurve
from mcmckde.univariate.modes import PeakAnalysis

# Fractional values are taken as a discrete variable only when there are this few (set by hand).
# Rounding a continuous variable to a fifth of its sd still leaves more.
_FEW_VALUES = 20

# Among continuous draws, an atom is visited `_SPIKE_RATIO` times as often as its neighbours on each
# side, holds a minimum mass, and passes a Bonferroni-corrected Poisson test. All were set by hand.
_NEIGHBOURS = 15
_SPIKE_RATIO = 3
_MIN_SPIKE_MASS = 0.002
_FAMILYWISE_LEVEL = 1e-3


def find_atoms(draws: Draws) -> Array:
    """The values that are atoms, ascending."""
    x, distinct = draws.ascending[0], draws.distinct
    if len(distinct) == 1:
        return distinct
    # From 2^53 on every float is whole, which says nothing about the variable.
    whole = x[0] % 1 == 0 and max(-x[0], x[-1]) < 2**53 and not np.any(distinct % 1)
    if whole and x[-1] - x[0] < 2 * len(distinct):
        return distinct
    if len(distinct) == draws.n:
        return distinct[:0]

    visited = draws.x[run_starts(draws)]
    if len(visited) == len(draws.chains):
        return distinct
    if len(visited) == len(distinct):
        return distinct[:0]
    if len(visited) > 2 * len(distinct) and (whole or len(distinct) <= _FEW_VALUES):
        return distinct
    visits = np.unique(visited, return_counts=True)[1]
    # Chains that all start from one value have not come back to it.
    np.subtract.at(visits, np.searchsorted(distinct, draws.x[draws.starts[:-1]]), 1)
    held = np.diff(np.append(np.searchsorted(x, distinct), draws.n)) / draws.n
    visits = np.maximum(visits, 1)
    likely = np.flatnonzero((visits >= _SPIKE_RATIO) & (held >= _MIN_SPIKE_MASS))
    return distinct[[k for k in likely.tolist() if _is_spike(visits, k)]]


def _is_spike(visits: Array, k: int) -> bool:
    """Whether value k is visited more often than chance coincidence with its neighbours allows."""
    from scipy.special import pdtrc

    others = np.append(visits[max(k - _NEIGHBOURS, 0) : k], visits[k + 1 : k + 1 + _NEIGHBOURS])
    typical = np.median(others)
    if typical > 1:
        # On a lattice the nearest values show what a steep but continuous density gives here.
        nearest = [visits[j] for j in (k - 1, k + 1) if 0 <= j < len(visits)]
        typical = max(typical, min(nearest))
    ordinary = others[others <= _SPIKE_RATIO * typical + 2].mean()
    rate = max(min(2 * (ordinary - 1), ordinary), typical - 1, 1 / len(visits))
    p_value = pdtrc(visits[k] - 2, rate)
    return bool(visits[k] >= _SPIKE_RATIO * typical and p_value * len(visits) < _FAMILYWISE_LEVEL)


@dataclass(frozen=True, eq=False)
class PointMasses:
    """The atoms of a distribution: ascending values and their probabilities."""

    values: Array
    masses: Array
    shape: PeakAnalysis | None = None
    """For a variable that is all atoms: the values, with a point in each gap between them."""
    size: float = np.inf
    """The effective sample size behind the masses of such a variable."""
    smooth: TabulatedCurve | None = None
    """The curve that ranks its values, if they are many."""

    @classmethod
    def discrete(
        cls, values: Array, masses: Array, size: float, smooth: TabulatedCurve | None, period: float
    ) -> Self:
        """Atoms from an effective sample `size`. If they are many, `smooth` ranks them."""
        gaps = np.diff(values, append=values[:1] + period) if period else np.diff(values)
        wide = gaps > 1.5 * gaps.min(initial=np.inf)
        x = np.sort(np.append(values, (values[: len(gaps)] + gaps / 2)[wide]))
        if smooth is not None:
            height, error = (
                np.interp(x, smooth.x, y) for y in (smooth.height, smooth.relative_error)
            )
            return cls(values, masses, PeakAnalysis(x, height, error, period), size, smooth)
        height = np.zeros(len(x))
        height[np.searchsorted(x, values)] = masses
        return cls(
            values,
            masses,
            PeakAnalysis(x, height, 1 / np.sqrt(np.maximum(size * height, 1e-9)), period),
            size,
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
            taken = self.values[_take_highest(self.masses, self.masses, prob)]
            return np.column_stack([taken, taken])
        x, ranking = self.shape.x, self.shape.ranking
        at = np.searchsorted(x, self.values)
        taken = _take_highest(ranking[at], self.masses, prob)
        inside = ranking >= ranking[at][taken].min()
        inside[at] = taken
        piece = np.cumsum(~inside)[at][taken]
        values, first = self.values[taken], np.append(True, np.diff(piece) > 0)
        return np.column_stack([values[first], values[np.roll(first, -1)]])

    def _nearest(self, x: Array) -> Array:
        return self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)]


NO_ATOMS = PointMasses(np.empty(0), np.empty(0))


def _take_highest(rank: Array, masses: Array, prob: float) -> Array:
    order = np.argsort(-rank, kind="stable")
    taken = np.zeros(len(rank), dtype=bool)
    taken[order[: np.searchsorted(np.cumsum(masses[order]), prob - 1e-12) + 1]] = True
    return taken
