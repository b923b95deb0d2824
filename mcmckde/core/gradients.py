"""`Gradients`: the gradient of the log posterior at the draws, wherever it came from."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcmckde.core.types import Array


class GradientsUnavailable(Exception):
    """There are no gradients to use. The message says why."""


class GradientsDisagree(GradientsUnavailable):
    """The gradients are not those of the distribution that the draws came from."""


@dataclass(frozen=True, eq=False)
class Gradients:
    """On an unconstrained scale u, where the log density includes the Jacobian."""

    values: Array
    """u, shape (n, d)."""
    gradient: Array
    """d log p / du, shape (n, d)."""
    blocks: dict[Hashable, slice]
    """Each variable's columns."""
    angles: frozenset[Hashable] = frozenset()
    """The variables that wrap round."""
    log_density: Array | None = None
    """log p(u) up to a constant, shape (n,)."""


class Transformation(NamedTuple):
    """A variable of the trace as a function of some columns of u."""

    columns: Array
    function: Callable[[Array, Array], Array]
    """From (k, len(columns)) values, and the k draws that they stand in for, to (k, elements)."""


def consecutive_blocks(sizes: Mapping[Any, int]) -> dict[Hashable, slice]:
    """The columns of variables of these sizes, laid side by side."""
    ends = itertools.pairwise([0, *itertools.accumulate(sizes.values())])
    return {name: slice(*pair) for name, pair in zip(sizes, ends, strict=True)}
