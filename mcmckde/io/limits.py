"""How large a trace on disk may be, or claim to be. Each is checked before memory is taken."""

import math
from collections.abc import Sequence

from mcmckde.core.errors import InputError

MOST_COLUMNS = 10**7
MOST_DRAWS = 10**9
"""In one file, and along any one dimension."""
MOST_DIMENSIONS = 30
"""Of a variable, besides chain and draw. NumPy iterates over at most 32."""
MOST_VALUES = 10**10
"""In one text file, or in one variable of a binary file."""
MOST_PADDING = 100
"""The longest chain over the mean length, where padding would take more than `PACKING_FLOOR`."""
LONGEST_LINE = 2**28
LARGEST_COMPANION = 2**28
"""Characters in an index, a list of names or a YAML file."""

# Deflate packs at most 1032 to 1, and draws hardly pack at all. Below the floor, a file may claim
# anything: a small trace of constants can pack better than that.
MOST_PACKING = 2000
PACKING_FLOOR = 2**28


def check_limit(who: object, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{who}: has or claims {count:,} {what}, and the limit is {limit:,}. If it is not "
            "damaged, save a part of it."
        )


def check_shape(who: object, shape: Sequence[int]) -> None:
    """Refuse the shape that a header gives a variable."""
    check_limit(who, len(shape) - 2, MOST_DIMENSIONS, "dimensions besides chain and draw")
    check_limit(who, max(shape, default=0), MOST_DRAWS, "entries along one dimension")
    check_limit(who, math.prod(shape), MOST_VALUES, "values")


def check_packing(who: object, claimed: int, stored: int) -> None:
    """Refuse a claim to more bytes than a file of this size can hold."""
    if claimed > max(PACKING_FLOOR, MOST_PACKING * stored):
        raise InputError(
            f"{who}: claims {claimed:,} bytes of data in {stored:,} bytes on disk, and the limit "
            f"is {MOST_PACKING} to 1. If it is not damaged, save it without compression."
        )
