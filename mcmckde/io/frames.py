"""A table with a row per draw, as groups."""

import itertools
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array
from mcmckde.core.validation import real_array
from mcmckde.io.columns import column_groups
from mcmckde.io.layout import WEIGHT, stack_chains

# In any letter case. Where a table has several names of one role, the first here counts.
_ROLES = {
    "chain": (".chain", "chain__", "chain"),
    "draw": (".iteration", "iter__", ".draw", "draw__", "draw", "iteration", "iter"),
    "weight": (WEIGHT, ".log_weight", "log_weight", "weight", "weights"),
}
# What pandas, R and spreadsheets call a column of row names, and what people call row numbers.
_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+|__index_level_\d+__")
_COUNTERS = ("index", "level_0", "x", "id", "row", "#", "n", "no", "sample", "step")


def has_role(label: Hashable) -> bool:
    """Whether a column of this name indexes or weights the rows, and is not a variable."""
    return any(_normalise_label(label) in names for names in _ROLES.values())


def frame_groups(
    frame: pd.DataFrame, who: object = "The table", lines: Sequence[int] | Array | None = None
) -> dict[str, xr.Dataset]:
    """Each column is a variable or an element, but for those of chain, draw and weight.

    `lines` are the rows' line numbers, if they come from a text file.
    """
    if levels := [name for name in frame.index.names if has_role(name)]:
        frame = frame.reset_index([name for name in levels if name not in frame.columns])
    if frame.empty:
        raise InputError(f"{who}: holds no draws.")
    table = _Table(frame, who, lines)
    chain, draw, weight = map(table.take, _ROLES)
    labels, values = table.variables()
    rows = table.chains(chain, draw)
    values, weights = stack_chains([values[own] for own in rows])
    if weight is not None:
        given = table.weights(weight)
        weights = np.nan_to_num(stack_chains([given[own] for own in rows]).values)
    return column_groups(labels, values, weights, who)


