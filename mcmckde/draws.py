"""`Draws`: the validated plain arrays that every numerical layer takes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmckde.errors import BoundsError, InputError, listed

Array = NDArray[Any]
Interval = tuple[float, float]

OPEN: Interval = (-np.inf, np.inf)

# Squares of differences between draws must stay finite and non-zero in float64.
LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Draws:
    """Finite draws of `d` variables, with the chains laid end to end. Build with `Draws.of`."""

    values: Array
    """Shape (n, d), float64. Never a view of the user's data."""
    starts: Array
    """Chain c is rows `starts[c]:starts[c + 1]`. No chain is empty."""
    weights: Array
    """Shape (n,), positive, of mean one."""
    names: tuple[Hashable, ...]
    chains: tuple[Hashable, ...]
    bounds: tuple[Interval, ...]
    """Per variable, with infinite ends where open."""
    declared: tuple[bool, ...]
    """Per variable: the user gave the bounds, so no edge is to be looked for within them."""
    rows: Array
    """Where each draw stood among those given, before any was dropped."""
    independent: bool = False
    """The order of the draws means nothing."""
    circular: bool = False
    dropped: int = 0
    """How many draws were left out because they were not finite."""

    @classmethod
    def of(
        cls,
        values: Array,
        lengths: Sequence[int] | Array,
        *,
        names: Sequence[Hashable] | None = None,
        chains: Sequence[Hashable] | None = None,
        weights: Array | None = None,
        bounds: Sequence[Interval] | None = None,
        declared: Sequence[bool] | None = None,
        independent: bool = False,
        circular: bool = False,
    ) -> Self:
        """Validate (n, d) values that hold chains of the given lengths, one after another."""
        n, d = values.shape
        names = tuple(range(d) if names is None else names)
        who = listed(map(spoken, names))
        stored = values.dtype
        values = real_array(values, who)
        weights = np.ones(n) if weights is None else _checked_weights(weights)
        starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        finite = np.isfinite(values).all(axis=1)
        keep, dropped = finite & (weights > 0), np.count_nonzero(~finite & (weights > 0))
        if not keep.any():
            raise InputError(f"{who}: there are no {'finite ' if n else ''}draws to use.")
        if not keep.all():
            values, weights = values[keep], weights[keep]
            starts = np.concatenate([[0], np.cumsum(keep)])[starts]
        if max(-values.min(), values.max()) > LARGEST:
            raise InputError(f"{who}: draws larger than {LARGEST:g} overflow. Rescale them.")
        declared = [bounds is not None] * d if declared is None else declared
        bounds = tuple([OPEN] * d if bounds is None else bounds)
        for name, column, interval in zip(names, values.T, bounds, strict=True):
            if interval != OPEN and not circular:
                _hold_within(column, interval, stored, spoken(name))
        filled = np.flatnonzero(np.diff(starts))
        return cls(
            values=values,
            starts=np.append(starts[filled], len(values)),
            weights=weights / weights.mean(),
            names=names,
            chains=tuple(c if chains is None else chains[c] for c in filled.tolist()),
            bounds=bounds,
            declared=tuple(declared),
            rows=np.flatnonzero(keep),
            independent=independent,
            circular=circular,
            dropped=int(dropped),
        )

    @property
    def n(self) -> int:
        return self.values.shape[0]

    @property
    def d(self) -> int:
        return self.values.shape[1]

    @property
    def x(self) -> Array:
        """The draws of a single variable, shape (n,)."""
        return self.values.reshape(self.n)

    @property
    def label(self) -> str:
        """The variables, as a message names them."""
        return listed(map(spoken, self.names))

    @property
    def box(self) -> Array:
        """The bounds as a (d, 2) array."""
        return np.array(self.bounds)

    @cached_property
    def weighted(self) -> bool:
        return bool(self.weights.min() < self.weights.max())

    @cached_property
    def size(self) -> float:
        """Kish's effective number of draws: n, unless the weights are unequal."""
        return float(self.n**2 / np.square(self.weights).sum())

    @cached_property
    def ascending(self) -> tuple[Array, Array]:
        """A single variable's draws in ascending order, and their weights."""
        if not self.weighted:
            return np.sort(self.x), self.weights
        order = np.argsort(self.x)
        return self.x[order], self.weights[order]

    @cached_property
    def mean(self) -> Array:
        # Measured from one draw, so that a constant's mean is that constant to the last bit.
        return self.values[0] + self.weights @ (self.values - self.values[0]) / self.n

    @cached_property
    def covariance(self) -> Array:
        centred = self.values - self.mean
        correction = self.size / (self.size - 1) if self.size > 1 else 0.0
        return (centred.T * self.weights) @ centred * (correction / self.n)

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def quantile(self, q: float | Sequence[float] | Array) -> Array:
        """Sample quantiles of a single variable. With equal weights they are NumPy's."""
        x, weights = self.ascending
        if self.weighted:
            rank = np.cumsum(weights) - weights / 2
            return np.interp(rank[0] + np.multiply(q, rank[-1] - rank[0]), rank, x)
        below, share = np.divmod(np.multiply(q, self.n - 1), 1)
        left = below.astype(np.int64)
        return x[left] + share * (x[np.minimum(left + 1, self.n - 1)] - x[left])

    @cached_property
    def scale(self) -> float:
        """min(sd, IQR / 1.349) of a single variable; the sd where the quartiles coincide."""
        lower, upper = self.quantile([0.25, 0.75])
        sd = float(self.sd[0])
        return min(sd, float(upper - lower) / 1.349) or sd

    def column(self, k: int) -> Self:
        """The draws of variable `k` alone."""
        one = slice(k, k + 1)
        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, one]),
            names=self.names[one],
            bounds=self.bounds[one],
            declared=self.declared[one],
        )

    def with_values(self, values: Array) -> Self:
        """The same chains on another scale, where no bounds apply."""
        values = np.ascontiguousarray(values).reshape(self.n, self.d)
        return replace(self, values=values, bounds=(OPEN,) * self.d)

    def subset(self, keep: Array) -> Self:
        """The draws where the boolean mask `keep` holds, still in their chains."""
        starts = np.concatenate([[0], np.cumsum(keep)])[self.starts]
        filled = np.flatnonzero(np.diff(starts))
        weights = self.weights[keep]
        return replace(
            self,
            values=self.values[keep],
            rows=self.rows[keep],
            starts=np.append(starts[filled], len(weights)),
            weights=weights / weights.mean(),
            chains=tuple(self.chains[c] for c in filled),
        )


