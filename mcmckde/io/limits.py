"""Limits on a file's actual or declared size, set by hand and checked before allocating."""

import math
from collections.abc import Sequence

from mcmckde.core.errors import InputError

MAX_COLUMNS = 10**7
MAX_FILE_DRAWS = 10**9
"""In one file, and along any one dimension."""
MAX_NDIM = 30
"""Of a variable, besides chain and draw. NumPy iterates over at most 32."""
MAX_VALUES = 10**10
"""In one text file, or in one variable of a binary file."""
MAX_PADDING_RATIO = 100
"""The longest chain over the mean length, where padding would exceed `RATIO_CHECK_FLOOR`."""
MAX_LINE_SIZE = 2**28
MAX_COMPANION_SIZE = 2**28
"""Characters in an index, a list of names or a YAML file."""

# About twice Deflate's limit of 1032 to 1; draws hardly compress at all. Below the floor (bytes)
# the ratio is not checked, since a small trace of constants can compress better than that.
MAX_COMPRESSION_RATIO = 2000
RATIO_CHECK_FLOOR = 2**28


def check_limit(who: object, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{who}: has or claims {count:,} {what}, and the limit is {limit:,}. If it is not "
            "damaged, save a part of it."
        )


def check_shape(who: object, shape: Sequence[int]) -> None:
    """Raise if the shape that a header declares for a variable exceeds the limits."""
    check_limit(who, len(shape) - 2, MAX_NDIM, "dimensions besides chain and draw")
    check_limit(who, max(shape, default=0), MAX_FILE_DRAWS, "entries along one dimension")
    check_limit(who, math.prod(shape), MAX_VALUES, "values")


def check_compression(who: object, declared: int, stored: int) -> None:
    """Raise if a file declares more bytes of data than its size on disk can hold."""
    if declared > max(RATIO_CHECK_FLOOR, MAX_COMPRESSION_RATIO * stored):
        raise InputError(
            f"{who}: claims {declared:,} bytes of data in {stored:,} bytes on disk, and the limit "
            f"is {MAX_COMPRESSION_RATIO} to 1. If it is not damaged, save it without compression."
        )
