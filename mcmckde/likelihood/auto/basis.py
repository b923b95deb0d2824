"""The terms in which a log-likelihood is expanded about its peak."""

import itertools
from collections.abc import Iterator

import numpy as np

from mcmckde.core.types import Array

# Terms above degree two are powers of t = S tanh(z / S), so they are bounded beyond the draws. S
# was set by hand; benchmarks/tuning_joint.py varies it.
_SATURATION = 4.0


class Basis:
    """All monomials of degree one and two in whitened coordinates z, and higher ones with fewer
    interactions as the dimension grows: to degree four, or if `rich` and d is small, to eight."""

    def __init__(self, d: int, *, rich: bool = False) -> None:
        widest = dict(enumerate(_interactions(d, rich), start=1))
        self._top = len(widest)
        terms = [
            np.bincount(factors, minlength=d)
            for degree, most in widest.items()
            for factors in itertools.combinations_with_replacement(range(d), degree)
            if len(set(factors)) <= most
        ]
        self.powers = np.array(terms)
        self.degree = self.powers.sum(axis=1)
        self.higher = self.degree > 2
        # Each term is a product of rows of `_tables`; 0, a row of ones, fills the spare places.
        self._rows = np.zeros((len(terms), min(d, max(widest.values()))), dtype=int)
        self._members: list[list[tuple[int, int]]] = [[] for _ in range(d)]
        for term, powers in enumerate(terms):
            for place, k in enumerate(np.flatnonzero(powers)):
                self._rows[term, place] = (2 + self._top) * k + powers[k] + 2 * self.higher[term]
                self._members[k].append((term, place))

    def values(self, z: Array, terms: Array | slice = slice(None)) -> Array:
        """The (terms, n) values at (n, d) points."""
        table, rows = _tables(z, self._top)[0], self._rows[terms]
        out = table[rows[:, 0]]
        for place in range(1, rows.shape[1]):
            out *= table[rows[:, place]]
        return out

    def derivatives(self, z: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each coordinate: the terms that hold it, and their first and second derivatives."""
        table, first, second = _tables(z, self._top)
        for members in self._members:
            terms, places = np.transpose(members)
            own, rest = self._rows[terms, places], self._rows[terms]
            rest[np.arange(len(terms)), places] = 0
            # With the rows of ones last, they need not be multiplied in.
            rest = np.sort(rest, axis=1)[:, ::-1]
            others = table[rest[:, 0]]
            for place in range(1, np.count_nonzero(rest.any(axis=0))):
                others *= table[rest[:, place]]
            yield terms, others * first[own], others * second[own]

    def jacobian(self, z: Array) -> Array:
        """(d, terms): each term's gradient at one point."""
        table, first, _ = _tables(z[None], self._top)[..., 0]
        places = np.arange(self._rows.shape[1])
        # (terms, place of the factor that is differentiated, place)
        rows = self._rows[:, None, :]
        slopes = np.where(places[:, None] == places, first[rows], table[rows]).prod(axis=2)
        # The rows of ones have the coordinate -1, a spare one.
        out, terms = np.zeros((len(z) + 1, len(slopes))), np.arange(len(slopes))[:, None]
        out[(self._rows - 1) // (2 + self._top), terms] = slopes
        return out[:-1]


def _interactions(d: int, rich: bool) -> tuple[int, ...]:
    """The most variables that a term of each degree, from one up, may involve. Set by hand, to keep
    to a few hundred terms."""
    if rich and d <= 3:
        return 1, 2, 3, 3, 3, 3, 2, 2
    if rich and d <= 6:
        return 1, 2, 3, 4, 2, 2
    if d <= 4:
        return 1, 2, 3, 4
    return (1, 2, 3, 2) if d <= 10 else (1, 2, 2, 1)


def _tables(z: Array, top: int) -> Array:
    """Ones, then z, z^2, t, t^2, ..., t^top for each coordinate; and their two derivatives."""
    z = z.T
    tanh = np.tanh(z / _SATURATION)
    t, t1, zero = _SATURATION * tanh, 1 - tanh**2, np.zeros(z.shape)
    t2 = -2 * tanh * t1 / _SATURATION
    lower = list(itertools.accumulate([t] * (top - 1), np.multiply, initial=zero + 1))
    values = [z, z * z, *(t * power for power in lower)]
    first = [zero + 1, 2 * z, *((m + 1) * power * t1 for m, power in enumerate(lower))]
    second = [zero, zero + 2, t2]
    second += [(m + 1) * (lower[m] * t2 + m * lower[m - 1] * t1**2) for m in range(1, top)]
    tables = np.zeros((3, 1 + len(values) * len(z), z.shape[1]))
    tables[0, 0] = 1
    for table, rows in zip(tables, (values, first, second), strict=True):
        for k, row in enumerate(rows):
            table[1 + k :: len(rows)] = row
    return tables