def spoken(name: Hashable) -> str:
    """A variable as a message names it."""
    return f"column {name}" if isinstance(name, int) else str(name)


def real_array(values: Any, who: str) -> Array:
    """A float64 copy in C order, with masked entries as NaN. Text and complex numbers fail."""
    if type(values) is not np.ndarray and np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, real_array(values.data, who))
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise InputError(f"{who}: complex numbers have no density here. Pass .real or .imag.")
        is_text = array.dtype.kind == "O" and any(isinstance(v, str | bytes) for v in array.flat)
        if array.dtype.kind not in "biufO" or is_text:
            raise InputError(f"{who}: expected numbers, but found values of type {array.dtype}.")
        return np.array(array, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{who}: expected an array of numbers ({error}).") from None


def as_bounds(interval: Interval) -> tuple[float | None, float | None]:
    """As users write them, with `None` for an open end."""
    lower, upper = (float(end) if np.isfinite(end) else None for end in interval)
    return lower, upper


def _checked_weights(weights: Array) -> Array:
    weights = real_array(weights, "weights")
    if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
        raise InputError(
            "weights must be finite, not negative and not all zero. For log weights, pass "
            "exp(log_weights - log_weights.max())."
        )
    return weights / weights.max()


def _hold_within(column: Array, interval: Interval, stored: np.dtype, name: Hashable) -> None:
    """Refuse draws outside the bounds, and pull in those that only rounding put there."""
    rounding = np.finfo(stored if stored.kind == "f" else np.float64).eps
    lower, upper = interval
    outside = (column < lower - rounding * abs(lower)) | (column > upper + rounding * abs(upper))
    if outside.any():
        raise BoundsError(
            f"{name}: {outside.sum()} of {len(column)} draws lie outside the bounds "
            f"{as_bounds(interval)}; they run from {column.min():.6g} to {column.max():.6g}. "
            "Correct the bounds or the draws."
        )
    np.clip(column, lower, upper, out=column)