class _Table:
    def __init__(
        self, frame: pd.DataFrame, who: object, lines: Sequence[int] | Array | None
    ) -> None:
        self.frame, self.who, self.lines = frame, who, lines
        self.labels = [n.strip() if isinstance(n, str) else n for n in frame.columns]
        self.left = {k: _normalise_label(label) for k, label in enumerate(self.labels)}

    def take(self, role: str) -> pd.Series | None:
        """The column with this role. Neither it nor its synonyms are left as variables."""
        found = [(k, name) for k, name in self.left.items() if name in _ROLES[role]]
        if not found or len(self.left) == 1:
            return None
        found.sort(key=lambda item: _ROLES[role].index(item[1]))
        if len({name for _, name in found}) < len(found) or (role == "weight" and found[1:]):
            both = format_list(repr(self.labels[k]) for k, _ in found)
            raise InputError(f"{self.who}: the {role} column is repeated: {both}. Rename one.")
        for k, _ in found:
            column = self.frame.iloc[:, k]
            self.reject(column.isna().to_numpy(), f"{column.name} is missing. Fill it in")
            if role != "weight" and column.dtype.kind == "f":
                self.reject(
                    column.to_numpy() != column.to_numpy().round(),
                    f"{column.name} is not a whole number. If it is a variable, rename it",
                )
            del self.left[k]
        return self.frame.iloc[:, found[0][0]]

    def variables(self) -> tuple[list[Hashable], Array]:
        """The remaining columns that hold numbers, and their (n, columns) values."""
        kinds = [dtype.kind for dtype in self.frame.dtypes]
        kept = [k for k in self.left if not self._is_index(k)]
        if text_cols := {k for k in kept if kinds[k] not in "biuf" and not self._has_numbers(k)}:
            names = format_list(self.labels[k] for k in sorted(text_cols))
            if len(text_cols) == len(kept):
                raise InputError(f"{self.who}: expected numbers, but found none in {names}.")
            warn(names, "does not hold real numbers, and was left out")
            kept = [k for k in kept if k not in text_cols]
        if not kept:
            raise InputError(
                f"{self.who}: has no column of draws besides {format_list(self.labels)}."
            )
        chosen = self.frame.iloc[:, kept]
        kind = np.float32 if all(dtype == np.float32 for dtype in chosen.dtypes) else np.float64
        if any(kinds[k] == "O" for k in kept):
            chosen = chosen.apply(pd.to_numeric)
        labels = [self.labels[k] if self.left[k] else f"column_{k + 1}" for k in kept]
        return labels, chosen.to_numpy(kind, na_value=np.nan)

    def chains(self, chain: pd.Series | None, draw: pd.Series | None) -> list[Array | slice]:
        """The rows of each chain, in the order of their draws."""
        if chain is None and draw is None:
            return [slice(None)]
        steps = np.arange(len(self.frame)) if draw is None else _ranks(draw)
        if chain is not None:
            member = _ranks(chain)
        else:
            # Concatenated chains are detected where the draw number restarts.
            member = np.append(0, np.cumsum((steps[1:] == steps[0]) & (np.diff(steps) < 0)))
        order = np.lexsort((steps, member))
        joins = np.diff(member[order]) > 0
        twice = np.zeros(len(order), bool)
        twice[order[1:]] = ~joins & (np.diff(steps[order]) == 0)
        self.reject(
            twice,
            "this draw's number is repeated within its chain. Give each draw one row, with a "
            "column for each variable and one named chain",
        )
        return list(np.split(order, np.flatnonzero(joins) + 1))

    def weights(self, column: pd.Series) -> Array:
        weights = real_array(column.to_numpy(), f"{self.who}: {column.name}")
        if "log" in _normalise_label(column.name):
            self.reject(weights == np.inf, f"{column.name} is infinite. Correct it")
            weights = np.exp(weights - max(weights.max(), np.finfo(float).min))
        self.reject(
            ~np.isfinite(weights) | (weights < 0),
            f"{column.name} is negative or infinite, so it cannot weight the draws. If it is a "
            "variable, rename it",
        )
        return weights

    def reject(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
            raise InputError(f"{self.who}, {place}: {cause}.")

    def _is_index(self, k: int) -> bool:
        """Row names, row numbers, or the empty column that a trailing separator makes."""
        unnamed = _UNNAMED.fullmatch(self.left[k])
        if len(self.left) == 1 or not (unnamed or (k == 0 and self.left[k] in _COUNTERS)):
            return False
        column = self.frame.iloc[:, k]
        if column.dtype.kind not in "iuf":
            return bool(unnamed)
        x = column.to_numpy(float, na_value=np.nan)
        if unnamed:
            return bool(np.isnan(x).all() or (k == 0 and np.all(x == x.round())))
        return len(x) > 2 and x[0] in (0, 1) and np.array_equal(x, x[0] + np.arange(len(x)))

    def _has_numbers(self, k: int) -> bool:
        """Whether a column of objects is numbers. One that is mostly so is an error."""
        column = self.frame.iloc[:, k]
        if column.dtype.kind != "O":
            return False
        try:
            numbers = pd.to_numeric(column.astype(object), errors="coerce")
        except (TypeError, ValueError):
            return False
        if numbers.dtype.kind == "c" or 2 * numbers.count() <= column.count():
            return False
        wrong = (numbers.isna() & column.notna()).to_numpy()
        value = next(itertools.compress(column, wrong), None)
        self.reject(wrong, f"{value!r} in {column.name} is not a number. Correct it")
        return True


def _normalise_label(label: Hashable) -> str:
    return str(label).strip().lower()


def _ranks(column: pd.Series) -> Array:
    """Numbers in their order; words, such as `chain:10`, in the order of first appearance."""
    if column.dtype.kind == "O":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        column = numbers if numbers.notna().all() else column.astype(str)
    return pd.factorize(column, sort=column.dtype.kind != "O")[0]
