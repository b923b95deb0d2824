"""Columns with names such as `theta[1,2]` or Stan's `theta.1.2`, gathered into variables."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, warn
from mcmckde.core.types import Array
from mcmckde.io.layout import SAMPLE_DIMS, group_of
from mcmckde.io.limits import MAX_COLUMNS, MAX_NDIM, check_limit

Index = tuple[Any, ...]
LabelParser = Callable[[Any], tuple[Hashable, Index]]
"""Splits a column's label into its variable's name and its index."""

STAN_STATS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "n_divergent__": "diverging",
    "energy__": "energy",
    "int_time__": "int_time",
    "lp_approx__": "lp_approx",
    "log_p__": "log_p",
    "log_g__": "log_g",
    "log_q__": "log_q",
    "path__": "path",
}
"""Stan's sampler columns, and their names in ArviZ's `sample_stats`."""

_BRACKETS = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")
_DOTS = re.compile(r"\.([0-9]{1,18})(?=[.:]|$)")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def parse_bracketed(label: Any) -> tuple[Hashable, Index]:
    """`theta[1,b]` is the element (1, "b") of theta."""
    if not (isinstance(label, str) and (match := _BRACKETS.fullmatch(label))):
        return label, ()
    parts = (part.strip() for part in match[2].split(","))
    return match[1].strip(), tuple(int(p) if _INTEGER.fullmatch(p) else p for p in parts)


def parse_dotted(label: str) -> tuple[Hashable, Index]:
    """Stan's `z.1.2.real` is the element (0, 1) of `z.real`; `t.3:2` is the element 2 of `t:2`."""
    pieces = _DOTS.split(label)
    return "".join(pieces[::2]), tuple(int(k) - 1 for k in pieces[1::2])


def column_groups(
    labels: Sequence[Hashable],
    table: Array,
    weights: Array | None,
    who: object,
    parser: LabelParser = parse_bracketed,
) -> dict[str, xr.Dataset]:
    """The posterior in a `(chain, draw, column)` table, and Stan's sampler columns apart."""
    arrays, indices = _variables(labels, table, who, parser)
    for name in arrays.keys() & set(SAMPLE_DIMS):
        warn(name, f"is named {name}_ here, as a dimension has its name")
        arrays[f"{name}_"] = arrays.pop(name)
        indices[f"{name}_"] = indices.pop(name, [])
    sampler = {name: STAN_STATS[key] for name in arrays if (key := str(name).lower()) in STAN_STATS}
    stats = {new: arrays[name] for name, new in sampler.items()}
    if "diverging" in stats:
        stats["diverging"] = stats["diverging"] == 1
    posterior = {name: array for name, array in arrays.items() if name not in sampler}
    if not (stats and posterior):
        return {"posterior": group_of(arrays, weights, indices)}
    return {
        "posterior": group_of(posterior, weights, indices),
        "sample_stats": group_of(stats, weights),
    }


def _variables(
    labels: Sequence[Hashable], table: Array, who: object, parser: LabelParser
) -> tuple[dict[Any, Array], dict[Hashable, list[list[Any]]]]:
    """Each variable's array, and the indices along its own dims."""
    check_limit(who, len(labels), MAX_COLUMNS, "columns")
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{who}: the column {repeated[0]!r} is repeated. Rename or drop one.")
    places: dict[Hashable, list[tuple[Index, int]]] = {}
    for column, label in enumerate(labels):
        name, index = parser(label)
        places.setdefault(name, []).append((index, column))
    arrays, indices = {}, {}
    for name, cells in places.items():
        if len(cells) == 1 and not cells[0][0]:
            arrays[name] = table[..., cells[0][1]]
            continue
        check_limit(f"{who}: {name}", len(cells[0][0]), MAX_NDIM, "dimensions")
        axes = _axes([index for index, _ in cells])
        if parser is parse_dotted and (not axes or any(a != list(range(len(a))) for a in axes)):
            raise InputError(
                f"{who}: the columns of {name}, such as {labels[cells[-1][1]]}, do not fill an "
                "array. Keep all of a variable's columns, or none."
            )
        if axes:
            arrays[name], indices[name] = _gather_columns(table, cells, axes), axes
        else:
            # Such as a triangle of a matrix. Filling the gaps would invent elements.
            arrays |= {labels[column]: table[..., column] for _, column in cells}
    return arrays, indices


def _axes(indices: list[Index]) -> list[list[Any]] | None:
    """The values along each axis, if the indices fill their grid exactly once."""
    if len(set(map(len, indices))) > 1 or len(set(indices)) < len(indices):
        return None
    axes = [list(dict.fromkeys(axis)) for axis in zip(*indices, strict=True)]
    if math.prod(map(len, axes)) != len(indices):
        return None
    return [sorted(axis) if all(isinstance(k, int) for k in axis) else axis for axis in axes]


def _gather_columns(table: Array, cells: list[tuple[Index, int]], axes: list[list[Any]]) -> Array:
    """Each column goes where its own index says. Columns in either usual order are not copied."""
    indices, columns = zip(*cells, strict=True)
    ranks = [{value: k for k, value in enumerate(axis)} for axis in axes]
    where = np.empty([len(axis) for axis in axes], np.int64)
    along = zip(ranks, zip(*indices, strict=True), strict=True)
    where[tuple([rank[value] for value in values] for rank, values in along)] = columns
    run = table[..., columns[0] : columns[0] + where.size]
    in_order = np.arange(columns[0], columns[0] + where.size)
    if np.array_equal(where.ravel(), in_order):
        return run.reshape(*table.shape[:2], *where.shape)
    if np.array_equal(where.T.ravel(), in_order):
        backwards = run.reshape(*table.shape[:2], *where.T.shape)
        return backwards.transpose(0, 1, *range(backwards.ndim - 1, 1, -1))
    return table[..., where]
